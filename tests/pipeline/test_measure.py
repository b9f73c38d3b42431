import time
import warnings

import numba
import numpy as np

from densreg.pipeline.measure import measuring, thinned


def test_a_measurement_leaves_out_compilation_and_notes_each_warning_once():
    start = time.perf_counter()
    with measuring() as measurement:
        numba.njit(lambda x: np.sum(x**2))(np.ones(3))
        for _ in range(2):
            warnings.warn("odd row", stacklevel=1)
    assert 0 < 60 * measurement.minutes < (time.perf_counter() - start) / 2
    assert measurement.warnings == ["odd row"]


def test_a_long_trace_is_thinned_and_keeps_its_ends():
    trace = thinned(np.arange(1.0, 25_001))
    assert trace["x"] == trace["y"]
    assert (len(set(trace["x"])), trace["x"][0], trace["x"][-1]) == (2000, 1, 25_000)

import warnings
from unittest.mock import Mock

import numba
import numpy as np
from numba.extending import overload

from densreg.pipeline.measure import measuring, thinned


def test_a_measurement_leaves_out_compilation(monkeypatch):
    clock = Mock(return_value=0)
    monkeypatch.setattr("densreg.pipeline.measure.perf_counter", clock)
    monkeypatch.setattr("numba.core.event.timer", clock)

    def work(): ...

    @overload(work)
    def while_compiling():
        clock.return_value = 40
        return lambda: None

    with measuring() as measurement:
        numba.njit(lambda: work())()
        clock.return_value += 60
    assert measurement.minutes == 1


def test_a_measurement_notes_each_warning_once():
    with measuring() as measurement:
        for _ in range(2):
            warnings.warn("odd row", stacklevel=1)
    assert measurement.warnings == ["odd row"]


def test_a_long_trace_is_thinned_and_keeps_its_ends():
    trace = thinned(np.arange(1.0, 25_001))
    assert trace["x"] == trace["y"]
    assert (len(set(trace["x"])), trace["x"][0], trace["x"][-1]) == (2000, 1, 25_000)

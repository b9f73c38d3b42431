import time
import warnings
from unittest.mock import Mock

import numba
import numpy as np
import pytest
from numba.extending import overload

from densreg.pipeline.measure import measuring, thinned


def test_a_measurement_leaves_out_compilation(monkeypatch):
    clock = Mock(return_value=0)
    monkeypatch.setattr("densreg.pipeline.measure.process_time", clock)

    def work(): ...

    @overload(work)
    def while_compiling():
        clock.return_value = 40
        return lambda: None

    with measuring() as measurement:
        numba.njit(lambda: work())()
        clock.return_value += 60
    assert measurement.minutes == pytest.approx(1)


def test_time_in_which_a_fit_waits_is_not_counted():
    with measuring() as measurement:
        time.sleep(0.3)
    assert measurement.minutes < 0.1 / 60


def test_a_measurement_notes_each_warning_once():
    with measuring() as measurement:
        for _ in range(2):
            warnings.warn("odd row", stacklevel=1)
    assert measurement.warnings == ["odd row"]


def test_a_long_trace_is_thinned_and_keeps_its_ends():
    trace = thinned(np.arange(1.0, 25_001))
    assert trace["x"] == trace["y"]
    assert (len(set(trace["x"])), trace["x"][0], trace["x"][-1]) == (2000, 1, 25_000)

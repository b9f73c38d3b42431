"""What a job notes of a fit: its CPU time, its warnings and its traces."""

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from time import process_time

import numpy as np

from densreg._typing import Floats

TRACE_POINTS = 2000


@dataclass
class Measurement:
    minutes: float = 0.0
    warnings: list[str] = field(default_factory=list)


@contextmanager
def measuring() -> Iterator[Measurement]:
    """Take a block's CPU time, which a busy machine leaves as it is, and its warnings."""
    measurement = Measurement()
    with warnings.catch_warnings(record=True) as caught, _compiler_timed() as compiling:
        warnings.simplefilter("always", UserWarning)
        start = _cpu_seconds()
        yield measurement
        measurement.minutes = (_cpu_seconds() - start - sum(compiling)) / 60
    measurement.warnings = list(dict.fromkeys(str(warning.message) for warning in caught))
    for message in measurement.warnings:
        print(f"Warning: {message}")


def _cpu_seconds() -> float:
    """Of this process's threads, and of the child processes that have ended."""
    times = os.times()
    return process_time() + times.children_user + times.children_system


@contextmanager
def _compiler_timed() -> Iterator[list[float]]:
    """Collect the CPU seconds that Numba spends on compiling, or on loading its cache."""
    spans: list[float] = []
    if "numba" not in sys.modules:
        yield spans
        return
    from numba.core.event import Listener, install_listener

    starts: list[float] = []

    class Timer(Listener):  # Numba's own reads the clock
        def on_start(self, event: object) -> None:
            starts.append(process_time())

        def on_end(self, event: object) -> None:
            start = starts.pop()
            if not starts:  # the lock is re-entrant
                spans.append(process_time() - start)

    with install_listener("numba:compiler_lock", Timer()):
        yield spans


def thinned(values: Floats) -> dict[str, list[float]]:
    """Evenly spaced points of a trace, with its first and last; x counts from 1."""
    kept = np.linspace(0, len(values) - 1, min(len(values), TRACE_POINTS)).round().astype(int)
    return {"x": (kept + 1).tolist(), "y": np.asarray(values)[kept].tolist()}

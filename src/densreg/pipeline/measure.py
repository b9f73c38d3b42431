"""What a job notes of a fit: the time that it takes, its warnings and its traces."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from time import perf_counter

import numpy as np

from densreg._typing import Floats

TRACE_POINTS = 2000


@dataclass
class Measurement:
    minutes: float = 0.0
    warnings: list[str] = field(default_factory=list)


@contextmanager
def measuring() -> Iterator[Measurement]:
    """Time a block, less what Numba spends on compiling or on loading its cache."""
    measurement = Measurement()
    compiling: list[float] = []
    with ExitStack() as stack:
        caught = stack.enter_context(warnings.catch_warnings(record=True))
        warnings.simplefilter("always", UserWarning)
        if "numba" in sys.modules:
            from numba.core.event import install_timer

            stack.enter_context(install_timer("numba:compiler_lock", compiling.append))
        start = perf_counter()
        yield measurement
        seconds = perf_counter() - start
    measurement.minutes = (seconds - sum(compiling)) / 60
    measurement.warnings = list(dict.fromkeys(str(warning.message) for warning in caught))
    for message in measurement.warnings:
        print(f"Warning: {message}")


def thinned(values: Floats) -> dict[str, list[float]]:
    """Evenly spaced points of a trace, with its first and last; x counts from 1."""
    kept = np.linspace(0, len(values) - 1, min(len(values), TRACE_POINTS)).round().astype(int)
    return {"x": (kept + 1).tolist(), "y": np.asarray(values)[kept].tolist()}

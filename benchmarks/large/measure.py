"""The three kinds of measurement: a fit, a stream, and a fit in a process of its own."""

import multiprocessing
import resource
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from itertools import pairwise
from time import process_time
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.accuracy.measure import measure
from benchmarks.accuracy.split import Split
from densreg import DensityRegressor
from densreg.density.learners.network import MIN_NETWORK_ROWS

MEMORY = 5000


@cache
def warm_up() -> None:
    """Late imports and Numba's compiling, the network's too, are no part of a fit's time."""
    X, noise = np.random.default_rng(0).normal(size=(2, MIN_NETWORK_ROWS, 1))
    DensityRegressor(random_state=0).fit(X, X + noise)


def fit(split: Split) -> dict[str, Any]:
    warm_up()
    return measure(DensityRegressor(random_state=0), split)


def stream(split: Split) -> dict[str, Any]:
    """The nats from the truth when the memory is just full, and after the last row."""
    assert split.true_nll is not None
    warm_up()
    model, gaps, start = DensityRegressor(memory=MEMORY, random_state=0), [], process_time()
    with threadpool_limits(1):
        for first, last in pairwise([0, MEMORY, len(split.X)]):
            model.partial_fit(split.X[first:last], split.Y[first:last])
            gaps.append(-model.log_score(split.X_test, split.Y_test) - split.true_nll)
    return {"first_gap": gaps[0], "gap": gaps[1], "seconds": process_time() - start}


def footprint(split: Split) -> dict[str, Any]:
    # A direct child would inherit this process's peak memory.
    with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
        return pool.submit(_fit_with_peak, split).result()


def _fit_with_peak(split: Split) -> dict[str, Any]:
    result, unit = fit(split), 1 if sys.platform == "darwin" else 1024
    return result | {"megabytes": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6}

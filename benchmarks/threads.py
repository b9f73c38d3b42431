"""Time DensityRegressor's fit on two threads against one. It needs two idle cores."""

import sys
from time import perf_counter

import numpy as np

from benchmarks.datasets import real
from benchmarks.script import chosen, publish
from densreg import DensityRegressor
from densreg._typing import Floats
from densreg.density.learners.network import MIN_NETWORK_ROWS

TABLES = {"kin8nm": real.kin8nm, "house": real.house}


def timed(split: real.Split, n_jobs: int) -> tuple[float, Floats]:
    """The fit's wall seconds, and each test row's predicted mean and log density."""
    (train, (X, Y)), start = split, perf_counter()
    model = DensityRegressor(n_jobs=n_jobs, random_state=0).fit(*train)
    seconds, dist = perf_counter() - start, model.predict_dist(X)
    return seconds, np.column_stack([dist.mean(), dist.logpdf(Y)])


if __name__ == "__main__":
    splits, rows = {name: TABLES[name](0) for name in chosen(__doc__, TABLES)}, []
    # Late imports and Numba's compiling, the network's too, are no part of a fit's time.
    X, noise = np.random.default_rng(0).normal(size=(2, MIN_NETWORK_ROWS, 1))
    DensityRegressor(random_state=0).fit(X, X + noise)
    for name, split in splits.items():
        (one, first), (two, second) = timed(split, 1), timed(split, 2)
        if not np.array_equal(first, second):
            sys.exit(f"{name}: the predictions depend on n_jobs.")
        rows.append([name, f"{one:.1f}", f"{two:.1f}", f"{one / two:.2f}"])
    publish("threads", "Times are in seconds.", ["table", "1 thread", "2 threads", "ratio"], rows)

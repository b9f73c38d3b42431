"""Scores of predictions against what was observed.

`dist` is a `Distribution`, or a user's object that has the one method that a score calls.
"""

from typing import Any

import numpy as np

from densreg._random import stream
from densreg._typing import Floats

N_DRAWS = 1000
DRAWS_AT_ONCE = 2**21


def rmse(prediction: Floats, y: Floats, weights: Floats | None = None) -> Floats:
    """The root mean squared error of each response: both are (..., n, m), and it is (..., m)."""
    return np.sqrt(np.average((prediction - y) ** 2, axis=-2, weights=weights))


def crps(dist: Any, y: Floats, seed: int = 0) -> Floats:
    """The continuous ranked probability score of each response, (n, m), from `dist.rvs`."""
    # CRPS = E|X − y| − ½ E|X − X′|, and over sorted draws the second term is a weighted sum.
    weights = (2 * np.arange(N_DRAWS) + 1 - N_DRAWS) / (N_DRAWS * (N_DRAWS - 1))
    step = DRAWS_AT_ONCE // (N_DRAWS * y.shape[1]) if hasattr(dist, "__getitem__") else len(y)
    step, scores = max(1, step), np.empty(y.shape)
    for start in range(0, len(y), step):
        rows = slice(start, start + step)
        block = dist if len(y) <= step else dist[rows]
        draws = np.sort(np.moveaxis(block.rvs(N_DRAWS, random_state=seed + start), 0, -1))
        scores[rows] = np.abs(draws - y[rows, :, None]).mean(axis=-1) - draws @ weights
    return scores


def coverage(dist: Any, y: Floats, level: float) -> np.ndarray:
    """Whether each response lies in its central `dist.interval`, (n, m)."""
    lower, upper = dist.interval(level)
    return (lower <= y) & (y <= upper)


def randomised_pit(dist: Any, y: Floats, seed: int = 0) -> Floats:
    """Each value's `dist.marginal_cdf`, drawn evenly from within its jump at a count or a zero.

    It is uniform if the predictions are right, whatever the response's type.
    """
    below, upto = dist.marginal_cdf(np.nextafter(y, -np.inf)), dist.marginal_cdf(y)
    return below + stream(seed, "ties").random(upto.shape) * (upto - below)

"""Scores of predictive distributions against what was observed."""

import numpy as np

from densreg._typing import Floats
from densreg.distributions.base import BLOCK_SIZE, Distribution


def rmse(prediction: Floats, y: Floats) -> Floats:
    """The root mean squared error of each response: both are (..., n, m), and it is (..., m)."""
    return np.sqrt(np.mean((prediction - y) ** 2, axis=-2))


def crps(dist: Distribution, y: Floats, n_draws: int = 1000) -> Floats:
    """The continuous ranked probability score of each response, (n, m); lower is better.

    This is the unbiased estimate from a fixed stream of draws, so it is repeatable. Its error is
    about 2% of the predictive spread in one row, and averages out over rows.
    """
    # CRPS = E|X − y| − ½ E|X − X′|, and over sorted draws the second term is a weighted sum.
    weights = (2 * np.arange(n_draws) + 1 - n_draws) / (n_draws * (n_draws - 1))
    step = max(1, BLOCK_SIZE // (n_draws * y.shape[1]))
    scores = np.empty(y.shape)
    for start in range(0, len(y), step):
        rows = slice(start, start + step)
        block = dist if len(y) <= step else dist[rows]
        draws = np.sort(np.moveaxis(block.rvs(n_draws, random_state=start), 0, -1))
        scores[rows] = np.abs(draws - y[rows, :, None]).mean(axis=-1) - draws @ weights
    return scores


def coverage(dist: Distribution, y: Floats, level: float) -> np.ndarray:
    """Whether each response lies in its central interval, (n, m)."""
    lower, upper = dist.interval(level)
    return (lower <= y) & (y <= upper)

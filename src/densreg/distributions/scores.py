"""Scores of predictions against what was observed.

`dist` is a `Distribution`, or a user's object that has the one method that a score calls.
"""

from typing import Any

import numpy as np

from densreg._random import stream
from densreg._typing import Floats


def rmse(prediction: Floats, y: Floats, weights: Floats | None = None) -> Floats:
    """The root mean squared error of each response: both are (..., n, m), and it is (..., m)."""
    return np.sqrt(np.average((prediction - y) ** 2, axis=-2, weights=weights))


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


def stretch_needed(mean: Floats, interval: tuple[Floats, Floats], y: Floats) -> Floats:
    """The factor by which each interval must grow about its mean to reach y, (n, m)."""
    reach = np.where(mean < y, interval[1] - mean, mean - interval[0])
    return np.divide(np.abs(y - mean), reach, out=np.ones(y.shape), where=reach > 0)

"""The scores that the models themselves need, to tune a fit or to answer `crps`.

All others are in `densreg.evaluation.scores`. `dist` is a `Distribution`, or a user's object that
has the one method that a score calls.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from densreg._random import stream
from densreg._responses import ResponseCells
from densreg._typing import Floats

N_CRPS_DRAWS = 1000
N_CRPS_LEVELS = 32
"""These are at least as precise as the draws, even across the gap between two modes."""
MIN_CRPS_TAIL = 5e-4
"""No quantile is taken past this, as those of a Student t on the log scale have no mean."""


def rmse(prediction: Floats, y: Floats, weights: Floats | None = None) -> Floats:
    """The root mean squared error of each response: both are (..., n, m), and it is (..., m)."""
    return np.sqrt(np.average((prediction - y) ** 2, axis=-2, weights=weights))


def randomised_pit(dist: Any, y: Floats | ResponseCells, seed: int = 0) -> Floats:
    """Each value's `dist.marginal_cdf`, drawn evenly from within its jump at a count or a zero.

    It is uniform if the predictions are right, whatever the response's type. A censored cell is one
    more jump.
    """
    low, high = (y.low, y.high) if isinstance(y, ResponseCells) else (y, y)
    below, upto = dist._below(low), dist.marginal_cdf(high)
    return below + stream(seed, "ties").random(upto.shape) * (upto - below)


def stretch_needed(mean: Floats, interval: tuple[Floats, Floats], y: Floats) -> Floats:
    """The factor by which each interval must grow about its mean to reach y, (n, m)."""
    reach = np.where(mean < y, interval[1] - mean, mean - interval[0])
    return np.divide(np.abs(y - mean), reach, out=np.ones(y.shape), where=reach > 0)


def crps_from_draws(draws: Floats, y: Floats) -> Floats:
    """The continuous ranked probability score of k draws a row, (n, k, m), and y, (n, m)."""
    ordered, k = np.sort(draws.swapaxes(1, 2)), draws.shape[1]
    # CRPS = E|X − y| − ½ E|X − X′|, and over sorted draws the second term is a weighted sum.
    weights = (2 * np.arange(k) + 1 - k) / (k * (k - 1))
    return np.abs(ordered - y[..., None]).mean(axis=-1) - ordered @ weights


def crps_from_quantiles(
    from_log_odds: Callable[[Floats], Floats], y: Floats, rng: np.random.Generator
) -> Floats:
    """Each row's levels are shifted at random, so that their errors cancel over the rows."""
    even = (np.arange(N_CRPS_LEVELS)[:, None] + rng.random((len(y), 1, y.shape[1]))) / N_CRPS_LEVELS
    # The levels crowd towards both tails, and weigh less there.
    levels, weights = even**2 * (3 - 2 * even), 6 * even * (1 - even)
    asked = np.clip(levels, MIN_CRPS_TAIL, 1 - MIN_CRPS_TAIL)
    excess = from_log_odds(np.log(asked / (1 - asked))) - y[:, None]
    # CRPS = 2 ∫ (1{Q(u) > y} − u)(Q(u) − y) du
    return 2 * np.mean(weights * ((excess > 0) - levels) * excess, axis=1)

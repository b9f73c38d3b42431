"""The continuous ranked probability score, from a distribution's draws or from its quantiles."""

from collections.abc import Callable

import numpy as np
from scipy.special import logit

from densreg._typing import Floats

N_CRPS_DRAWS = 1000
N_CRPS_LEVELS = 32
"""These are at least as precise as the draws, even across the gap between two modes."""
MIN_CRPS_TAIL = 5e-4
"""No quantile is taken past this, as those of a Student t on the log scale have no mean."""


def crps_from_draws(draws: Floats, y: Floats) -> Floats:
    """For k draws a row, (n, k, m), and y, (n, m)."""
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
    excess = from_log_odds(logit(np.clip(levels, MIN_CRPS_TAIL, 1 - MIN_CRPS_TAIL))) - y[:, None]
    # CRPS = 2 ∫ (1{Q(u) > y} − u)(Q(u) − y) du
    return 2 * np.mean(weights * ((excess > 0) - levels) * excess, axis=1)

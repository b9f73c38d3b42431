"""The regression adjustment: neighbours' responses, moved to the query by their quantile levels."""

from collections.abc import Sequence

import numpy as np

from densreg._typing import Floats, Ints
from densreg.distributions.base import Distribution


def adjust(at_queries: Distribution, log_odds: Floats, neighbours: Ints) -> Floats:
    """The particles F_t⁻¹(F_t(y_it | x_i) | x*), (n, k, m), from each training row's log odds."""
    return at_queries.from_log_odds(log_odds[neighbours])


def errors_by_size(particles: Floats, Y: Floats, scale: Floats, sizes: Sequence[int]) -> Floats:
    """For each k, the RMSE of the first k particles' mean, averaged over the scaled responses."""
    errors = np.stack([particles[:, :k].mean(axis=1) - Y for k in sizes]) / scale
    return np.sqrt(np.mean(errors**2, axis=1)).mean(axis=1)

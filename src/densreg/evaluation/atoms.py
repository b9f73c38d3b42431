"""Values that have a probability of their own: counts, exact zeros and bounds."""

import numpy as np

from densreg._typing import Floats
from densreg.distributions.base import Distribution
from densreg.estimators.target_types import COUNT, REAL, TargetType

UNTYPED = TargetType(REAL, declared=True)
"""Stands for a response of a model that has no types."""


def is_atom(kind: TargetType, y: Floats) -> np.ndarray:
    """Mark the values that `logpdf` scores by their probability, and not by a density."""
    return ~np.isnan(y) if kind.name == COUNT else np.isin(y, kind.limits) & kind.has_atoms


def masses_at_bounds(dist: Distribution, kind: TargetType) -> dict[float, float]:
    """The probability of each bound, for one row's one response. A count has no bound apart."""
    bounds = [end for end in kind.limits if np.isfinite(end)]
    if not kind.has_atoms or kind.name == COUNT:
        return {}
    return {end: float(dist.probability(np.nextafter(end, -np.inf), end)[0]) for end in bounds}


def mean_density(dist: Distribution, kind: TargetType, edges: Floats) -> Floats:
    """One row's density of one response, averaged between the edges, without the bounds' masses.

    Beside a bound the density itself may be infinite, which no picture can show.
    """
    upto = dist.marginal_cdf(edges)[:, 0]
    for bound, mass in masses_at_bounds(dist, kind).items():
        upto = upto - mass * (edges >= bound)
    return np.maximum(np.diff(upto), 0) / np.diff(edges)

"""A mixture of normals for continuous statistics that lie in clusters or along a curve.

There, normal scores twist a simple shape into a hard one. So this estimate keeps the statistics'
own scale, or takes logarithms or logits where those make a statistic more nearly normal.
"""

from math import comb

import numpy as np
from scipy.special import logsumexp, softmax

from densreg._random import stream
from densreg._typing import Floats

_MAX_CLUSTERS = 10
_DRAWS_A_PARAMETER = 25  # so many that a fitted draw is as good as a held-out one
_CLUSTER_ROUNDS = 40
_MAX_CLUSTER_DRAWS = 10_000
_CLUSTER_PRIOR_DRAWS = 1.0  # that a component borrows from the whole sample
_CLUSTER_RIDGE = 1e-4  # on the variance of a standardised statistic


class Clusters:
    def __init__(self, sample: Floats) -> None:
        self._ends = [max(_ends_of(x), key=lambda ends: _normality(x, ends)) for x in sample.T]
        self.held_out = slice(1, None, 2)
        line = self._on_line(sample[::2][:_MAX_CLUSTER_DRAWS])[0]
        self._centre, self._scale = line.mean(axis=0), line.std(axis=0)
        z = (line - self._centre) / self._scale
        terms = _terms(z)
        shares = _first_shares(z)
        for _ in range(_CLUSTER_ROUNDS):
            self._coefficients = _coefficients(shares @ terms, z.shape[1])
            shares = softmax(self._coefficients @ terms.T, axis=0)

    def log_density(self, points: Floats) -> Floats:
        line, log_slopes = self._on_line(points)
        terms = _terms(((line - self._centre) / self._scale).clip(-1e6, 1e6))
        on_line = logsumexp(self._coefficients @ terms.T, axis=0) - np.log(self._scale).sum()
        return np.nan_to_num(on_line + log_slopes, nan=-np.inf, neginf=-np.inf)

    def _on_line(self, points: Floats) -> tuple[Floats, Floats]:
        columns, log_slopes = zip(*map(_stretched, points.T, self._ends), strict=True)
        return np.column_stack(columns), np.sum(log_slopes, axis=0)


def _ends_of(x: Floats) -> range:
    """How many of the ends 0 and 1 may be bounds."""
    positive = bool(x.min() > 0)
    return range(1 + positive + (positive and x.max() < 1))


def _stretched(x: Floats, ends: int) -> tuple[Floats, Floats]:
    """x, log x or logit x, and the logarithm of its slope; NaN out of bounds."""
    if not ends:
        return x, np.zeros(len(x))
    with np.errstate(invalid="ignore", divide="ignore"):
        low, high = np.log(np.where(x > 0, [x, np.where(ends == 2, 1 - x, 1)], np.nan))
    return low - high, -low - high


def _normality(x: Floats, ends: int) -> float:
    line, log_slopes = _stretched(x, ends)
    return log_slopes.mean() - np.log(line.std())


def _terms(z: Floats) -> Floats:
    """The entries of (1, z)(1, z)ᵀ, in which a normal's log density is linear."""
    extended = np.column_stack([np.ones(len(z)), z])
    return (extended[:, :, None] * extended[:, None]).reshape(len(z), -1)


def _first_shares(z: Floats) -> Floats:
    """Each draw belongs to the nearest of a few, chosen far apart as in k-means++."""
    (n, d), rng, squares = z.shape, stream(0, "clusters"), [np.full(len(z), 1e6)]
    n_components = np.clip(n // (_DRAWS_A_PARAMETER * comb(d + 2, 2)), 2, _MAX_CLUSTERS)
    for _ in range(n_components):
        nearest = np.min(squares, axis=0) + 1e-12
        squares.append(((z - rng.choice(z, p=nearest / nearest.sum())) ** 2).sum(axis=1))
    return np.eye(n_components)[:, np.argmin(squares[1:], axis=0)]


def _coefficients(sums: Floats, d: int) -> Floats:
    """From each component's weighted sums of the terms, those of log(π N(z; μ, Σ))."""
    moments = sums.reshape(-1, d + 1, d + 1) + _CLUSTER_PRIOR_DRAWS * np.eye(d + 1)
    sizes = moments[:, 0, 0]
    moments = moments / sizes[:, None, None] + _CLUSTER_RIDGE * np.diag([0] + d * [1])
    # With M = E[(1, z)(1, z)ᵀ]: (1, z)ᵀM⁻¹(1, z) = 1 + (z − μ)ᵀΣ⁻¹(z − μ), and |M| = |Σ|.
    coefficients = -np.linalg.inv(moments) / 2
    constants = 1 - np.linalg.slogdet(moments)[1] - d * np.log(2 * np.pi)
    coefficients[:, 0, 0] += np.log(sizes / sizes.sum()) + constants / 2
    return coefficients.reshape(len(sizes), -1)

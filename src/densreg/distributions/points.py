"""Fixed, weighted points that stand for one row's mixture, far into its tails.

Each component is cut into shells by its tail probability. A shell gets points in proportion to
its share of all the mass that lies at a lower density, so every factor of ten in the tail has
about as many, and they go to the components that matter there. Nothing depends on the other rows.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv, gammainccinv, ndtri

from densreg._typing import Floats, Ints
from densreg.distributions.student import student_logpdf

N_SHELL_POINTS = 4096
SHELL_DEPTHS = np.r_[0:2:0.5, 2:20:1, 20:32:2, 32:73:4]
"""The shells' edges, as −log of the tail probability."""
BULK_NATS = 20.0
"""The bulk gets as many points as this many nats of the tail."""
RESOLVED_DEPTH = 18.0
"""Past a tail of 1e-8 the points thin out."""
NEGLIGIBLE_SHARE = 1e-4
LARGE_DF = 1e7
"""Past this, the χ² limit is the more precise."""
FIRST_NODE, NODES_PER_UNIT, N_DISTANCE_NODES = (
    -14.0,
    20,
    368,
)  # in log depth: tails from 1 − 1e-6 to 1e-33


@lru_cache(maxsize=64)
def sobol_points(size: int, dimension: int) -> Floats:
    """(dimension, size), inside the unit cube. Any run of neighbours is evenly spread too."""
    from scipy.stats import qmc  # slow to import, and most questions need no points

    return np.ascontiguousarray(qmc.Sobol(dimension, rng=0).random(size).T + 2.0**-31)


def share_out(shares: Floats, size: int) -> tuple[Ints, Floats]:
    """Evenly spaced points over cells of these widths: each one's cell, and its place in it."""
    edges = np.concatenate([[0], np.cumsum(shares)])
    edges *= size / edges[-1]
    cell = np.repeat(np.arange(len(shares)), np.diff(np.floor(edges + 0.5).astype(np.int64)))
    start = edges[cell]
    return cell, (np.arange(size) + 0.5 - start) / (edges[cell + 1] - start)


def choose_by_row(weights: Floats, levels: Floats) -> Ints:
    """For each row of weights, (n, K), the components at these cumulative levels, (n, k)."""
    (n, size), edges = weights.shape, np.cumsum(weights, axis=1)
    row = np.arange(n)[:, None]
    # Shifting row i's cumulative weights by i lets one search serve every row.
    found = np.searchsorted((edges / edges[:, -1:] + row).ravel(), levels + row, side="right")
    return np.minimum(found - row * size, size - 1)


class DistanceQuantiles:
    """Quantiles of a Student t's squared Mahalanobis distance, by interpolation in tables.

    The components have the degrees of freedom `df`, (K,), in `m` dimensions, one or (K,).
    """

    def __init__(self, df: Floats | float, m: Floats | float) -> None:
        pairs = np.column_stack(np.broadcast_arrays(df, m))
        distinct, which = np.unique(pairs, axis=0, return_inverse=True)
        self._tables = np.concatenate([_log_distances(*pair) for pair in distinct])
        self._starts = which.ravel() * N_DISTANCE_NODES

    def at(self, component: Ints, depth: Floats) -> Floats:
        """The distance that each component exceeds with probability exp(−depth)."""
        position = (np.log(np.maximum(depth, 1e-300)) - FIRST_NODE) * NODES_PER_UNIT
        node = np.clip(position, 0, N_DISTANCE_NODES - 2).astype(np.int64)
        index = self._starts[component] + node
        left, right = self._tables[index], self._tables[index + 1]
        return np.exp(np.minimum(left + (right - left) * (position - node), 300))

    def quantile(self, component: Ints, level: Floats) -> Floats:
        """In one dimension, the t's own quantile."""
        depth = -np.log(np.maximum(2 * np.minimum(level, 1 - level), 1e-300))
        return np.copysign(np.sqrt(self.at(component, depth)), level - 0.5)


@lru_cache(maxsize=4096)
def _log_distances(df: float, m: float) -> Floats:
    tail = np.exp(-np.exp(FIRST_NODE + np.arange(N_DISTANCE_NODES) / NODES_PER_UNIT))
    if df > LARGE_DF:
        return np.log(2 * gammainccinv(m / 2, tail))
    # distance/(df + distance) is Beta(m/2, df/2); each half is inverted from its own end.
    inner = betaincinv(m / 2, df / 2, 1 - tail[tail > 0.5])
    outer = np.maximum(betaincinv(df / 2, m / 2, tail[tail <= 0.5]), 1e-300)
    return np.log(df * np.concatenate([inner / (1 - inner), (1 - outer) / outer]))


class ShellPoints(NamedTuple):
    values: Floats
    """(m, N_SHELL_POINTS)"""
    weights: Floats
    """They sum to 1."""
    relevant: Ints
    """The components that have points, or that matter to the density at some level."""


class Shells:
    """What the rows of a mixture with these `shape`s, (K, m, m), and `df`, (K,), have in common."""

    def __init__(self, shape: Floats, df: Floats) -> None:
        size, m, _ = shape.shape
        self._root = np.linalg.cholesky(shape)
        self._distances = DistanceQuantiles(df, m)
        distance = self._distances.at(
            np.arange(size)[:, None], (SHELL_DEPTHS[1:] + SHELL_DEPTHS[:-1]) / 2
        )
        log_det = np.linalg.slogdet(shape)[1]
        self._level = student_logpdf(distance, log_det[:, None], df[:, None], m)

    def points(self, log_weights: Floats, loc: Floats, spread: Floats) -> ShellPoints:
        """The points that stand for one row's mixture."""
        root = spread[..., None] * self._root
        level = self._level + (log_weights - np.log(spread).sum(axis=1))[:, None]
        weights = np.exp(log_weights)
        shares = _shares(np.outer(weights, -np.diff(np.exp(-SHELL_DEPTHS))), level)

        cell, place = share_out(shares.ravel(), N_SHELL_POINTS)
        component, shell = np.divmod(cell, len(SHELL_DEPTHS) - 1)
        width = np.diff(SHELL_DEPTHS)[shell]
        depth = SHELL_DEPTHS[shell] + place * width
        mass = weights[component] * np.exp(-depth) * width / shares.ravel()[cell]
        white = _directions(loc.shape[1]) * np.sqrt(self._distances.at(component, depth))
        values = loc.T.take(component, axis=1)
        for t, column in enumerate(root.T):
            values[t:] += column[t:].take(component, axis=1) * white[t]
        due = shares.sum(axis=1) / shares.sum()
        due[component] = 1
        ranked = np.argsort(due)
        return ShellPoints(
            values, mass / mass.sum(), ranked[np.cumsum(due[ranked]) > NEGLIGIBLE_SHARE]
        )


def _shares(mass: Floats, level: Floats) -> Floats:
    """The effort due to each shell, from its mass and its log density."""
    order = np.argsort(level, axis=None)
    beyond = np.empty(mass.size)
    beyond[order] = np.cumsum(mass.ravel()[order])
    beyond = np.maximum(beyond.reshape(mass.shape), 1e-300)
    thinning = 1 + np.square(np.square(np.log(beyond) / RESOLVED_DEPTH))
    return mass * (BULK_NATS + 1 / (beyond * thinning))


@lru_cache(maxsize=32)
def _directions(m: int) -> Floats:
    """Unit vectors, (m, N_SHELL_POINTS)."""
    if m == 2:  # a circle is covered more evenly by its angle
        angle = 2 * np.pi * sobol_points(N_SHELL_POINTS, 1)[0]
        return np.array([np.cos(angle), np.sin(angle)])
    normal = ndtri(sobol_points(N_SHELL_POINTS, m))
    return normal / np.linalg.norm(normal, axis=0)

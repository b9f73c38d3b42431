"""Integrals of a mixture on fixed points: a density's p-value, and a box's probability.

The points are quasi-random and the same in every call, and no row depends on another.
"""

from collections.abc import Callable
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv, gammainccinv, ndtr, ndtri

from densreg._arrays import slices
from densreg._typing import Floats, Ints
from densreg.distributions.student import student_cdf, student_logpdf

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
FIRST_NODE, NODES_PER_UNIT, N_DISTANCE_NODES = -14.0, 20, 368
"""In log depth: tails from 1 − 1e-6 to 1e-33."""


@lru_cache(maxsize=64)
def sobol_points(size: int, dimension: int) -> Floats:
    """(dimension, size), inside the unit cube. Any run of neighbours is evenly spread too."""
    from scipy.stats import qmc  # slow to import, and most questions need no points

    return np.ascontiguousarray(qmc.Sobol(dimension, rng=0).random(size).T + 2.0**-31)


def _share_out(shares: Floats, size: int) -> tuple[Ints, Floats]:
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
    """Weighted points that stand for a mixture with these `shape`s, (K, m, m), and `df`, (K,).

    Each component is cut into shells by its tail probability. A shell gets points in proportion to
    its share of all the mass that lies at a lower density, so every factor of ten in the tail has
    about as many, and they go to the components that matter there.
    """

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

        cell, place = _share_out(shares.ravel(), N_SHELL_POINTS)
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


MIN_DENSITY_PVALUE = 1e-300
COMPONENTS_AT_ONCE = 16
"""This many components at a time stay in the processor's cache."""


def chance_of_lower_density(
    log_weights: Floats,
    loc: Floats,
    spread: Floats,
    shape: Floats,
    df: Floats,
    log_density: Floats,
) -> Floats:
    """P(log f(x) < log_density), (n,), for x from the `Mixture` with density f.

    A row's points are ranked by their density, and their weights are summed from the lowest. They
    do not depend on the value that is asked about, so the answer rises with its density.
    """
    n, _, m = loc.shape
    shells, inverse_root = Shells(shape, df), np.linalg.inv(np.linalg.cholesky(shape))
    log_peaks = student_logpdf(np.zeros(()), np.linalg.slogdet(shape)[1], df, m)
    # One distribution that is asked about many values needs its points only once.
    differs = np.ones(n, bool)
    differs[1:] = (log_weights[1:] != log_weights[:-1]).any(axis=1)
    differs[1:] |= ((loc[1:] != loc[:-1]) | (spread[1:] != spread[:-1])).any(axis=(1, 2))

    chance = np.empty(n)
    for i, end in pairwise([*np.flatnonzero(differs), n]):
        offset = loc[i] - loc[i, np.argmax(log_weights[i])]
        x, weights, kept = shells.points(log_weights[i], offset, spread[i])
        levels = _log_density(
            x,
            (log_weights[i] + log_peaks - np.log(spread[i]).sum(axis=1))[kept],
            offset[kept],
            inverse_root[kept] / spread[i, kept, None],
            df[kept],
        )
        chance[i:end] = _share_below(levels, weights, log_density[i:end])
    return chance


def _log_density(x: Floats, log_peaks: Floats, loc: Floats, whiten: Floats, df: Floats) -> Floats:
    """The mixture's log density at the columns of x: nearly all the work, so done in place."""
    m, size = x.shape
    affine = np.concatenate([whiten, -whiten @ loc[..., None]], axis=2) / np.sqrt(df)[:, None, None]
    x, top, total = np.vstack([x, np.ones(size)]), log_peaks.max(), np.zeros(size)
    for part in slices(len(df), COMPONENTS_AT_ONCE):
        white = (affine[part].reshape(-1, m + 1) @ x).reshape(-1, m, size)
        terms = np.einsum("jtp,jtp->jp", white, white)
        np.log1p(terms, out=terms)
        terms *= -(df[part, None] + m) / 2
        np.maximum(terms, -600, out=terms)  # exp is slow where it underflows
        total += np.exp(log_peaks[part] - top) @ np.exp(terms, out=terms)
    return top + np.log(total)


def _share_below(levels: Floats, weights: Floats, log_density: Floats) -> Floats:
    order = np.argsort(levels)
    levels, weights = levels[order], weights[order]
    below = np.log(np.maximum(np.cumsum(weights) - weights / 2, MIN_DENSITY_PVALUE))
    chance = np.exp(np.interp(log_density, levels, below, right=0))
    # Past the last point only the order is known, so the chance falls slowly.
    return np.maximum(chance / (1 + np.maximum(levels[0] - log_density, 0)), MIN_DENSITY_PVALUE)


N_BOX_POINTS = 2048
MAX_SECANT_STEPS = 8


def box_probability(
    weights: Floats, low: Floats, high: Floats, shape: Floats, df: Floats
) -> Floats:
    """The probability that each row's mixture gives to its box, (n,).

    `weights` is (n, K), and the limits are in each component's marginal t units, (n, K, m).

    Each component's marginals bound its probability from both sides, and the bounds meet when only
    one response is limited. The gap between them is integrated by Genz's separation of variables
    on Sobol points, which the components share by the width of their gaps.
    """
    high = np.maximum(low, high)
    sign, near, far = mirrored(low, high)
    start = student_cdf(near, df[:, None])
    inside = np.maximum(student_cdf(far, df[:, None]) - start, 0)
    most = inside.min(axis=2)
    least = np.clip(1 - (1 - inside).sum(axis=2), 0, most)
    limited = np.any((low > -np.inf) | (high < np.inf), axis=1)
    open_rows = (limited.sum(axis=1) > 1) & ((weights * (most - least)).sum(axis=1) > 1e-300)

    probability = (weights * most).sum(axis=1)
    if open_rows.any():
        separation = _Separation(shape, df)
        for i in np.flatnonzero(open_rows):
            gap = weights[i] * (most[i] - least[i])
            shares = gap ** (2 / 3)
            component, place = _share_out(shares, N_BOX_POINTS)
            mass = np.cbrt(gap)[component]
            sides = np.stack([near[i], far[i], sign[i], start[i], inside[i]])
            rest, stretch = separation.rest(sides, limited[i], component, place)
            mass *= stretch
            floor, ceiling = least[i, component], most[i, component]
            filled = mass @ ((ceiling * rest - floor) / (ceiling - floor)) / mass.sum()
            probability[i] = weights[i] @ least[i] + gap.sum() * np.clip(filled, 0, 1)
    return np.minimum(probability, 1)


def mirrored(low: Floats, high: Floats) -> tuple[Floats, Floats, Floats]:
    """A sign that turns each interval to the left, where small tails are precise; its new ends."""
    return np.where(low > -high, -1.0, 1.0), np.minimum(low, -high), np.minimum(high, -low)


class _Separation:
    """Takes the responses one at a time, each within its limits and given those before it."""

    def __init__(self, shape: Floats, df: Floats) -> None:
        scale = np.sqrt(np.linalg.diagonal(shape))
        self._correlation = shape / (scale[:, :, None] * scale[:, None])
        self._df = np.minimum(df, LARGE_DF)
        self._squared_t, self._chi_squared = (
            DistanceQuantiles(df, 1),
            DistanceQuantiles(np.inf, self._df + 1),
        )

    def rest(
        self, sides: Floats, limited: np.ndarray, component: Ints, place: Floats
    ) -> tuple[Floats, Floats]:
        """The chance of the other limits at each place within the tightest, and its weight."""
        changes = np.diff(component, prepend=-1) > 0
        used, which = component[changes], np.cumsum(changes) - 1
        responses = np.flatnonzero(limited)
        order = responses[np.argsort(sides[-1, used][:, responses], axis=1, kind="stable")]
        near, far, sign, start, inside = sides[:, used[:, None], order].swapaxes(1, 2)
        correlation = self._correlation[used[:, None, None], order[:, :, None], order[:, None]]
        correlation *= sign.T[:, :, None] * sign.T[:, None]
        root = np.linalg.cholesky(correlation + 1e-12 * np.eye(len(responses))).transpose(1, 2, 0)
        uniform = sobol_points(N_BOX_POINTS, len(responses) - 1)
        # Points crowd towards the first response's limits and towards small χ², which resolves
        # the tails and smooths the integrand.
        stretch = place * (1 - place) * uniform[0]
        place, chi_depth = place**2 * (3 - 2 * place), -np.log1p(-(uniform[0] ** 2))

        # The first response comes from its own t, so that even a far box is always reached.
        # Given that, the divisor is s = √(χ²(df + 1)/(df + t²)), and s times the rest is normal.
        first = self._squared_t.quantile(component, start[0, which] + place * inside[0, which])
        first = np.clip(first, near[0, which], far[0, which]).clip(-1e150, 1e150)
        chi_squared = self._chi_squared.at(component, chi_depth)
        divisor = np.sqrt(chi_squared / (self._df[component] + first**2))

        normal, chance = np.empty((len(responses), N_BOX_POINTS)), np.ones(N_BOX_POINTS)
        normal[0] = first * divisor
        for t in range(1, len(responses)):
            row = root[t, : t + 1].take(which, axis=1)
            centre = np.einsum("sp,sp->p", row[:t], normal[:t])
            ends = ((end[t, which] * divisor - centre) / row[t] for end in (near, far))
            turn, left, right = mirrored(*ends)
            before = ndtr(left)
            within = ndtr(right) - before
            chance *= within
            if t < len(uniform):
                level = before + np.where(turn > 0, uniform[t], 1 - uniform[t]) * within
                normal[t] = turn * ndtri(np.clip(level, 1e-300, 1 - 1e-16))
        return chance, stretch


def joint_miss(held: Callable[[Ints, Floats], Floats], level: float, n: int, m: int) -> Floats:
    """How often each response should miss its central interval, for all to hold at `level`, (n,).

    `held(rows, miss)` is the probability of those rows' boxes. The secant method runs on the scale
    of log(−log p), where it is a line of slope 1 both for independent and for equal responses.
    """
    target = _log_log(level)
    x, rows = np.full(n, target - np.log(m)), np.arange(n)
    last_x, last_error = x.copy(), None
    for _ in range(MAX_SECANT_STEPS):
        error = _log_log(held(rows, -np.expm1(-np.exp(x[rows])))) - target
        slope = 1 if last_error is None else (error - last_error) / (x - last_x)[rows]
        last_x[rows] = x[rows]
        x[rows] = np.minimum(x[rows] - error / np.clip(slope, 0.2, 5), target)
        # After a step this small, what is left is less than the error of the probability.
        unsettled = np.abs(x - last_x)[rows] > 0.01
        rows, last_error = rows[unsettled], error[unsettled]
        if not len(rows):
            break
    return np.maximum(-np.expm1(-np.exp(x)), (1 - level) / m)


def _log_log(probability: Floats | float) -> Floats:
    return np.log(-np.log(np.clip(probability, 1e-300, 1 - 1e-16)))

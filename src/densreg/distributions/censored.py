"""A mixture's responses that are known only to lie in cells, as a count or a zero is.

Weighted points are placed in the cells one response at a time, each given those before it, as in
the GHK simulator. All rows are worked on at once, which `boxes` cannot do at its precision. A cell
whose ends are equal is a known value, and weighs the points by its density.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri, softmax

from densreg._typing import Floats, Ints
from densreg.distributions.mixture import Mixture
from densreg.distributions.quadrature import (
    DistanceQuantiles,
    choose_by_row,
    mirrored,
    sobol_points,
)
from densreg.distributions.student import (
    log_sum_exp,
    student_below,
    student_between,
    student_logpdf,
)

N_CENSORED_POINTS = 512
MIN_CELL_CHANCE = 1e-300


class CensoredPoints(NamedTuple):
    log_weights: Floats
    """(n, N). A row's weights sum to the probability of its cells."""
    values: Floats
    """(n, N, m)"""


def log_probability(mixture: Mixture, low: Floats, high: Floats) -> Floats:
    """The log probability of each row's cells, (n,): exact for one response."""
    if low.shape[1] == 1:
        return log_sum_exp(mixture.log_weights + _log_chances(mixture, low, high)[..., 0])
    return log_sum_exp(_placed(mixture, low, high).log_weights)


def _placed(
    mixture: Mixture, low: Floats, high: Floats, shifts: Floats | None = None
) -> CensoredPoints:
    """Points within the cells. Uniform `shifts`, (n, m + 1), make a few random points of them."""
    (n, m), size = low.shape, N_CENSORED_POINTS if shifts is None else N_CENSORED_POINTS // 8
    shifts = np.full((n, m + 1), 0.5 / size) if shifts is None else shifts
    chances = _log_chances(mixture, low, high)
    found = CensoredPoints(np.empty((n, size)), np.empty((n, size, m)))
    # The least likely cell goes first, or few points would reach it.
    first = np.argmin(log_sum_exp(mixture.log_weights[:, None] + chances.mT), axis=1)
    for t in np.unique(first).tolist():
        rows, order = np.flatnonzero(first == t), [t, *range(t), *range(t + 1, m)]
        part, ends = mixture._take(rows)._select(order), (low[rows][:, order], high[rows][:, order])
        log_weights, values = _place(part, *ends, chances[rows], shifts[rows], size)
        found.log_weights[rows], found.values[rows] = log_weights, values[..., np.argsort(order)]
    return found


def _place(
    mixture: Mixture, low: Floats, high: Floats, chances: Floats, shifts: Floats, size: int
) -> CensoredPoints:
    n, m = low.shape
    # A component's share of the points lies between what independent and equal responses need.
    guesses = mixture.log_weights + np.array([chances.sum(axis=2), chances.min(axis=2)])
    shares = np.exp(guesses - log_sum_exp(guesses)[..., None]).mean(axis=0)
    places = (np.arange(size) + (size * shifts[:, :1]) % 1) / size
    row, component = np.arange(n)[:, None], choose_by_row(shares, places)

    uniforms = (sobol_points(size, m).T + shifts[:, None, 1:]) % 1
    log_weights, white = _walk(mixture, component, low, high, uniforms)
    log_weights += (mixture.log_weights - np.log(size * shares + MIN_CELL_CHANCE))[row, component]
    offsets = np.einsum("nkst,nkt->nks", np.linalg.cholesky(mixture.shape)[component], white)
    values = mixture.loc[row, component] + mixture.spread[row, component] * offsets
    return CensoredPoints(log_weights, np.clip(values, low[:, None], high[:, None]))


def drawn(mixture: Mixture, low: Floats, high: Floats, uniforms: Floats) -> Floats:
    """One draw from within each row's cells, (n, m), decided by `uniforms`, (n, m + 2)."""
    log_weights, values = _placed(mixture, low, high, uniforms[:, 1:])
    chosen = choose_by_row(softmax(log_weights, axis=1), uniforms[:, :1])[:, 0]
    return values[np.arange(len(values)), chosen]


def n_nodes(mixture: Mixture) -> int:
    """Conditioning on cells turns each component into this many."""
    return 2 ** int(np.log2(max(2 * N_CENSORED_POINTS / len(mixture.df), 8)))


def given_cells(mixture: Mixture, given: list[int], low: Floats, high: Floats) -> Mixture:
    """The other responses' distribution, with a component for each node of a quadrature."""
    g, rest = len(given), [t for t in range(len(mixture.names)) if t not in given]
    component = np.repeat(np.arange(len(mixture.df)), n_nodes(mixture))
    # Each component gets nodes of its own, as like components would repeat one another's errors.
    even = sobol_points(2 ** int(np.ceil(np.log2(len(component)))), g).T[: len(component)]
    # The nodes crowd towards the cells' ends, where the tails are, and weigh less there.
    uniforms, widths = even**2 * (3 - 2 * even), np.prod(even * (1 - even), axis=1)
    widths /= np.bincount(component, widths)[component]
    known, other = mixture._select(given), mixture._select(rest)
    log_weights, white = _walk(known, component[None], low, high, uniforms[None])
    log_weights += mixture.log_weights[:, component] + np.log(widths)

    # As in Mixture._condition, but each node has its own values
    root = np.linalg.cholesky(mixture._select(given + rest).shape)[component]
    spread, df = other.spread[:, component], mixture.df[component]
    distance = np.sum(white**2, axis=2)
    return Mixture(
        log_weights - log_sum_exp(log_weights)[:, None],
        other.loc[:, component] + spread * np.einsum("kst,nkt->nks", root[:, g:, :g], white),
        spread * np.sqrt((df + distance) / (df + g))[..., None],
        root[:, g:, g:] @ root[:, g:, g:].mT,
        df + g,
        other.names,
    )


def halves(mixture: Mixture, cut: float) -> tuple[Mixture, np.ndarray]:
    """Split each component by whether its last response is at most `cut`, and drop that response.

    Each half has the other responses' exact mean and variance there. The second result marks the
    halves below the cut.
    """
    df, which = mixture.df, np.arange(len(mixture.df))
    scale = np.sqrt(np.linalg.diagonal(mixture.shape))
    rho = mixture.shape[:, -1, :-1] / (scale[:, -1:] * scale[:, :-1])
    t = np.clip((cut - mixture.loc[..., -1]) / mixture._marginal_scale[..., -1], -1e6, 1e6)
    parts, marginal_scale = [], mixture._marginal_scale[..., :-1]
    for side in 1, -1:
        # For T below t: E[T] = −(df + t²)/(df − 1) · f(t)/F(t), and E[T²] follows from F at df − 2.
        near = np.maximum(side * t, -8)
        chance = student_below(near, df, which)
        lighter = student_below(near * np.sqrt(1 - 2 / df), df - 2, which)
        density = np.exp(student_logpdf(near**2, np.zeros(()), df, 1))
        mean = -side * (df + near**2) / (df - 1) * density / chance
        square = np.maximum(df * (df - 1) / (df - 2) * lighter / chance - df, mean**2)
        along, across = (square - mean**2)[..., None], ((df + square) / (df - 1))[..., None]
        variance = (rho**2 * along + (1 - rho**2) * across) * (1 - 2 / df)[:, None]
        loc = mixture.loc[..., :-1] + marginal_scale * rho * mean[..., None]
        log_weights = mixture.log_weights + np.log(
            student_below(side * t, df, which) + MIN_CELL_CHANCE
        )
        parts.append((log_weights, loc, marginal_scale * np.sqrt(variance)))
    # Half of a normal keeps 1 − 2/π of its variance, and so of what it gave the others in common.
    shape = mixture.shape[:, :-1, :-1] / (scale[:, :-1, None] * scale[:, None, :-1])
    shape = shape - 2 / np.pi * rho[:, :, None] * rho[:, None]
    unit = np.sqrt(np.linalg.diagonal(shape))
    shape = np.tile(shape / (unit[:, :, None] * unit[:, None]), (2, 1, 1))
    log_weights, loc, spread = (np.hstack(each) for each in zip(*parts, strict=True))
    return Mixture(log_weights, loc, spread, shape, np.tile(df, 2)), np.repeat(
        [True, False], len(df)
    )


def normal_within(low: Floats, high: Floats, level: Floats | float) -> Floats:
    """A quantile of the standard normal within each cell."""
    sign, near, far = mirrored(low, high)
    below = ndtr(near) + np.where(sign > 0, level, 1 - level) * (ndtr(far) - ndtr(near))
    return sign * np.clip(ndtri(np.clip(below, 1e-300, 1 - 1e-16)), near, far)


def _log_chances(mixture: Mixture, low: Floats, high: Floats) -> Floats:
    """Each component's log probability of each response's cell, (n, K, m)."""
    _, near, far = mirrored(mixture._in_t_units(low), mixture._in_t_units(high))
    component = np.arange(len(mixture.df))[:, None]
    return np.log(student_between(near, far, mixture.df, component)[1] + MIN_CELL_CHANCE)


def _walk(
    mixture: Mixture, component: Ints, low: Floats, high: Floats, uniforms: Floats
) -> tuple[Floats, Floats]:
    """Points of these components: their log weights, (n, N), and whitened values, (n, N, m)."""
    m, row = low.shape[1], np.arange(len(low))[:, None]
    root, df = np.linalg.cholesky(mixture.shape), mixture.df[component]
    loc, spread = mixture.loc[row, component], mixture.spread[row, component]
    log_weights, white = np.zeros(loc.shape[:2]), np.zeros(loc.shape)
    for t in range(m):
        # Given the whitened values w before it, the next is t(df + t) · √((df + ‖w‖²)/(df + t)).
        stretch = np.sqrt((df + np.einsum("nks,nks->nk", white, white)) / (df + t))
        centre = loc[..., t] + spread[..., t] * np.sum(root[component, t] * white, axis=2)
        unit = spread[..., t] * root[component, t, t] * stretch
        ends = (np.clip((end[:, [t]] - centre) / unit, -1e100, 1e100) for end in (low, high))
        sign, near, far = mirrored(*ends)
        below, inside = student_between(near, far, mixture.df + t, component)
        level = below + np.where(sign > 0, uniforms[..., t], 1 - uniforms[..., t]) * inside
        placed_t = DistanceQuantiles(mixture.df + t, 1).quantile(component, level)
        white[..., t] = sign * stretch * np.clip(placed_t, near, far)
        chance = np.log(inside + MIN_CELL_CHANCE)
        if (known := low[:, [t]] == high[:, [t]]).any():
            chance = np.where(known, student_logpdf(near**2, 2 * np.log(unit), df + t, 1), chance)
        log_weights += chance
    return log_weights, white

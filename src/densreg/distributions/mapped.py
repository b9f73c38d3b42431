"""Counts, atoms, bounds and logarithms: a mixture on latent lines, mapped to their values.

Most questions pass to the latent mixture. The moments cannot, and come from Gauss–Legendre nodes.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from densreg._typing import Floats, Ints
from densreg.distributions import censored
from densreg.distributions.arguments import patterns
from densreg.distributions.base import Explicit, RowIndex
from densreg.distributions.maps import Map, Warp
from densreg.distributions.mixture import Mixture
from densreg.distributions.quadrature import Shells
from densreg.distributions.student import student_below

LEGENDRE_NODES, LEGENDRE_WEIGHTS = np.polynomial.legendre.leggauss(20)
MIN_SHARE_FOR_MOMENTS = 1e-4
"""A component's share of its row's mass between the atoms."""
MAX_SCALES_FOR_MOMENTS = 60.0
"""In a component's scales. A map's tails are tame, so next to nothing lies past this."""


def mapped(inner: Mixture, maps: Sequence[Map]) -> Explicit:
    return Mapped(inner, maps) if any(isinstance(each, Warp) for each in maps) else inner


def latent_intervals(maps: Sequence[Map], low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """Where the latent values lie, (n, m) each, if the values lie in these closed intervals.

    An interval whose ends are equal is an exact value, and NaN gets the whole line.
    """
    ends = np.stack([each.cell(y) for each, y in zip(maps, low.T, strict=True)], axis=-1)
    for t in np.flatnonzero(np.any(low < high, axis=0)).tolist():
        start, stop = maps[t].latent_below(low[:, t]), maps[t].latent(high[:, t])
        is_censored = (low[:, t] < high[:, t]) & (start < stop)
        ends[..., t] = np.where(is_censored, [start, stop], ends[..., t])
    return np.where(np.isnan(low), -np.inf, ends[0]), np.where(np.isnan(low), np.inf, ends[1])


def split_at_cells(
    inner: Mixture, low: Floats, high: Floats
) -> Iterator[tuple[Ints, list[int], list[int], Mixture | None]]:
    """Group the rows by which responses are known and which are in cells.

    With each group comes the distribution of those in cells, if any, given the known ones.
    """
    for rows, known in patterns(low == high):
        rest, part = [t for t in range(low.shape[1]) if t not in known], inner._take(rows)
        if known and rest:
            part = part._condition(known, low[rows][:, known])
        yield rows, known, rest, part if rest else None


class Mapped(Explicit):
    """The distribution of y, where `inner` describes x, and y[t] is `maps[t]` of x[t]."""

    def __init__(self, inner: Mixture, maps: Sequence[Map]) -> None:
        self.inner = inner
        self.maps = list(maps)
        self.names = inner.names

    def __len__(self) -> int:
        return len(self.inner)

    @property
    def _has_cheap_quantiles(self) -> bool:
        return self.inner._has_cheap_quantiles

    @property
    def _row_size(self) -> int:
        points = censored.N_CENSORED_POINTS * len(self.maps) ** 2 + 8 * len(self.inner.df)
        return self.inner._row_size + points

    def _growth(self, given: list[int]) -> int:
        in_cells = any(not self.maps[t].keeps_moments for t in given)
        return censored.n_nodes(self.inner) if in_cells else 1

    def _take(self, rows: RowIndex) -> "Mapped":
        return Mapped(self.inner._take(rows), self.maps)

    def _select(self, responses: list[int]) -> Explicit:
        return mapped(self.inner._select(responses), [self.maps[t] for t in responses])

    def _each(self, convert: Callable[[Map, Floats], Floats], array: Floats) -> Floats:
        return np.stack([convert(each, array[..., t]) for t, each in enumerate(self.maps)], axis=-1)

    def _latent(self, y: Floats) -> Floats:
        return self._each(lambda each, values: each.latent(values), y)

    def _values(self, x: Floats) -> Floats:
        return self._each(lambda each, latent: each.values(latent), x)

    def _check_given(self, given: list[int], values: Floats) -> None:
        super()._check_given(given, values)
        for t, y in zip(given, values.T, strict=True):
            never, taken = self.maps[t].refusal(y)
            for row in np.flatnonzero(never)[:1]:
                raise ValueError(
                    f"The given values of {self.names[t]!r} must be {taken}, but "
                    f"row {row} has {y[row]:g}."
                )

    def _condition(self, given: list[int], values: Floats) -> Explicit:
        low, high = latent_intervals([self.maps[t] for t in given], values, values)
        known, inner, left = np.all(low == high, axis=0), self.inner, np.arange(len(self.maps))
        if known.any():
            inner = inner._condition(np.compress(known, given).tolist(), low[:, known])
            left = np.setdiff1d(left, np.compress(known, given))
        if not known.all():
            in_cells = np.searchsorted(left, np.compress(~known, given)).tolist()
            inner = censored.given_cells(inner, in_cells, low[:, ~known], high[:, ~known])
        return mapped(inner, [each for t, each in enumerate(self.maps) if t not in given])

    def _logpdf(self, y: Floats) -> Floats:
        return self._logpdf_within(y, y)

    def _logpdf_within(self, lower: Floats, upper: Floats) -> Floats:
        """The density of the exact values, times the probability of the others' cells."""
        low, high = latent_intervals(self.maps, lower, upper)
        possible = np.flatnonzero(~((low == high) & np.isinf(low)).any(axis=1))
        inner, low, high = self.inner._take(possible), low[possible], high[possible]
        slopes = self._each(lambda each, values: each.log_slope(values), lower[possible])
        found = np.where((lower == upper)[possible], slopes, 0).sum(axis=1)
        for rows, known, rest, part in split_at_cells(inner, low, high):
            if known:
                found[rows] += inner._take(rows)._select(known)._logpdf(low[rows][:, known])
            if part:
                block = rows[:, None], rest
                found[rows] += censored.log_probability(part, low[block], high[block])
        log_density = np.full(len(lower), -np.inf)
        log_density[possible] = found
        return log_density

    def _pvalue(self, y: Floats) -> Floats:
        return self._pvalue_within(y, y)

    def _pvalue_within(self, lower: Floats, upper: Floats) -> Floats:
        """That of the latent point, which is drawn from within its cells to keep it uniform.

        The row's own values and distribution decide the draw, so it is repeatable.
        """
        low, high = latent_intervals(self.maps, lower, upper)
        x, impossible = high.copy(), ((low == high) & np.isinf(low)).any(axis=1)
        possible = np.flatnonzero(~impossible)
        low, high = low[possible], high[possible]
        for rows, _, rest, part in split_at_cells(self.inner._take(possible), low, high):
            if part:
                ends = low[rows][:, rest], high[rows][:, rest]
                angles = np.arctan([part._in_t_units(end)[:, 0] for end in ends]).sum(axis=0)
                irrational = np.log(np.arange(len(rest) + 2) + np.pi)
                uniforms = 1000 * np.outer(angles @ irrational[2:] + 1, irrational) % 1
                x[possible[rows, None], rest] = censored.drawn(part, *ends, uniforms)
        x[impossible] = np.inf
        return self.inner._pvalue(x)

    def _marginal_below(self, y: Floats) -> Floats:
        return self.inner._marginal_cdf(self._each(lambda each, y: each.latent_below(y), y))

    def _marginal_cdf(self, y: Floats) -> Floats:
        return self.inner._marginal_cdf(self._latent(y))

    def _log_odds(self, y: Floats) -> Floats:
        return self.inner._log_odds(self._latent(y))

    def _from_log_odds(self, log_odds: Floats) -> Floats:
        return self._values(self.inner._from_log_odds(log_odds))

    def _probability(self, lower: Floats, upper: Floats) -> Floats:
        low, high = self._latent(lower), self._latent(upper)
        empty = np.any(low >= high, axis=1, keepdims=True)
        return self.inner._probability(np.where(empty, 0, low), np.where(empty, 0, high))

    def _joint_miss(self, level: float) -> Floats:
        return self.inner._joint_miss(level)

    def _draw(self, size: int, rng: np.random.Generator) -> Floats:
        return self._values(self.inner._draw(size, rng))

    def _mean(self) -> Floats:
        mean = self.inner._mean()
        for t, found in _moments(self.inner, self.maps).items():
            mean[:, t] = found.mean
        return mean

    def _std(self) -> Floats:
        std = self.inner._std()
        for t, found in _moments(self.inner, self.maps).items():
            std[:, t] = found.std
        return std

    def _cov(self) -> Floats:
        return _covariance(self.inner, self.maps)


class _ResponseMoments(NamedTuple):
    """One response's, (n,) each."""

    mean: Floats
    std: Floats


def _moments(inner: Mixture, maps: list[Map]) -> dict[int, _ResponseMoments]:
    """Those of each response whose map changes them."""
    warps = {t: each for t, each in enumerate(maps) if isinstance(each, Warp)}
    return {t: _of_one(inner._select([t]), w) for t, w in warps.items() if not w.keeps_moments}


def _of_one(mixture: Mixture, warp: Warp) -> _ResponseMoments:
    """The cells' values are summed, and the stretches between them integrated."""
    cells = warp.flats
    if warp.summed:
        values = np.array(warp.summed)
        own = np.column_stack([warp.latent_below(values), warp.latent(values), values])
        cells = np.vstack([cells[cells[:, 2] < values[0]], own, cells[cells[:, 2] > values[-1]]])
    n, weights, df = len(mixture), mixture._weights, mixture.df
    loc, scale = mixture.loc[..., 0], mixture._marginal_scale[..., 0]
    # The edges run from −∞ to ∞. Each cell lies between two, and so does each stretch.
    edges = np.r_[-np.inf, cells[:, :2].ravel(), np.inf]
    distinct, place = np.unique(edges, return_inverse=True)
    t = (distinct[:, None, None] - loc) / scale
    tails, is_above = student_below(-np.abs(t), df, np.arange(len(df))), t > 0
    # F is the tail, or 1 less the tail. The ones cancel apart, so that small masses stay precise.
    np.negative(tails, out=tails, where=is_above)
    pieces = weights * (np.diff(tails, axis=0) + np.diff(is_above, axis=0))
    first, last = place[:-1], place[1:]
    masses = np.zeros((n, len(cells)))
    for k, within in enumerate(map(slice, first[1::2], last[1::2])):
        masses[:, k] = pieces[within].sum(axis=(0, 2))

    starts = first[::2][first[::2] < last[::2]]
    between = pieces[starts]
    least = np.maximum(MIN_SHARE_FOR_MOMENTS * between.sum(axis=(0, 2)), 1e-14)
    stretch, row, component = used = np.nonzero(between > least[:, None])
    low, high = (t[starts[stretch] + side, row, component] for side in (0, 1))
    t, shares = _nodes(low, high, df[component])
    values = warp.unrounded(loc[row, component, None] + scale[row, component, None] * t)
    shares *= between[used][:, None]

    def expected(in_cells: Floats, at_nodes: Floats | float) -> Floats:
        return np.sum(masses * in_cells, axis=1) + np.bincount(row, np.sum(shares * at_nodes, 1), n)

    total = expected(np.ones(1), 1)
    mean = expected(cells[:, 2], values) / total
    variance = expected((cells[:, 2] - mean[:, None]) ** 2, (values - mean[row, None]) ** 2) / total
    return _ResponseMoments(mean, np.sqrt(variance))


def _covariance(inner: Mixture, maps: list[Map]) -> Floats:
    """Exact variances, and covariances of plain responses. The rest come from fixed points."""
    if not (found := _moments(inner, maps)):
        return inner._cov()
    std = np.column_stack([each.std for each in found.values()])
    if len(maps) == 1:
        return std[..., None] ** 2
    cov, mean, shells = inner._cov(), inner._mean(), Shells(inner.shape, inner.df)
    for i in range(len(inner)):
        x, weights, _ = shells.points(inner.log_weights[i], inner.loc[i], inner.spread[i])
        offset = x - mean[i, :, None]
        for t, each in found.items():
            values = maps[t].values(x[t]) - each.mean[i]
            offset[t] = values / max(np.abs(values).max(), 1e-300)
        cov[i] = _calibrated((offset * weights) @ offset.T, cov[i], list(found), std[i])
    return cov


def _calibrated(sample: Floats, exact: Floats, mapped: list[int], std: Floats) -> Floats:
    """A sample Aᵀ, which stays positive semi-definite, for the A that gives it what is known.

    That is `std` for the mapped responses, and `exact` among the others.
    """
    others = [t for t in range(len(sample)) if t not in mapped]
    plain = np.ix_(others, others)
    sample_std = np.sqrt(np.diag(sample))
    sample_std[sample_std == 0] = 1
    correlation = sample / np.outer(sample_std, sample_std)
    np.fill_diagonal(correlation, 1)
    A = np.diag(sample_std)
    A[mapped, mapped] = std
    if others and np.isfinite(exact).all():
        exact_std = np.sqrt(np.diag(exact[plain]))
        root = _power(exact[plain] / np.outer(exact_std, exact_std), 0.5)
        A[plain] = exact_std[:, None] * root @ _power(correlation[plain], -0.5)
    cov = A @ correlation @ A.T
    cov[plain] = exact[plain]
    return (cov + cov.T) / 2


def _power(correlation: Floats, exponent: float) -> Floats:
    values, vectors = np.linalg.eigh(correlation)
    return vectors * np.maximum(values, 1e-15) ** exponent @ vectors.T


def _nodes(low: Floats, high: Floats, df: Floats) -> tuple[Floats, Floats]:
    """Gauss–Legendre nodes of each t within its limits, even in arcsinh t, and their shares."""
    nearest = np.clip(0, low, high).clip(-1e100, 1e100)
    # The density has fallen by e¹⁶ from its greatest within the limits at t² = reach².
    reach = np.sqrt(nearest**2 + (df + nearest**2) * np.expm1(32 / (df + 1)))
    reach = np.minimum(reach, np.abs(nearest) + MAX_SCALES_FOR_MOMENTS)
    start, stop = (np.arcsinh(np.clip(end, -reach, reach))[:, None] for end in (low, high))
    t = np.sinh(start + (stop - start) * (1 + LEGENDRE_NODES) / 2)
    # The density relative to its greatest, ((df + t²)/(df + nearest²))^(−(df + 1)/2), times dt.
    squares, peak, df = t**2, nearest[:, None] ** 2, df[:, None]
    shares = np.exp(np.log1p((squares - peak) / (df + peak)) * (-(df + 1) / 2))
    shares *= LEGENDRE_WEIGHTS * np.sqrt(1 + squares)
    return t, shares / shares.sum(axis=1, keepdims=True)

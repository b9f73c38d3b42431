"""Counts, exact zeros, bounds and logarithms: a mixture on latent lines, mapped to their values.

Most questions pass to the latent mixture. The moments cannot, and come from Gauss–Legendre nodes.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from densreg._compiled import compiled
from densreg._typing import Floats, Ints
from densreg.distributions import censored
from densreg.distributions.arguments import patterns
from densreg.distributions.base import Explicit, RowIndex
from densreg.distributions.maps import MAX_LOG, Exponential, Map, Warp
from densreg.distributions.mixture import Mixture
from densreg.distributions.quadrature import Shells, mirrored
from densreg.distributions.student import student_between, student_logpdf

LOG_CENTRAL_MASS = 0.999
"""A Student t on the log scale has no mean, so such a response's moments are of this much of it."""
MAX_LOG_MOMENT = 350.0
"""Moments stop growing here, at about 1e152, so that a variance is finite."""
PANEL_NODES, PANEL_WEIGHTS = np.polynomial.legendre.leggauss(6)
MIN_PEAK_DENSITY = 1e-11
MAX_T = 1e8
LEGENDRE_NODES, LEGENDRE_WEIGHTS = np.polynomial.legendre.leggauss(20)
SUMMED_COUNTS = 12
"""Up to here a count's probabilities are summed. Past it, its rounding hardly matters."""
MIN_SHARE_FOR_MOMENTS = 1e-4
"""A component's share of its row's mass between the atoms."""
MAX_SCALES_FOR_MOMENTS = 60.0
"""In a component's scales. The square of a heavy t has no variance, so its tail ends here."""


def mapped(inner: Mixture, maps: Sequence[Map]) -> Explicit:
    return inner if all(each.is_identity for each in maps) else Mapped(inner, maps)


def latent_cells(maps: Sequence[Map], Y: Floats) -> tuple[Floats, Floats]:
    """The ends of each value's cell, (n, m) each. That of an empty value is the whole line."""
    low, high = np.stack([each.cell(y) for each, y in zip(maps, Y.T, strict=True)], axis=-1)
    return np.where(np.isnan(Y), -np.inf, low), np.where(np.isnan(Y), np.inf, high)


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
    def _has_cells(self) -> bool:
        return any(isinstance(each, Warp) for each in self.maps)

    @property
    def _has_cheap_quantiles(self) -> bool:
        return self.inner._has_cheap_quantiles

    @property
    def _row_size(self) -> int:
        points = censored.N_CENSORED_POINTS * len(self.maps) ** 2 + 8 * len(self.inner.df)
        return self.inner._row_size + self._has_cells * points

    def _growth(self, given: list[int]) -> int:
        in_cells = any(isinstance(self.maps[t], Warp) for t in given)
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
        low, high = latent_cells([self.maps[t] for t in given], values)
        known, inner, left = np.all(low == high, axis=0), self.inner, np.arange(len(self.maps))
        if known.any():
            inner = inner._condition(np.compress(known, given).tolist(), low[:, known])
            left = np.setdiff1d(left, np.compress(known, given))
        if not known.all():
            in_cells = np.searchsorted(left, np.compress(~known, given)).tolist()
            inner = censored.given_cells(inner, in_cells, low[:, ~known], high[:, ~known])
        return mapped(inner, [each for t, each in enumerate(self.maps) if t not in given])

    def _logpdf(self, y: Floats) -> Floats:
        """The density of the continuous values, times the probability of the others' cells."""
        low, high = latent_cells(self.maps, y)
        possible = np.flatnonzero(~((low == high) & np.isinf(low)).any(axis=1))
        inner, low, high = self.inner._take(possible), low[possible], high[possible]
        found = self._each(lambda each, values: each.log_slope(values), y[possible]).sum(axis=1)
        for rows, known, rest, part in split_at_cells(inner, low, high):
            if known:
                found[rows] += inner._take(rows)._select(known)._logpdf(low[rows][:, known])
            if part:
                found[rows] += censored.log_probability(
                    part, low[rows][:, rest], high[rows][:, rest]
                )
        log_density = np.full(len(y), -np.inf)
        log_density[possible] = found
        return log_density

    def _pvalue(self, y: Floats) -> Floats:
        """That of the latent point. A cell stands for the middle of its probability."""
        low, high = latent_cells(self.maps, y)
        x, impossible = high.copy(), ((low == high) & np.isinf(low)).any(axis=1)
        possible = np.flatnonzero(~impossible)
        low, high = low[possible], high[possible]
        for rows, _, rest, part in split_at_cells(self.inner._take(possible), low, high):
            if part:
                found = censored.middle(part, low[rows][:, rest], high[rows][:, rest])
                x[possible[rows, None], rest] = found
        x[impossible] = np.inf
        return self.inner._pvalue(x)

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
    low: Floats
    high: Floats
    """In a covariance, the values whose latent ones lie outside these count as the mean."""


def _moments(inner: Mixture, maps: list[Map]) -> dict[int, _ResponseMoments]:
    """Those of each response whose map is not the identity."""
    return {
        t: _of_one(inner._select([t]), each) for t, each in enumerate(maps) if not each.is_identity
    }


def _of_one(latent: Mixture, mapping: Map) -> _ResponseMoments:
    if isinstance(mapping, Exponential):
        low, high = latent._central_box(np.full(len(latent), 1 - LOG_CENTRAL_MASS)).swapaxes(0, 1)
        parameters = latent._weights, latent.loc, latent._marginal_scale, latent.df
        shortfall, variance = _exp_moments(*parameters, low, high)
        mean, std = _times_exp(1 + shortfall, high), _times_exp(np.sqrt(variance), high)
        return _ResponseMoments(mean[:, 0], std[:, 0], low[:, 0], high[:, 0])
    assert isinstance(mapping, Warp)
    mean, variance = _warp_moments(latent, mapping)
    reach = MAX_SCALES_FOR_MOMENTS * latent._marginal_scale
    low, high = np.min(latent.loc - reach, axis=(1, 2)), np.max(latent.loc + reach, axis=(1, 2))
    return _ResponseMoments(mean, np.sqrt(variance), low, high)


def _covariance(inner: Mixture, maps: list[Map]) -> Floats:
    """Exact variances, and covariances of plain responses. The rest come from fixed points."""
    found = _moments(inner, maps)
    std = np.column_stack([each.std for each in found.values()])
    if len(maps) == 1:
        return std[..., None] ** 2
    cov, mean, shells = inner._cov(), inner._mean(), Shells(inner.shape, inner.df)
    for i in range(len(inner)):
        x, weights, _ = shells.points(inner.log_weights[i], inner.loc[i], inner.spread[i])
        offset = x - mean[i, :, None]
        for t, each in found.items():
            counted = (each.low[i] < x[t]) & (x[t] < each.high[i])
            values = maps[t].values(np.clip(x[t], each.low[i], each.high[i])) - each.mean[i]
            offset[t] = counted * values / max(np.abs(values).max(), 1e-300)
        cov[i] = _calibrated((offset * weights) @ offset.T, cov[i], list(found), std[i])
    return cov


def _times_exp(factor: Floats, exponent: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return np.exp(np.clip(np.log(np.maximum(factor, 0)) + exponent, -MAX_LOG, MAX_LOG_MOMENT))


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


def _exp_moments(
    weights: Floats, loc: Floats, scale: Floats, df: Floats, low: Floats, high: Floats
) -> tuple[Floats, Floats]:
    """The mean and variance of exp(x − high) − 1 given low < x < high, (n, m) each.

    That form neither overflows when x is large nor cancels when its range is narrow. `weights` is
    (n, K), `loc` and `scale` are (n, K, m), and `df` is (K,).
    """
    peaks = weights * np.exp(student_logpdf(np.zeros(()), np.zeros(()), df, 1))
    arrays = peaks, loc - high[:, None], scale, df, low - high
    mass, first, second = _integrate_all(*(np.array(a, dtype=float, order="C") for a in arrays))
    mass[mass == 0] = 1  # the limits are equal to rounding
    return first / mass, np.maximum(second / mass - (first / mass) ** 2, 0)


@compiled(error_model="numpy")
def _integrate_all(peaks: Floats, loc: Floats, scale: Floats, df: Floats, low: Floats) -> Floats:
    n, size, m = loc.shape
    sums = np.zeros((3, n, m))
    for i in range(n):
        for j in range(size):
            if peaks[i, j] > MIN_PEAK_DENSITY:
                # Past this t, the component's weighted density is negligible.
                fall = 2 * math.log(peaks[i, j] / MIN_PEAK_DENSITY) / (df[j] + 1)
                reach = min(math.sqrt(df[j] * math.expm1(fall)), MAX_T)
                for t in range(m):
                    parts = _integrate(loc[i, j, t], scale[i, j, t], df[j], low[i, t], reach)
                    for power in range(3):
                        sums[power, i, t] += peaks[i, j] * parts[power]
    return sums


@compiled(error_model="numpy", fastmath={"contract"})
def _integrate(
    loc: float, scale: float, df: float, low: float, reach: float
) -> tuple[float, float, float]:
    """∫ (eˣ − 1)ᵏ (1 + t²/df)^(−(df + 1)/2) dt over low < loc + scale·t = x < 0; k = 0, 1, 2."""
    mass = first = second = 0.0
    bottom, top = max((low - loc) / scale, -reach), min(-loc / scale, reach)
    steep = 2 / scale
    while top > bottom:
        # Gauss–Legendre panels from the top down, narrow near the peak and where eˣ is large.
        width = min(1.5 + (0.5 * top if top > 0 else -top), steep, top - bottom)
        for k in range(len(PANEL_NODES)):
            t = top - width * (1 + PANEL_NODES[k]) / 2
            weight = PANEL_WEIGHTS[k] * width / 2 * math.exp(-(df + 1) / 2 * math.log1p(t * t / df))
            value = math.expm1(min(loc + scale * t, 0.0))
            mass += weight
            first += weight * value
            second += weight * value * value
        top -= width
        steep *= 1.5
    return mass, first, second


def _warp_moments(mixture: Mixture, warp: Warp) -> tuple[Floats, Floats]:
    """The mean and the variance, (n,) each, for a mixture over one response."""
    edges = np.array([-np.inf if warp.low is None else warp.knots[0]])
    atoms = np.array([warp.low or 0.0])
    if warp.whole:
        atoms = np.arange(SUMMED_COUNTS, dtype=float)
        edges = warp.latent(atoms)
    top = np.inf if warp.high is None else warp.knots[-1]

    n, weights = len(mixture), mixture._weights
    loc, scale = mixture.loc[..., 0], mixture._marginal_scale[..., 0]
    below = expit([mixture._log_odds(np.full((n, 1), edge))[:, 0] for edge in (*edges, top)])
    masses = np.vstack([np.diff(below[:-1], axis=0, prepend=0), 1 - below[-1]]).T
    masses[:, -1] *= warp.high is not None
    masses[:, 0] *= warp.low is not None
    atoms = np.append(atoms, warp.high or 0.0)

    low, high = (edges[-1] - loc) / scale, (top - loc) / scale
    _, near, far = mirrored(low, high)
    between = weights * student_between(near, far, mixture.df, np.arange(len(mixture.df)))[1]
    row, component = np.nonzero(
        between > np.maximum(MIN_SHARE_FOR_MOMENTS * between.sum(axis=1), 1e-14)[:, None]
    )
    t, shares = _nodes(low[row, component], high[row, component], mixture.df[component])
    values = warp.unrounded(loc[row, component, None] + scale[row, component, None] * t)
    shares *= between[row, component, None]

    def expected(at_atoms: Floats, at_nodes: Floats | float) -> Floats:
        return np.sum(masses * at_atoms, axis=1) + np.bincount(row, np.sum(shares * at_nodes, 1), n)

    total = expected(np.ones(1), 1)
    mean = expected(atoms, values) / total
    return mean, expected((atoms - mean[:, None]) ** 2, (values - mean[row, None]) ** 2) / total


def _nodes(low: Floats, high: Floats, df: Floats) -> tuple[Floats, Floats]:
    """Gauss–Legendre nodes of each t within its limits, even in arcsinh t, and their shares."""
    nearest = np.clip(0, low, high).clip(-1e100, 1e100)
    # The density has fallen by e¹⁶ from its greatest within the limits at t² = reach².
    reach = np.sqrt(nearest**2 + (df + nearest**2) * np.expm1(32 / (df + 1)))
    reach = np.minimum(reach, np.abs(nearest) + MAX_SCALES_FOR_MOMENTS)
    start, stop = (np.arcsinh(np.clip(end, -reach, reach))[:, None] for end in (low, high))
    t = np.sinh(start + (stop - start) * (1 + LEGENDRE_NODES) / 2)
    log_shares = student_logpdf(t**2, -np.log1p(t**2), df[:, None], 1)
    shares = LEGENDRE_WEIGHTS * np.exp(log_shares - log_shares.max(axis=1, keepdims=True))
    return t, shares / shares.sum(axis=1, keepdims=True)

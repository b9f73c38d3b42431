"""Counts, exact zeros, bounds and logarithms: a mixture on latent lines, mapped to their values."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from densreg._typing import Floats, Ints
from densreg.distributions import cells
from densreg.distributions.arguments import patterns
from densreg.distributions.base import Explicit, RowIndex
from densreg.distributions.mapped_moments import covariance, moments
from densreg.distributions.maps import Map, Warp
from densreg.distributions.mixture import Mixture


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
        points = cells.N_CENSORED_POINTS * len(self.maps) ** 2 + 8 * len(self.inner.df)
        return self.inner._row_size + self._has_cells * points

    def _growth(self, given: list[int]) -> int:
        in_cells = any(isinstance(self.maps[t], Warp) for t in given)
        return cells.n_nodes(self.inner) if in_cells else 1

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
            inner = cells.given_cells(inner, in_cells, low[:, ~known], high[:, ~known])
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
                found[rows] += cells.log_probability(part, low[rows][:, rest], high[rows][:, rest])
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
                found = cells.middle(part, low[rows][:, rest], high[rows][:, rest])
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
        for t, found in moments(self.inner, self.maps).items():
            mean[:, t] = found.mean
        return mean

    def _std(self) -> Floats:
        std = self.inner._std()
        for t, found in moments(self.inner, self.maps).items():
            std[:, t] = found.std
        return std

    def _cov(self) -> Floats:
        return covariance(self.inner, self.maps)

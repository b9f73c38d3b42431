"""Predictions summarised for a picture: bands, densities and calibration."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from densreg._responses import ResponseCells
from densreg._typing import Floats, Ints
from densreg._wording import printable
from densreg.density.learners.encoding import variance_between
from densreg.distributions.base import Distribution
from densreg.distributions.maps import Lattice
from densreg.estimators.scaling import Scaler
from densreg.estimators.target_types import UNTYPED, TargetType
from densreg.evaluation.scores import CALIBRATION_LEVELS, inside_levels
from densreg.plots.overview import (
    BAND_LEVELS,
    REGIONS,
    Bands,
    Bars,
    Calibration,
    DensityCurve,
    Dots,
    Joint,
    Ticks,
)

MAX_BAND_GROUPS, ROWS_A_BIN, MIN_POINTS_IN_SWEEP = 16, 24, 8
POOLED_DRAWS, DENSITY_DRAWS, DENSITY_GRID = 200_000, 4000, 120
MAX_COUNT_BARS, DOTS_A_SIDE, DOT_DRAWS, PARTICLE_BINS = 60, 16, 50_000, 15


class _BandGroups(NamedTuple):
    """Rows that have about the same value of an input."""

    of_row: Ints
    """−1 for a row that is in none."""
    binned: bool
    labels: list[str] | None


def bands(
    dist: Distribution,
    X: pd.DataFrame,
    y: Floats | ResponseCells,
    against: str | None,
    types: Mapping[str, TargetType] = {},
) -> list[Bands]:
    """Each row's own bands if only this input varies; else those of similar rows together."""
    means, observed = dist.mean(), dist._cells(y)
    against = against or _most_telling(X, means)
    cells = X[against]
    if cells.isna().all():
        raise ValueError(f"Column {against!r} is empty. Choose another to draw against.")
    alone = bool((X.drop(columns=against).nunique(dropna=False) == 1).all())
    groups = _grouped(cells, alone)
    members = [np.flatnonzero(groups.of_row == g) for g in range(groups.of_row.max() + 1)]
    if alone or max(map(len, members)) == 1:
        quantiles = dist[[rows[0] for rows in members]].quantile(BAND_LEVELS)
    else:
        draws, m = dist.rvs(POOLED_DRAWS // len(dist), random_state=0), len(dist.names)
        pools = (draws[:, rows].reshape(-1, m) for rows in members)
        quantiles = np.stack(
            [np.quantile(pool, BAND_LEVELS, axis=0, method="nearest") for pool in pools], axis=1
        )
    x = groups.of_row if groups.labels else cells.to_numpy()
    at = np.array([np.sort(x[rows])[len(rows) // 2] for rows in members])
    drawn, means = groups.of_row >= 0, np.array([means[rows].mean(axis=0) for rows in members])
    if groups.binned:  # the outer bins reach to the outermost rows
        at = np.concatenate([[x[drawn].min()], at, [x[drawn].max()]])
        quantiles = np.pad(quantiles, [(0, 0), (1, 1), (0, 0)], mode="edge")
        means = np.pad(means, [(1, 1), (0, 0)], mode="edge")
    return [
        Bands(
            x_name=printable(against),
            y_name=printable(name),
            at=at,
            quantiles=quantiles[..., t],
            x=x[drawn],
            y=observed.values[drawn, t],
            labels=groups.labels,
            joined=groups.binned
            or (alone and not groups.labels and len(at) >= MIN_POINTS_IN_SWEEP),
            pooled=not alone and max(map(len, members)) > 1,
            ticks=_ticks(types.get(name, UNTYPED)),
            censored=observed.censored[drawn, t],
            mean=means[:, t],
        )
        for t, name in enumerate(dist.names)
    ]


def _ticks(kind: TargetType) -> Ticks:
    return Ticks(kind.is_whole, [printable(level) for level in kind.levels])


def _grouped(cells: pd.Series, alone: bool) -> _BandGroups:
    if cells.dtype.kind not in "fM":
        counts = cells.value_counts()
        levels = sorted(counts[counts > 0].index[:MAX_BAND_GROUPS])
        of_row = pd.Index(levels, dtype=object).get_indexer(cells.astype(object))
        return _BandGroups(of_row, False, [printable(str(level)) for level in levels])
    binned = not alone and cells.nunique() > MAX_BAND_GROUPS and cells.count() >= 2 * ROWS_A_BIN
    if binned:
        n_bins = min(MAX_BAND_GROUPS, cells.count() // ROWS_A_BIN)
        cells = np.floor((cells.rank() - 1) * n_bins / cells.count())
    return _BandGroups(pd.factorize(cells, sort=True)[0], binned, None)


def _most_telling(X: pd.DataFrame, means: Floats) -> str:
    """The input whose groups explain most of the differences between the rows' predictions."""
    standard = Scaler.from_rows(means).transform(means)

    def explained(name: str) -> tuple[float, int]:
        groups = _grouped(X[name], False).of_row + 1
        return variance_between(groups, standard).sum(), X[name].nunique()

    return max(X.columns, key=explained)


def density(
    dist: Distribution, y: Floats, row: int, types: Mapping[str, TargetType] = {}
) -> Bars | DensityCurve | Dots | Joint:
    """The distribution of one row's one or two responses. y has NaN for what was not observed."""
    names = [printable(name) for name in dist.names]
    kinds = [types.get(name, UNTYPED) for name in dist.names]
    low, high = _window(dist, kinds, 0.99 if len(names) == 1 else 0.98)
    for t, kind in enumerate(kinds):
        if kind.lattice and not kind.atoms and high[t] - low[t] > DENSITY_GRID * kind.lattice.step:
            kinds[t] = replace(kind, lattice=None)  # its steps are too fine to see
    if len(names) == 1:
        interval = tuple(float(end[0, 0]) for end in dist.interval(0.9))
        if lattice := kinds[0].lattice:
            edges = _lattice_edges(lattice, low[0], high[0], MAX_COUNT_BARS)
            chances = np.diff(dist.marginal_cdf(edges)[:, 0])
            return Bars(
                row, names[0], edges, chances, interval, y[0], lattice.step, _ticks(kinds[0])
            )
        grid, heights = _curve(dist, kinds[0], low[0], high[0])
        return DensityCurve(
            row, names[0], grid, heights, interval, y[0], kinds[0].atom_masses(dist)
        )
    if dist.has_density and any(kind.has_atoms for kind in kinds):
        return _dots(dist, kinds, low, high, y, row)
    draws = dist.rvs(DENSITY_DRAWS, random_state=0)[:, 0]
    axes = np.linspace(low, high, DENSITY_GRID).T
    if not dist.has_density:
        return Joint(row, names, np.unique(draws, axis=0).T, None, y)
    points = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
    # A point lies in the p region if a share p of the draws have a higher density.
    edges = np.quantile(dist.logpdf(draws), 1 - np.array(REGIONS))
    log_density = np.maximum(dist.logpdf(points), edges.min() - 50).reshape(
        DENSITY_GRID, DENSITY_GRID
    )
    return Joint(row, names, axes, (log_density, edges), y)


def _window(dist: Distribution, kinds: list[TargetType], level: float) -> tuple[Floats, Floats]:
    """The range to draw of each response: its central interval and a margin, within its support."""
    low, high = (end[0] for end in dist.interval(level))
    if np.any(low == high):  # nearly all is on one value, so the rest lies farther out
        high = np.where(low == high, dist.quantile(1 - 1e-4)[0], high)
    margin = np.where(high > low, 0.2 * (high - low), 1)
    least, most = np.transpose([kind.limits for kind in kinds])
    words = [bool(kind.levels) for kind in kinds]  # all are shown
    low, high = np.maximum(low - margin, np.minimum(least, low)), np.minimum(high + margin, most)
    return np.where(words, least, low), np.where(words, most, high)


def _lattice_edges(lattice: Lattice, low: float, high: float, most: int) -> Floats:
    """The edges of at most so many cells, each of equally many of the lattice's values."""
    first, last = lattice.floor(np.array(low)), lattice.ceil(np.array(high))
    count = np.rint((last - first) / lattice.step) + 1
    width = np.ceil(count / most)
    return first + lattice.step * (width * np.arange(np.ceil(count / width) + 1) - 0.5)


def _curve(dist: Distribution, kind: TargetType, low: float, high: float) -> tuple[Floats, Floats]:
    grid = np.linspace(low, high, 4 * DENSITY_GRID)
    if dist.has_density and not kind.has_atoms:
        return grid, np.exp(dist.logpdf(grid))
    edges = np.linspace(low, high, 1 + (DENSITY_GRID if dist.has_density else PARTICLE_BINS))
    heights = kind.mean_density(dist, edges)
    if dist.has_density:
        return grid, np.interp(grid, (edges[:-1] + edges[1:]) / 2, heights)
    return grid, heights[np.searchsorted(edges[1:-1], grid)]


def _dots(
    dist: Distribution, kinds: list[TargetType], low: Floats, high: Floats, y: Floats, row: int
) -> Dots:
    """Draws, gathered in the cells of a grid. An atom has cells of its own."""
    draws, masses = dist.rvs(DOT_DRAWS, random_state=0)[:, 0], []
    draws = draws[np.all((low <= draws) & (draws <= high), axis=1)]
    for t, kind in enumerate(kinds):
        if kind.lattice:
            edges = _lattice_edges(kind.lattice, low[t], high[t], DOTS_A_SIDE)
            exact = np.zeros(len(draws), bool)
        else:
            edges, exact = np.linspace(low[t], high[t], DOTS_A_SIDE + 1), kind.is_atom(draws[:, t])
        cell = np.searchsorted(edges[1:-1], draws[:, t])
        draws[:, t] = np.where(exact, draws[:, t], (edges[cell] + edges[cell + 1]) / 2)
        masses.append(kind.atom_masses(dist.marginal(t)))
    points, counts = np.unique(draws, axis=0, return_counts=True)
    names, ticks = [printable(name) for name in dist.names], [_ticks(kind) for kind in kinds]
    return Dots(row, names, points.T, counts / DOT_DRAWS, ticks, masses, y)


def calibration(dist: Distribution, y: Floats | ResponseCells) -> Calibration:
    names, cells = [printable(name) for name in dist.names], dist._cells(y)
    n_rows = int(np.sum(~np.isnan(cells.low).all(axis=1)))
    return Calibration(names, CALIBRATION_LEVELS, inside_levels(dist, cells).sum(axis=0), n_rows)

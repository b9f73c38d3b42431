"""Summaries of predictions, as `densreg plot` draws them."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from densreg._typing import Floats, Ints
from densreg.cli.console import printable
from densreg.cli.failures import InputError
from densreg.density.encoding.categories import variance_between
from densreg.distributions.base import Distribution
from densreg.estimators.scaling import Scaler
from densreg.evaluation.scores import CALIBRATION_LEVELS, rows_inside
from densreg.plots.overview import BAND_LEVELS, REGIONS, Bands, Calibration, Curve, Joint

MOST_GROUPS, ROWS_A_BIN, LEAST_IN_SWEEP = 16, 24, 8
POOLED_DRAWS, DENSITY_DRAWS, GRID = 200_000, 4000, 120


class Groups(NamedTuple):
    """Rows that have about the same value of an input."""

    of_row: Ints
    """−1 for a row that is in none."""
    binned: bool
    labels: list[str] | None


def bands(dist: Distribution, X: pd.DataFrame, Y: Floats, against: str | None) -> list[Bands]:
    """Each row's own bands if only this input varies; else those of similar rows together."""
    against = against or _most_telling(X, dist.mean())
    cells = X[against]
    if cells.isna().all():
        raise InputError(f"Column {against!r} is empty. Choose another with --against.")
    alone = bool((X.drop(columns=against).nunique(dropna=False) == 1).all())
    groups = _grouped(cells, alone)
    members = [np.flatnonzero(groups.of_row == g) for g in range(groups.of_row.max() + 1)]
    if alone or max(map(len, members)) == 1:
        quantiles = dist[[rows[0] for rows in members]].quantile(BAND_LEVELS)
    else:
        draws, m = dist.rvs(POOLED_DRAWS // len(dist), random_state=0), len(dist.names)
        pools = (draws[:, rows].reshape(-1, m) for rows in members)
        quantiles = np.stack([np.quantile(pool, BAND_LEVELS, axis=0) for pool in pools], axis=1)
    x = groups.of_row if groups.labels else cells.to_numpy()
    at = np.array([np.sort(x[rows])[len(rows) // 2] for rows in members])
    drawn = groups.of_row >= 0
    if groups.binned:  # the outer bins reach to the outermost rows
        at = np.concatenate([[x[drawn].min()], at, [x[drawn].max()]])
        quantiles = np.pad(quantiles, [(0, 0), (1, 1), (0, 0)], mode="edge")
    return [
        Bands(
            x_name=printable(against),
            y_name=printable(name),
            at=at,
            quantiles=quantiles[..., t],
            x=x[drawn],
            y=Y[drawn, t],
            labels=groups.labels,
            joined=groups.binned or (alone and not groups.labels and len(at) >= LEAST_IN_SWEEP),
            pooled=not alone and max(map(len, members)) > 1,
        )
        for t, name in enumerate(dist.names)
    ]


def _grouped(cells: pd.Series, alone: bool) -> Groups:
    if cells.dtype.kind not in "fM":
        counts = cells.value_counts()
        levels = sorted(counts[counts > 0].index[:MOST_GROUPS])
        of_row = pd.Index(levels, dtype=object).get_indexer(cells.astype(object))
        return Groups(of_row, False, [printable(str(level)) for level in levels])
    binned = not alone and cells.nunique() > MOST_GROUPS and cells.count() >= 2 * ROWS_A_BIN
    if binned:
        n_bins = min(MOST_GROUPS, cells.count() // ROWS_A_BIN)
        cells = np.floor((cells.rank() - 1) * n_bins / cells.count())
    return Groups(pd.factorize(cells, sort=True)[0], binned, None)


def _most_telling(X: pd.DataFrame, means: Floats) -> str:
    """The input whose groups explain most of the differences between the rows' predictions."""
    standard = Scaler.from_rows(means).transform(means)

    def explained(name: str) -> tuple[float, int]:
        groups = _grouped(X[name], False).of_row + 1
        return variance_between(groups, standard).sum(), X[name].nunique()

    return max(X.columns, key=explained)


def density(dist: Distribution, y: Floats, row: int) -> Curve | Joint:
    """The density of one row's one or two responses. y has NaN for what was not observed."""
    names = [printable(name) for name in dist.names]
    draws = dist.rvs(DENSITY_DRAWS, random_state=0)[:, 0]
    low, high = (end[0] for end in dist.interval(0.99 if len(names) == 1 else 0.98))
    margin = np.where(high > low, 0.2 * (high - low), 1)
    axes = np.linspace(low - margin, high + margin, GRID * (4 if len(names) == 1 else 1)).T
    if len(names) == 1:
        if dist.has_density:
            heights = np.exp(dist.logpdf(axes[0]))
        else:
            counts, edges = np.histogram(draws, 15, (axes[0, 0], axes[0, -1]), density=True)
            heights = counts[np.searchsorted(edges[1:-1], axes[0])]
        interval = tuple(float(end[0, 0]) for end in dist.interval(0.9))
        return Curve(row, names[0], axes[0], heights, interval, y[0])
    if not dist.has_density:
        return Joint(row, names, np.unique(draws, axis=0).T, None, y)
    points = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
    # A point lies in the p region if a share p of the draws have a higher density.
    edges = np.quantile(dist.logpdf(draws), 1 - np.array(REGIONS))
    log_density = np.maximum(dist.logpdf(points), edges.min() - 50).reshape(GRID, GRID)
    return Joint(row, names, axes, (log_density, edges), y)


def calibration(dist: Distribution, Y: Floats) -> Calibration:
    whole = ~np.isnan(Y).any(axis=1)
    names, inside = [printable(name) for name in dist.names], rows_inside(dist[whole], Y[whole])
    return Calibration(names, CALIBRATION_LEVELS, inside, int(whole.sum()))

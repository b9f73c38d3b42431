"""Simulations and observed statistics as users have them, and whether the two lie together."""

from collections.abc import Mapping
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from sklearn.neighbors import NearestNeighbors

from densreg._arrays import as_numbers, compressed
from densreg._typing import Floats, TableLike
from densreg.distributions.arguments import column_names
from densreg.errors import DataWarning, warn_caller
from densreg.estimators.validation import LARGEST_VALUE, Columns, check_row_order, numbers

MIN_POSTERIOR_SIMULATIONS = 50


def successful(parameters: TableLike, statistics: TableLike) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The simulations whose statistics all exist. It warns of the others.

    Statistics that exist come from a simulation that did not fail, so their posterior is the same
    among the successful simulations as among all.
    """
    check_row_order(statistics, parameters)
    theta, X = _frame(parameters, "parameters"), _frame(statistics, "statistics")
    if len(theta) != len(X):
        raise ValueError(
            f"parameters has {len(theta):,} rows and statistics has {len(X):,}. Each needs one row "
            "for each simulation."
        )
    numbers(theta, "parameters")
    exist = _exist(X).all(axis=1)
    if exist.sum() < MIN_POSTERIOR_SIMULATIONS:
        raise ValueError(
            f"{exist.sum()} of {len(X):,} simulations have statistics that are all finite, and at "
            f"least {MIN_POSTERIOR_SIMULATIONS} are needed. Thousands are usual."
        )
    if not exist.all():
        message = (
            f"{np.sum(~exist):,} of {len(X):,} simulations have a statistic that is NaN, masked or "
            "infinite, and are left out. That is right if the real data would have failed in the "
            "same way. If the simulator failed for reasons of its own, such as a time limit, the "
            "posterior wrongly avoids those parameters."
        )
        warn_caller(DataWarning(message))
    return theta[exist], X[exist]


def observed_rows(observed: TableLike, columns: Columns) -> pd.DataFrame:
    """One dataset's statistics or several datasets', with the columns in the simulations' order."""
    labels = column_names(observed.to_frame().T) if isinstance(observed, pd.Series) else None
    # A series' labels name statistics, unless it is a column of the only one.
    if labels and (columns.n_inputs > 1 or labels == columns.inputs):
        observed = dict(zip(labels, np.asarray(observed), strict=True))
    X = _frame(observed, "observed")
    if columns.n_inputs > 1 and not isinstance(observed, Mapping) and np.ndim(observed) == 1:
        X = X if X.shape[1] > 1 else pd.DataFrame(X.to_numpy().T)
    names = column_names(X)
    if names and columns.input_names:
        if sorted(names) != sorted(columns.input_names):
            raise ValueError(f"observed has the statistics {names}, not {columns.input_names}.")
        X = X[columns.input_names]
    elif isinstance(observed, Mapping) and columns.n_inputs > 1:
        raise ValueError("The simulated statistics had no names, so give observed as an array.")
    if X.shape[1] != columns.n_inputs:
        raise ValueError(
            f"observed has {X.shape[1]} statistics, but the simulations had {columns.n_inputs}."
        )
    for row, k in np.argwhere(~_exist(X))[:1]:
        raise ValueError(
            f"The observed {columns.inputs[k]!r} is {X.iloc[row, k]} in row {row}. The posterior "
            "needs every statistic: learn one without those that your data lacks."
        )
    return X


def _exist(X: pd.DataFrame) -> np.ndarray:
    return np.abs(X.to_numpy()) <= LARGEST_VALUE


def _frame(table: TableLike, name: str) -> pd.DataFrame:
    """Floats, with NaN for a masked cell. A 1-D table is one column."""
    try:
        if isinstance(table, Mapping):
            table = pd.DataFrame({key: np.ma.atleast_1d(cells) for key, cells in table.items()})
        elif isinstance(table, np.ndarray) and table.dtype.names:
            table = pd.DataFrame(np.atleast_1d(table))
        names = column_names(table)
        values = np.atleast_1d(as_numbers(table))
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be a table of numbers: {error}.") from None
    if values.ndim > 2 or not values.size:
        raise ValueError(f"{name} must have a row for each dataset, not the shape {values.shape}.")
    return pd.DataFrame(values, columns=names)


SPACING_NEIGHBOURS = 10
MAX_ISOLATION = 1.5
"""Statistics are far if they are this many times as isolated as any simulation is."""


class Compression(NamedTuple):
    """Nearly linear over the central 98% of each statistic, and logarithmic beyond."""

    centre: Floats
    width: Floats

    @classmethod
    def of(cls, statistics: Floats) -> Self:
        low, centre, high = np.quantile(statistics, [0.01, 0.5, 0.99], axis=0)
        width = np.where(high > low, high - low, np.ptp(statistics, axis=0))
        return cls(centre, np.where(width > 0, width, 1))

    def applied(self, statistics: Floats) -> Floats:
        return compressed(statistics - self.centre, self.width)

    def undone(self, scores: Floats) -> Floats:
        return self.centre + self.width * np.sinh(scores.clip(-100, 100))


class SimulatedSupport:
    """A point's isolation is its distance to the nearest simulation, over the spacing there.

    So a gap counts for less in a sparse tail than past a sharp edge, and statistics that are each
    ordinary can still be far together.
    """

    def __init__(self, statistics: Floats) -> None:
        self.compression = Compression.of(statistics)
        scores = self.compression.applied(statistics)
        variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(scores.T)))
        self.whitener = axes / np.sqrt(variances + 1e-10)
        # Rounded, so that counts that differ only by rounding error are one point.
        points = np.unique(scores.round(9), axis=0) @ self.whitener
        self.index = NearestNeighbors(n_neighbors=min(SPACING_NEIGHBOURS, len(points) - 1)).fit(
            points
        )
        distances, nearest = self.index.kneighbors()
        self.spacing = distances[:, -1].clip(1e-6)
        self.limit = MAX_ISOLATION * max(np.max(distances[:, 0] / self.spacing[nearest[:, 0]]), 1)

    def is_far(self, statistics: Floats) -> np.ndarray:
        points = self.compression.applied(statistics) @ self.whitener
        distances, nearest = self.index.kneighbors(points, 1)
        return (distances > self.limit * self.spacing[nearest])[:, 0]

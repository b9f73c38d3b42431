"""Simulated parameters and statistics, and observed statistics, in the forms that users have."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from densreg._arrays import as_numbers
from densreg._typing import Table
from densreg.distributions.arguments import column_names
from densreg.errors import DataWarning, warn_caller
from densreg.estimators.alignment import check_row_order
from densreg.estimators.validation import LARGEST_VALUE, Columns, numbers

MIN_POSTERIOR_SIMULATIONS = 50


def successful(parameters: Table, statistics: Table) -> tuple[pd.DataFrame, pd.DataFrame]:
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


def observed_rows(observed: Table, columns: Columns) -> pd.DataFrame:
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


def _frame(table: Table, name: str) -> pd.DataFrame:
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

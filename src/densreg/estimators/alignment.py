"""What goes with each row of X: its response, weight and group, which are matched by position."""

import numpy as np
import pandas as pd

from densreg._typing import Floats, Table
from densreg.errors import DataWarning, warn_caller
from densreg.estimators.cells import CATEGORY, NUMBER, as_floats
from densreg.estimators.validation import LARGEST_VALUE

INDEXED = pd.Series, pd.DataFrame


def check_row_order(X: Table, y: Table, sample_weight: Table = None, groups: Table = None) -> None:
    """Refuse weights or groups whose index shows that they are in another order. For y, warn."""
    rows, owner = (X, "X") if isinstance(X, INDEXED) else (y, "y")
    for name, values in ("sample_weight", sample_weight), ("groups", groups):
        check_order_of(name, values, rows, owner)
    if _is_reordered(X, y):
        warn_caller(DataWarning(_complaint("y", "X")))


def check_order_of(name: str, values: Table, rows: Table, owner: str = "X") -> None:
    if _is_reordered(rows, values):
        raise ValueError(_complaint(name, owner))


def _complaint(name: str, owner: str) -> str:
    return (
        f"The index of {name} has the labels of {owner}'s in another order, but rows are matched "
        f"by position. Pass {name}.loc[{owner}.index], or {name}.to_numpy() if the positions are "
        "right."
    )


def _is_reordered(rows: Table, values: Table) -> bool:
    """Whether matching by label is possible, and gives other values than matching by position.

    Indexes with different labels, as after a filter and `reset_index`, say nothing of the order.
    """
    if not (isinstance(rows, INDEXED) and isinstance(values, INDEXED)):
        return False
    if len(rows) != len(values) or rows.index.equals(values.index):
        return False
    labels = np.concatenate([table.index.to_numpy(object) for table in (rows, values)])
    wanted, given = pd.factorize(labels)[0].reshape(2, -1)
    if not np.array_equal(np.sort(wanted), np.sort(given)):
        return False
    by_label = np.empty(len(rows), int)
    by_label[np.argsort(wanted, kind="stable")] = np.argsort(given, kind="stable")
    return not values.iloc[by_label].set_axis(values.index).equals(values)


def row_weights(sample_weight: Table, n_rows: int) -> Floats:
    if sample_weight is None:
        return np.ones(n_rows)
    weights = _as_cells(sample_weight, "sample_weight", NUMBER, n_rows)
    for row in np.flatnonzero((weights < 0) | (weights > LARGEST_VALUE))[:1]:
        raise ValueError(
            f"sample_weight is {weights[row]:g} in row {row}. A weight must be finite, and not "
            "negative."
        )
    return weights


def group_hashes(groups: Table, n_rows: int) -> Floats:
    """NaN for every row if there are no groups."""
    if groups is None:
        return np.full(n_rows, np.nan)
    return _as_cells(groups, "groups", CATEGORY, n_rows)


def one_for_each_row(values: Table, name: str, n_rows: int) -> pd.Series:
    if not isinstance(values, pd.Series):
        cells: np.ndarray = np.ma.filled(np.ma.asarray(values, dtype=object), np.nan)
        if cells.shape not in ((n_rows,), (n_rows, 1)):
            raise ValueError(
                f"{name} has the shape {cells.shape}, but X has {n_rows} rows. Give one value for "
                "each row."
            )
        values = pd.Series(cells.ravel()).infer_objects()
    if len(values) != n_rows:
        raise ValueError(
            f"X has {n_rows} rows and {name} has {len(values)}: they must have as many."
        )
    return values


def _as_cells(values: Table, name: str, kind: str, n_rows: int) -> Floats:
    column = one_for_each_row(values, name, n_rows)
    try:
        cells = as_floats(column, kind)
    except ValueError as error:
        raise ValueError(f"{name} {error}.") from None
    for row in np.flatnonzero(np.isnan(cells))[:1]:
        raise ValueError(f"{name} is missing (NaN) in row {row}. Give every row a value.")
    return cells

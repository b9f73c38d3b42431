"""A model's inputs and responses: what each is taken for, and how a user's rows are stored."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.utils import check_array

from densreg._typing import CATEGORY, Floats, TableLike
from densreg.density.outliers import UNLIMITED, body_range, code_cells, inlier_range
from densreg.density.reservoir import Reservoir, StoredRows
from densreg.estimators.schema import AS_WRITTEN, EMPTY, TableSchema, group_hashes, row_weights
from densreg.estimators.target_types import (
    AMOUNT,
    COUNT,
    POSITIVE,
    REAL,
    TargetType,
    declared_types,
    refuse_excluded,
)
from densreg.estimators.validation import Columns, Range, numbers, responses
from densreg.io.records import stored

ESTIMATOR_NAME = "DensityRegressor"
MAX_RESPONSES = 100
MIN_ROWS_FOR_TYPE = 30
MAX_COUNT_QUARTILE, MAX_COUNT_MINIMUM = 10, 2
"""The most that a count's lower quartile without the zeros may be, and its least value."""
MIN_ZEROS, MIN_ZERO_SHARE = 3, 0.01


@stored("Variables")
@dataclass(frozen=True)
class Variables(TableSchema):
    columns: Columns
    types: list[TargetType]
    keeps_outliers: bool

    def __post_init__(self) -> None:
        super().__post_init__()
        if (len(self.kinds), len(self.types)) != (self.columns.n_inputs, self.columns.n_responses):
            raise ValueError("the columns' kinds do not match the columns")

    @classmethod
    def of(
        cls, X: TableLike, y: TableLike, target_types: Any, log_targets: Any, outliers: Any
    ) -> Self:
        if not isinstance(outliers, str) or outliers not in ("auto", "keep"):
            raise ValueError(f"outliers must be 'auto' or 'keep', not {outliers!r}.")
        n, p = _as_table(X).shape
        columns = Columns.of(X, y, p, responses(y, n, ESTIMATOR_NAME, empty=True).shape[1])
        if columns.n_responses > MAX_RESPONSES:
            raise ValueError(
                f"There are {columns.n_responses} responses, and the limit is {MAX_RESPONSES}. "
                "Fit a model to each group of them."
            )
        types = declared_types(target_types, log_targets, columns.responses)
        return cls([EMPTY] * p, [AS_WRITTEN] * p, columns, types, outliers == "keep")

    @property
    def is_text(self) -> np.ndarray:
        return np.array(self.kinds) == CATEGORY

    @property
    def logged(self) -> list[int]:
        """The responses that are stored as logarithms."""
        return [t for t, each in enumerate(self.types) if each.name == POSITIVE]

    def inlier_range(self, Y: Floats) -> Range:
        """The range of the stored responses that are learnt from, given a sample of them."""
        if self.keeps_outliers:
            return Range(*np.outer([-UNLIMITED, UNLIMITED], np.ones(Y.shape[1])))
        return inlier_range(Y, body_range(Y), code_cells(self.restored(Y)))

    def inferred(self, reservoir: Reservoir) -> Self:
        """With the types that the rows so far suggest."""
        if all(each.declared for each in self.types):
            return self
        Y = reservoir.sample().Y
        types = _inferred_types(self.types, Y, reservoir.support, self.inlier_range(Y))
        return replace(self, types=types)

    def admits(self, Y: Floats) -> np.ndarray:
        """Mark the stored rows that contradict no inferred type."""
        admitted = np.ones(len(Y), bool)
        for each, y in zip(self.types, Y.T, strict=True):
            if each.has_atoms:
                admitted &= ~each.excludes(y)
        return admitted

    def read(
        self, X: TableLike, y: TableLike, sample_weight: TableLike = None, groups: TableLike = None
    ) -> tuple[Self, StoredRows]:
        """Training rows, which also settle the kind of any column that has been empty so far.

        Their responses are still in the user's units, and may be empty: see `usable`.
        """
        table = self._checked(X)
        variables = self.settled_by(table, self.columns.inputs)
        Y = responses(y, len(table), ESTIMATOR_NAME, empty=True)
        self.columns.check_responses(y, Y.shape[1])
        weights, hashes = row_weights(sample_weight, len(Y)), group_hashes(groups, len(Y))
        Y = np.where(weights[:, None] > 0, Y, np.nan)
        refuse_excluded(self.types, Y, self.columns.responses, "fit with another type", y)
        return variables, StoredRows(np.arange(len(Y)), variables.cells(X), Y, weights, hashes)

    def cells(self, X: TableLike) -> Floats:
        values = self.floats(self._checked(X), self.columns.inputs)
        return numbers(values, "X", empty=True, names=self.columns.input_names, source=X)

    def usable(self, rows: StoredRows, n_before: int) -> StoredRows:
        """The rows that have a response and a weight, numbered and as they are stored."""
        rows = rows[np.flatnonzero(~np.isnan(rows.Y).all(axis=1))]
        rows.Y[:, self.logged] = np.log(rows.Y[:, self.logged])
        return replace(rows, numbers=n_before + np.arange(len(rows)))

    def restored(self, Y: Floats) -> Floats:
        """From the stored scale to the user's units."""
        Y = Y.copy()
        Y[..., self.logged] = np.exp(np.minimum(Y[..., self.logged], 300))
        return Y

    def _checked(self, X: TableLike) -> TableLike:
        table = _as_table(X)
        self.columns.check_inputs(X, table.shape[1], ESTIMATOR_NAME)
        return table


def _as_table(X: TableLike) -> TableLike:
    """A data frame or a 2-D array, with at least one row and column."""
    if isinstance(X, np.ndarray) and (X.dtype.names or (np.ma.isMaskedArray(X) and X.ndim == 2)):
        X = pd.DataFrame(X)
    if isinstance(X, pd.DataFrame) or type(X) is np.ndarray:
        dtypes = X.dtypes if isinstance(X, pd.DataFrame) else [X.dtype]
        if X.ndim == 2 and X.size and all(dtype.kind != "c" for dtype in dtypes):
            return X
    elif hasattr(X, "to_pandas"):
        return _as_table(X.to_pandas())
    # A list keeps its cells' own types, where NumPy would turn numbers beside text into text.
    dtype = object if isinstance(X, list | tuple) else None
    return check_array(X, dtype=dtype, ensure_all_finite=False, input_name="X")


def _inferred_types(
    types: list[TargetType], Y: Floats, support: Floats, inliers: Range
) -> list[TargetType]:
    """Guess the types that were not declared, from a sample Y and the `support` of all rows.

    A value outside the inliers' range is taken for an error, and rules nothing out.
    """
    negative, fraction = -support[0] >= inliers.low, support[1] <= inliers.high
    used = ~np.isnan(Y) & ~inliers.outside(Y)
    return [
        each
        if each.declared
        else TargetType(_type_name(Y[used[:, t], t], negative[t], fraction[t]), False)
        for t, each in enumerate(types)
    ]


def _type_name(y: Floats, has_negative: bool, has_fraction: bool) -> str:
    if len(y) < MIN_ROWS_FOR_TYPE or has_negative or y.min() < 0 or y.min() == y.max():
        return REAL
    is_whole = not has_fraction and np.all(np.floor(y) == y)
    starts_low = y.min() <= MAX_COUNT_MINIMUM and np.quantile(y[y > 0], 0.25) <= MAX_COUNT_QUARTILE
    if is_whole and starts_low:
        return COUNT
    return AMOUNT if np.sum(y == 0) >= max(MIN_ZEROS, MIN_ZERO_SHARE * len(y)) else REAL

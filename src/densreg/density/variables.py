"""A model's inputs and responses: what each is taken for, and how a user's rows are stored."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.utils import check_array

from densreg._responses import ResponseCells, is_numeric, ordering_advice, quoted_words, words_in
from densreg._typing import CATEGORY, Floats, Ints, TableLike
from densreg._wording import counted
from densreg.density.outliers import UNLIMITED, body_range, code_cells, inlier_range, with_explained
from densreg.density.reservoir import StoredRows
from densreg.estimators.schema import AS_WRITTEN, EMPTY, TableSchema, group_hashes, row_weights
from densreg.estimators.target_types import (
    POSITIVE,
    TargetType,
    declared_types,
    refuse_excluded,
)
from densreg.estimators.validation import Columns, Range, numbers, response_cells, response_columns
from densreg.io.records import stored

ESTIMATOR_NAME = "DensityRegressor"
MAX_RESPONSES = 100
LaterResponses = Callable[[], Iterable[TableLike]]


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
        cls,
        X: TableLike,
        y: TableLike,
        target_types: Any,
        log_targets: Any,
        outliers: Any,
        later: LaterResponses = tuple,
    ) -> Self:
        """`later` gives the y of a table's other chunks, if this one cannot settle its words."""
        if not isinstance(outliers, str) or outliers not in ("auto", "keep"):
            raise ValueError(f"outliers must be 'auto' or 'keep', not {outliers!r}.")
        n, p = _as_table(X).shape
        has_text = y is not None and not is_numeric(y)
        m = (
            len(response_columns(y))
            if has_text
            else response_cells(y, n, ESTIMATOR_NAME).low.shape[1]
        )
        columns = Columns.of(X, y, p, m)
        if columns.n_responses > MAX_RESPONSES:
            raise ValueError(
                f"There are {columns.n_responses} responses, and the limit is {MAX_RESPONSES}. "
                "Fit a model to each group of them."
            )
        types = declared_types(target_types, log_targets, columns.responses)
        for t, kind in enumerate(types if has_text else ()):
            types[t] = kind if kind.declared else _type_of_words(y, t, later) or kind
        return cls([EMPTY] * p, [AS_WRITTEN] * p, columns, types, outliers == "keep")

    @property
    def is_text(self) -> np.ndarray:
        return np.array(self.kinds) == CATEGORY

    def ranges(self, rows: StoredRows, regimes: Ints) -> tuple[Range, Range]:
        """The ranges of the responses that are not far, and of those that are learnt from."""
        Y = rows.Y
        logged, scaled = [each.declared and each.name == POSITIVE for each in self.types], Y.copy()
        scaled[:, logged] = np.log(Y[:, logged])
        body = with_explained(body_range(scaled), scaled, rows.cells[:, ~self.is_text], regimes)
        inliers = inlier_range(scaled, body, code_cells(Y))
        ends = np.array([[each.low, each.high] for each in (body, inliers)])
        ends[..., logged] = np.exp(ends[..., logged].clip(max=np.log(UNLIMITED)))
        if self.keeps_outliers:
            ends[1] = [[-UNLIMITED], [UNLIMITED]]
        return Range(*ends[0]), Range(*ends[1])

    def read(
        self, X: TableLike, y: TableLike, sample_weight: TableLike = None, groups: TableLike = None
    ) -> tuple[Self, StoredRows]:
        """Training rows, which also settle the kind of any column that has been empty so far.

        Their responses may all be empty: see `usable`.
        """
        table = self._checked(X)
        variables = self.settled_by(table, self.columns.inputs)
        types = dict(zip(self.columns.responses, self.types, strict=True))
        levels = {name: kind.levels for name, kind in types.items()}
        read = self.columns.read_responses(y, len(table), ESTIMATOR_NAME, levels)
        weights, hashes = row_weights(sample_weight, len(read)), group_hashes(groups, len(read))
        read = read.only(weights[:, None] > 0)
        refuse_excluded(types, read, "fit with another type", y)
        Y, Y_end = _as_stored(read, self.types)
        return variables, StoredRows(
            np.arange(len(Y)), variables._cells(table, X), Y, weights, hashes, Y_end
        )

    def cells(self, X: TableLike) -> Floats:
        return self._cells(self._checked(X), X)

    def _cells(self, table: TableLike, X: TableLike) -> Floats:
        values = self.floats(table, self.columns.inputs)
        return numbers(values, "X", empty=True, names=self.columns.input_names, source=X)

    def usable(self, rows: StoredRows, n_before: int) -> StoredRows:
        """The rows that have a response and a weight, numbered from `n_before`."""
        rows = rows[np.flatnonzero(~np.isnan(rows.Y).all(axis=1))]
        return replace(rows, numbers=n_before + np.arange(len(rows)))

    def _checked(self, X: TableLike) -> TableLike:
        table = _as_table(X)
        self.columns.check_inputs(X, table.shape[1], ESTIMATOR_NAME)
        return table


def _type_of_words(y: TableLike, t: int, later: LaterResponses) -> TargetType | None:
    """The type of this response, if it holds words."""

    def pieces() -> Iterator[pd.Series]:
        yield list(response_columns(y).values())[t]
        for other in later():
            yield from list(response_columns(other).values())[t : t + 1]

    name, (words, has_order) = list(response_columns(y))[t], words_in(pieces())
    if not has_order:
        raise ValueError(
            f"Column {name!r} of y holds {counted(len(words), 'word')}, {quoted_words(words)}. "
            f"Only a pair is put in order by itself, so {ordering_advice(name)}."
        )
    return TargetType.parse(words) if words else None


def _as_stored(cells: ResponseCells, types: list[TargetType]) -> tuple[Floats, Floats]:
    """`Y` and `Y_end` of `StoredRows`."""
    Y, Y_end = cells.low, np.full(cells.low.shape, np.nan)
    for t in np.flatnonzero(cells.censored.any(axis=0)):
        own = types[t].without_bounds(cells[:, t])
        other = np.where(own.low == -np.inf, own.low, own.high).clip(-UNLIMITED, UNLIMITED)
        Y[:, t], Y_end[:, t] = own.values, np.where(own.censored, other, np.nan)
    return Y, Y_end


def _as_table(X: TableLike) -> TableLike:
    """A data frame or a 2-D array, with at least one row and column."""
    if isinstance(X, np.ndarray) and (X.dtype.names or (np.ma.isMaskedArray(X) and X.ndim == 2)):
        X = pd.DataFrame(X)
    if isinstance(X, pd.DataFrame) or type(X) is np.ndarray:
        if X.ndim == 2 and all(X.shape):
            return X
    elif hasattr(X, "to_pandas"):
        return _as_table(X.to_pandas())
    # A list keeps its cells' own types, where NumPy would turn numbers beside text into text.
    dtype = object if isinstance(X, list | tuple) else None
    return check_array(X, dtype=dtype, ensure_all_finite=False, input_name="X")

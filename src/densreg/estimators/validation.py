"""Checks of a user's rows: what a model refuses, and what it warns of and keeps on record."""

import re
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
import pandas as pd
from sklearn.utils import check_array

from densreg._arrays import as_numbers
from densreg._responses import NO_LEVELS, Levels, ResponseCells, is_numeric, read_cells, words_in
from densreg._typing import Floats, Ints, TableLike
from densreg._wording import CLOCK_PATTERN, cell_text, in_seconds
from densreg.distributions.arguments import column_names, default_names
from densreg.errors import CellError, DataWarning, Fault, bad_cell, row_label, warn_caller
from densreg.io.records import stored

LARGEST_VALUE = 1e100
"""Sums of squares of anything larger could overflow."""
MAX_GROSS_KEPT = 100
MAX_LABELS_KEPT = 10_000
"""A response may prove gross only in a later call, so a stream's first labels are kept."""
STRAY_SHARE = 1e-3
"""Among very many rows in random order, a few leave even a generous range."""
_CLOCK = re.compile(CLOCK_PATTERN)
INDEXED = pd.Series, pd.DataFrame


@stored("Columns")
@dataclass(frozen=True)
class Columns:
    """The columns that a model was trained on. Names are None for arrays."""

    n_inputs: int
    input_names: list[str] | None
    n_responses: int
    response_names: list[str] | None
    flat: bool
    """Whether y was one-dimensional, as `predict` then is too."""
    input_labels: list[str] | None = None
    response_labels: list[str] | None = None
    """A MultiIndex's tuples, as text. They are checked as names are, but name nothing."""

    def __post_init__(self) -> None:
        for size, names in (
            (self.n_inputs, self.input_names),
            (self.n_responses, self.response_names),
        ):
            if size < 1 or (names is not None and len(names) != size):
                raise ValueError("The columns' names do not match their number.")
            if names is not None and len(set(names)) < size:
                repeated = next(name for name in names if names.count(name) > 1)
                raise ValueError(f"Two columns are named {repeated!r}. Rename one.")

    @classmethod
    def of(cls, X: TableLike, y: TableLike, n_inputs: int, n_responses: int) -> Self:
        flat = (y if hasattr(y, "ndim") else np.asarray(y)).ndim == 1
        labels = _tuple_labels(X), _tuple_labels(y)
        return cls(n_inputs, column_names(X), n_responses, column_names(y), flat, *labels)

    @property
    def inputs(self) -> list[str]:
        return self.input_names or [f"x{k + 1}" for k in range(self.n_inputs)]

    @property
    def responses(self) -> list[str]:
        return self.response_names or default_names(self.n_responses)

    def check_inputs(self, X: TableLike, width: int, model: str) -> None:
        _check_names("X", column_names(X), self.input_names)
        _check_names("X", self.input_labels and _tuple_labels(X), self.input_labels, spell=str)
        if width != self.n_inputs:
            raise ValueError(
                f"X has {width} features, but {model} is expecting {self.n_inputs} features "
                "as input."
            )

    def check_responses(self, y: TableLike, width: int) -> None:
        _check_names("y", column_names(y), self.response_names)
        _check_names(
            "y", self.response_labels and _tuple_labels(y), self.response_labels, spell=str
        )
        if width != self.n_responses:
            raise ValueError(
                f"y has {width} columns, but the model has {self.n_responses} responses."
            )

    def read_responses(
        self, y: TableLike, n_rows: int, model: str, levels: Levels
    ) -> ResponseCells:
        # Words in the wrong column would be refused for the wrong reason.
        _check_names("y", column_names(y), self.response_names)
        cells = response_cells(y, n_rows, model, levels)
        self.check_responses(y, cells.low.shape[1])
        return cells


def _tuple_labels(table: TableLike) -> list[str] | None:
    is_frame = hasattr(table, "iloc") and table.ndim == 2
    labels: list[Any] = list(table.columns) if is_frame else [getattr(table, "name", None)]
    if not all(isinstance(label, tuple) for label in labels):
        return None
    return [str(tuple(p.item() if isinstance(p, np.generic) else p for p in t)) for t in labels]


def _check_names(
    table: str,
    given: list[str] | None,
    trained: list[str] | None,
    spell: Callable[[str], str] = repr,
) -> None:
    def listed(names: list[str]) -> str:
        return f"[{', '.join(map(spell, names))}]"

    if given is None or trained is None or given == trained:
        return
    problems = {
        "missing": [name for name in trained if name not in given],
        "not seen in training": [name for name in given if name not in trained],
    }
    found = "; ".join(f"{problem}: {listed(names)}" for problem, names in problems.items() if names)
    raise ValueError(
        f"The column names of {table} differ from those in training ({found or 'another order'}). "
        f"Pass {table}[{listed(trained)}]."
    )


def numbers(
    table: TableLike,
    name: str,
    *,
    flat: bool = False,
    empty: bool = False,
    names: list[str] | None = None,
    source: TableLike = None,
) -> Floats:
    """A table as a C-ordered 2-D array of floats.

    `flat` lets a 1-D table stand for one column, and `empty` lets NaN through. An array may have
    been made from the user's table `source`, whose columns have these `names`.
    """
    array = plain_floats(table)
    if array is None or not array.size or array.ndim not in ((1, 2) if flat else (2,)):
        array = _converted(table, name, flat)
    array = np.ascontiguousarray(array.reshape(len(array), -1))
    bad = np.abs(array) > LARGEST_VALUE if empty else ~(np.abs(array) <= LARGEST_VALUE)
    if np.count_nonzero(bad):
        row, column = np.argwhere(bad)[0]
        names, value = names or column_names(table), array[row, column]
        what = "NaN" if np.isnan(value) else "infinity" if np.isinf(value) else f"{value:.3g}"
        fault: Fault = "empty" if np.isnan(value) else "too large"
        raise CellError(
            f"{name} contains {what} in row {row}, "
            f"column {names[column] if names else int(column)!r}. "
            "Correct the value or leave the row out.",
            bad_cell(fault, name, table if source is None else source, row, column, value),
        )
    return array


def plain_floats(table: TableLike) -> Floats | None:
    """The cells, if their dtypes say that all are numbers. To check more costs more than a row."""
    if type(table) is np.ndarray:
        return np.asarray(table, float) if table.dtype.kind in "biuf" else None
    if not isinstance(table, INDEXED):
        return None
    dtypes = [table.dtype] if isinstance(table, pd.Series) else table.dtypes.tolist()
    return as_numbers(table) if all(dtype.kind in "biuf" for dtype in dtypes) else None


def with_seconds(table: TableLike) -> TableLike:
    """A table with its durations and times of day in seconds, in any form."""
    if isinstance(table, np.ndarray) and table.dtype.kind == "m":
        return table / np.timedelta64(1, "s")
    if isinstance(table, pd.DataFrame) and any(dtype.kind in "mOU" for dtype in table.dtypes):
        columns = [with_seconds(cells) for _, cells in table.items()]
        return pd.concat(columns, axis=1).set_axis(table.columns, axis=1)
    if not isinstance(table, pd.Series) or table.dtype.kind not in "mOU":
        return table
    if table.dtype.kind == "m":
        return table.dt.total_seconds()
    if isinstance(table.dtype, pd.CategoricalDtype):
        return table
    cells = table.to_numpy(object, copy=True)
    found = [_CLOCK.fullmatch(str(cell).strip()) for cell in cells]
    if not any(found):
        return table
    cells[[*map(bool, found)]] = in_seconds(pd.Series([clock[0] for clock in found if clock]))
    cells[pd.isna(cells)] = np.nan
    return pd.Series(cells, table.index, name=table.name).infer_objects()


def _converted(table: TableLike, name: str, flat: bool) -> Floats:
    if isinstance(table, np.ma.MaskedArray):
        table = np.ma.filled(table.astype(float), np.nan)
    if flat and hasattr(table, "to_frame"):
        table = table.to_frame()
    if hasattr(table := with_seconds(table), "select_dtypes"):
        for column, values in table.select_dtypes(exclude=["number", "bool"]).items():
            try:
                if values.dtype.kind in "mM":
                    raise TypeError("dates are not numbers")
                values.astype(float)
            except (TypeError, ValueError) as error:
                unread = pd.to_numeric(values.astype(str), errors="coerce").isna()
                row, k = np.argmax(unread & values.notna()), list(table.columns).index(column)
                raise CellError(
                    f"Column {column!r} of {name} must be numeric: {error}.",
                    bad_cell("no number", name, table, row, k, values.iloc[row]),
                ) from None
    return check_array(
        table, dtype=np.float64, ensure_2d=not flat, ensure_all_finite=False, input_name=name
    )


def response_cells(
    y: TableLike, n_rows: int, model: str, levels: Levels = NO_LEVELS
) -> ResponseCells:
    """A user's y, in which cells may be empty or censored.

    `levels` has an entry for each of a model's responses, in their order.
    """
    if y is None:
        raise ValueError(f"{model} requires y to be passed, but the target y is None.")
    if not any(_CLOCK.fullmatch(word) for words in levels.values() for word in words):
        y = with_seconds(y)
    if is_numeric(y) and not any(map(_has_numerals, levels.values())):
        cells = ResponseCells.of_numbers(numbers(y, "y", flat=True, empty=True))
    else:
        cells = _read(y, levels)
    if len(cells) != n_rows:
        raise ValueError(f"X has {n_rows} rows and y has {len(cells)}: they must have as many.")
    return cells


def responses(y: TableLike, n_rows: int, model: str) -> Floats:
    """A user's y, for a model that takes only numbers, without gaps."""
    if not is_numeric(y) and y is not None:
        for t, (name, column) in enumerate(response_columns(y).items()):
            if [word.lower() for word in words_in([column])[0]] not in ([], ["false", "true"]):
                raise CellError(
                    f"Column {name!r} of y must be numeric, as {model} takes no words. Use "
                    "DensityRegressor, which learns them.",
                    bad_cell("no number", "y", y, 0, t, column.iloc[0]),
                )
    cells = response_cells(y, n_rows, model)
    refuse_censored(cells, y, model)
    return numbers(cells.low, "y", names=column_names(y), source=y)


def refuse_censored(cells: ResponseCells, y: TableLike, model: str) -> None:
    for row, t in np.argwhere(cells.censored)[:1]:
        raise CellError(
            f"Column {_response_names(y, cells.low.shape[1])[t]!r} of y is censored in row {row}, "
            f"and {model} cannot learn such a value. To leave those rows out would bias it. Use "
            "DensityRegressor, which learns them.",
            bad_cell("censored", "y", y, row, t, cells.text(row, t)),
        )


def as_pandas(table: Any) -> Any:
    """A table or a column of polars or Arrow as pandas has it, and anything else as it is."""
    return table.to_pandas() if hasattr(table, "to_pandas") else table


def response_columns(y: TableLike) -> dict[str, pd.Series]:
    """Each column of y, with its own type."""
    frame = pd.DataFrame(as_pandas(y))
    names = _response_names(y, frame.shape[1])
    return {name: with_seconds(frame.iloc[:, t]) for t, name in enumerate(names)}


def _response_names(y: TableLike, width: int) -> list[str]:
    return column_names(y) or default_names(width)


def _has_numerals(levels: Sequence[str]) -> bool:
    return any(level.lstrip("-")[:1].isdigit() for level in levels)


def _read(y: TableLike, levels: Levels) -> ResponseCells:
    grid = np.array(y, dtype=object)
    if grid.ndim not in (1, 2) or not grid.size:
        return ResponseCells.of_numbers(numbers(y, "y", flat=True))  # which says what is wrong
    grid = grid.reshape(len(grid), -1)
    names = list(levels) if len(levels) == grid.shape[1] else _response_names(y, grid.shape[1])
    for t, name in enumerate(names):
        if _has_numerals(levels.get(name, ())):  # a number is then a level's name, and no position
            grid[:, t] = ["" if pd.isna(cell) else cell_text(cell) for cell in grid[:, t]]
    cells = read_cells(grid, names, levels, y)
    for ends in cells.values, np.where(cells.high == np.inf, cells.low, cells.high):
        numbers(ends, "y", empty=True, names=column_names(y), source=y)
    return cells


def check_row_order(
    X: TableLike, y: TableLike, sample_weight: TableLike = None, groups: TableLike = None
) -> None:
    """Refuse weights or groups whose index shows that they are in another order. For y, warn."""
    rows, owner = (X, "X") if isinstance(X, INDEXED) else (y, "y")
    for name, values in ("sample_weight", sample_weight), ("groups", groups):
        check_order_of(name, values, rows, owner)
    if _is_reordered(X, y):
        warn_caller(DataWarning(_reorder_advice("y", "X")))


def check_order_of(name: str, values: TableLike, rows: TableLike, owner: str = "X") -> None:
    if _is_reordered(rows, values):
        raise ValueError(_reorder_advice(name, owner))


def _reorder_advice(name: str, owner: str) -> str:
    return (
        f"The index of {name} has the labels of {owner}'s in another order, but rows are matched "
        f"by position. Pass {name}.loc[{owner}.index], or {name}.to_numpy() if the positions are "
        "right."
    )


def _is_reordered(rows: TableLike, values: TableLike) -> bool:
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


def one_for_each_row(values: TableLike, name: str, n_rows: int) -> pd.Series:
    if isinstance(values, np.ndarray) and values.dtype.kind in "mM" and values.size == n_rows:
        values = pd.Series(values.ravel())  # as objects, nanoseconds would become whole numbers
    elif not isinstance(values, pd.Series):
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


class GrossResponses(DataWarning):
    """A response that is far from the rest."""


class CopiedRows(DataWarning):
    """Rows that repeat others exactly."""


class DriftedInputs(DataWarning):
    """Inputs that have left the range for which the model was set up."""


@stored("Range")
@dataclass(frozen=True)
class Range:
    """The values to expect in each column."""

    low: Annotated[Floats, "columns"]
    high: Annotated[Floats, "columns"]

    def outside(self, rows: Floats) -> np.ndarray:
        return (rows < self.low) | (rows > self.high)

    def holds(self, rows: Floats) -> np.ndarray:
        """Mark the rows that have no value outside."""
        return np.asarray(~self.outside(rows).any(axis=1))


class Cell(NamedTuple):
    row: int
    """Counted from 0, over the whole stream."""
    response: int
    value: float


@dataclass
class Findings:
    """What a model has warned of, for a caller that knows where the rows came from."""

    gross: tuple[Cell, ...] = ()
    """The first MAX_GROSS_KEPT of the `n_gross` responses that were far from the rest."""
    n_gross: int = 0
    gross_labels: tuple[Hashable, ...] = ()
    """For each of `gross`, its row's label in the index of X; None if that is not known."""
    outcome: str = ""
    """What such a response does to the model."""
    drifted: tuple[str, ...] = ()
    topics: tuple[str, ...] = ()
    """What else has been warned of."""
    _labels: dict[int, Hashable] = field(default_factory=dict, repr=False, compare=False)
    """Those of a stream's first rows, by their places in it."""

    def warn_once(self, topic: str, warning: DataWarning) -> None:
        if topic not in self.topics:
            self.topics += (topic,)
            warn_caller(warning)

    def check_responses(
        self, expected: Range, Y: Floats, names: list[str], rows: int | Ints, outcome: str
    ) -> None:
        """Warn of gross responses.

        `rows` is the number of rows that came before this call's Y or, if Y came in earlier calls,
        each row's place in the stream.
        """
        at, responses = np.nonzero(expected.outside(Y))
        if not len(at):
            return
        if isinstance(rows, np.ndarray):
            numbers, place = rows[at], f"row {rows[at[0]]} of the stream"
        else:
            numbers = rows + at
            place = f"row {at[0]}" + (f" (row {numbers[0]} of the stream)" if rows else "")
        values, room = Y[at, responses], MAX_GROSS_KEPT - len(self.gross)
        self.gross += tuple(map(Cell, numbers[:room].tolist(), responses.tolist(), values.tolist()))
        self.n_gross, self.outcome = self.n_gross + len(at), outcome
        more = len(at) - 1
        others = {0: "", 1: " So is 1 more value."}.get(more, f" So are {more} more values.")
        message = (
            f"The value {values[0]:g} of {names[responses[0]]!r} in {place} is far from the rest."
        )
        warn_caller(GrossResponses(f"{message}{others} {outcome}"))

    def label_rows(self, X: TableLike, n_before: int = 0, n_learnt: int = 0) -> None:
        """Label what was found while X was learnt, after `n_before` rows.

        A stream gives `n_learnt`. If that is all of X, its rows can still be labelled later.
        """
        self.gross_labels += tuple(
            row_label(X, row - n_before) if row >= n_before else self._labels.get(row)
            for row, _, _ in self.gross[len(self.gross_labels) :]
        )
        room = MAX_LABELS_KEPT - len(self._labels)
        if room and isinstance(X, INDEXED) and n_learnt == len(X):
            self._labels = self._labels | dict(enumerate(X.index[:room], n_before))

    def labelling(self, chunks: Iterable[tuple[TableLike, ...]]) -> Iterator[tuple[TableLike, ...]]:
        """The chunks of `fit`'s arguments. What is found in each is labelled before the next."""
        n_before = 0
        for chunk in chunks:
            yield chunk
            self.label_rows(chunk[0], n_before)
            n_before += len(np.asarray(chunk[1]))

    def check_inputs(self, expected: Range, X: Floats, names: list[str]) -> None:
        """Warn of inputs that have left the range of the warm-up rows."""
        drifted = [names[k] for k in np.flatnonzero(expected.outside(X).mean(axis=0) > STRAY_SHARE)]
        if drifted:
            self.drifted = tuple(dict.fromkeys([*self.drifted, *drifted]))
            message = (
                f"The inputs {drifted} have left the range of the warm-up rows, which fixed the "
                "scaling and the basis. If the rows are sorted, shuffle them, or use fit()."
            )
            warn_caller(DriftedInputs(message))


def warn_of_empty_responses(n_empty: int, n_rows: int, n_responses: int) -> None:
    if n_empty:
        lack = "an empty response" if n_responses == 1 else "only empty responses"
        warn_caller(DataWarning(f"{n_empty:,} of {n_rows:,} rows have {lack}, and are left out."))

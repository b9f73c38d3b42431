"""Checks of what users pass to a distribution: values, levels and responses by name."""

from collections.abc import Iterator, Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from densreg._arrays import as_numbers
from densreg._responses import NO_LEVELS, Levels, ResponseCells, is_numeric, read_cells
from densreg._typing import Floats, Ints, TableLike

Response = str | int


def default_names(n_responses: int) -> list[str]:
    return [f"y{t + 1}" for t in range(n_responses)]


def column_names(table: TableLike) -> list[str] | None:
    """The names of a data frame's columns or of a series, unless none of them is text."""
    if isinstance(table, np.ndarray):
        names = list(table.dtype.names or [])
    elif hasattr(table, "columns"):  # an Arrow table's `columns` are the cells themselves
        names = list(table.column_names if hasattr(type(table), "column_names") else table.columns)
    else:
        names = [getattr(table, "name", None)]
    return [str(name) for name in names] if any(isinstance(n, str) for n in names) else None


def positions(responses: Response | Sequence[Response], names: list[str]) -> list[int]:
    """A string is a name and an integer a position."""
    found = []
    for response in [responses] if isinstance(responses, str | int | np.integer) else responses:
        if isinstance(response, str) and response in names:
            found.append(names.index(response))
        elif isinstance(response, Integral) and -len(names) <= int(response) < len(names):
            found.append(int(response) % len(names))
        else:
            raise ValueError(f"There is no response {response!r}; the responses are {names}.")
    if not found or len(set(found)) < len(found):
        raise ValueError(f"Name at least one response, and each only once; got {responses!r}.")
    return found


def asked_cells(values: TableLike, names: list[str], n_rows: int, levels: Levels) -> ResponseCells:
    """Cells of shape (n, m). One row serves all distributions, and the other way round."""
    if isinstance(values, ResponseCells):
        return values
    m = len(names)
    given = column_names(values) if hasattr(values, "columns") else None
    if given not in (None, names) and (names != default_names(m) or set(given or ()) == set(names)):
        raise ValueError(f"Expected the columns {names}, in this order, but got {given}.")
    array = as_numbers(values) if is_numeric(values) else np.asarray(values, dtype=object)
    if array.ndim < 2:
        array = array.reshape(-1, 1) if m == 1 else array.reshape(1, -1)
    if array.ndim != 2 or array.shape[1] != m or (n_rows != 1 and len(array) not in (1, n_rows)):
        raise ValueError(f"Expected values of shape ({n_rows}, {m}), but got {np.shape(values)}.")
    is_read = array.dtype != object
    cells = ResponseCells.of_numbers(array) if is_read else read_cells(array, names, levels, values)
    return cells[np.zeros(n_rows, int)] if len(cells) == 1 else cells


def response_values(
    values: TableLike,
    names: list[str],
    n_rows: int,
    levels: Levels = NO_LEVELS,
    *,
    empty: bool = False,
) -> Floats:
    """Exact values as an (n, m) array, with NaN only if they may be `empty`."""
    cells = asked_cells(values, names, n_rows, levels)
    for row, t in np.argwhere(cells.censored)[:1]:
        raise ValueError(
            f"The value of {names[t]!r} in row {row} is censored, but this question takes exact "
            "values. Give logpdf such a cell, or give probability its limits."
        )
    if not empty and np.isnan(cells.low).any():
        row, t = np.argwhere(np.isnan(cells.low))[0]
        raise ValueError(f"The value of {names[t]!r} in row {row} is NaN.")
    return cells.low


def patterns(marks: np.ndarray) -> Iterator[tuple[Ints, list[int]]]:
    """The rows that have the same marks, and the columns that are marked in them."""
    if len(marks) and np.all(marks == marks[0]):
        yield np.arange(len(marks)), np.flatnonzero(marks[0]).tolist()
        return
    distinct, pattern = np.unique(marks, axis=0, return_inverse=True)
    for k, columns in enumerate(distinct):
        yield np.flatnonzero(pattern == k), np.flatnonzero(columns).tolist()


def named_values(
    values: Mapping[Response, TableLike], names: list[str], n_rows: int, levels: Levels
) -> tuple[list[int], Floats]:
    """The positions that `{response: value or (n,) values}` names, and its values side by side."""
    if not hasattr(values, "items"):
        raise ValueError(f"Give the values by response, as in {{{names[-1]!r}: 1.5}}.")
    given = dict(values.items())
    found = positions(list(given), names)
    columns = [
        response_values(np.asarray(column), [names[t]], n_rows, levels)
        for t, column in zip(found, given.values(), strict=True)
    ]
    return found, np.hstack(same_length(*columns))


def box_side(
    bounds: TableLike, names: list[str], n_rows: int, unbounded: float, levels: Levels
) -> Floats:
    """One side of a box as an (n, m) array: from nothing, a number, an array or a mapping."""
    if bounds is None or (isinstance(bounds, Mapping) and not bounds):
        bounds = unbounded
    if isinstance(bounds, Mapping):
        found, values = named_values(bounds, names, n_rows, levels)
        bounds = np.full((len(values), len(names)), unbounded)
        bounds[:, found] = values
    elif np.ndim(bounds) == 0:
        bounds = np.full((1, len(names)), bounds)
    return response_values(bounds, names, n_rows, levels)


def same_length(*arrays: Floats) -> tuple[Floats, ...]:
    """Repeat single rows to the length of the others."""
    lengths = {len(array) for array in arrays} - {1}
    if len(lengths) > 1:
        raise ValueError(f"Give one value or equally many for each, not {sorted(lengths)} values.")
    return np.broadcast_arrays(*arrays)


def probabilities(values: Any, name: str) -> Floats:
    """Probabilities strictly between 0 and 1."""
    array = np.asarray(values, dtype=float)
    if not np.all((array > 0) & (array < 1)):
        raise ValueError(f"{name} must lie strictly between 0 and 1, not {values!r}.")
    return array

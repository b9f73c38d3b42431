"""Checks of users' tables and settings."""

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, Self

import numpy as np
from sklearn.utils import check_array

from densreg._typing import Floats, Table
from densreg.distributions.arguments import column_names, default_names
from densreg.io.records import stored

LARGEST_VALUE = 1e100
"""Sums of squares of anything larger could overflow."""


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
    def of(cls, X: Table, y: Table, n_inputs: int, n_responses: int) -> Self:
        flat = np.asarray(y).ndim == 1
        labels = _labels(X), _labels(y)
        return cls(n_inputs, column_names(X), n_responses, column_names(y), flat, *labels)

    @property
    def inputs(self) -> list[str]:
        return self.input_names or [f"x{k + 1}" for k in range(self.n_inputs)]

    @property
    def responses(self) -> list[str]:
        return self.response_names or default_names(self.n_responses)

    def check_inputs(self, X: Table, width: int, model: str) -> None:
        _check_names("X", column_names(X), self.input_names)
        _check_names("X", _labels(X), self.input_labels, spell=str)
        if width != self.n_inputs:
            raise ValueError(
                f"X has {width} features, but {model} is expecting {self.n_inputs} features "
                "as input."
            )

    def check_responses(self, y: Table, width: int) -> None:
        _check_names("y", column_names(y), self.response_names)
        _check_names("y", _labels(y), self.response_labels, spell=str)
        if width != self.n_responses:
            raise ValueError(
                f"y has {width} columns, but the model has {self.n_responses} responses."
            )


def _labels(table: Table) -> list[str] | None:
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
    table: Table,
    name: str,
    *,
    flat: bool = False,
    empty: bool = False,
    names: list[str] | None = None,
) -> Floats:
    """A table as a C-ordered 2-D array of floats.

    `flat` lets a 1-D table stand for one column, and `empty` lets NaN through. `names` are those
    of an array's columns.
    """
    ready = type(table) is np.ndarray and table.dtype == float and table.ndim == 2 and table.size
    array = table if ready else _converted(table, name, flat)  # the check costs more than an update
    array = np.ascontiguousarray(array.reshape(len(array), -1))
    bad = np.abs(array) > LARGEST_VALUE if empty else ~(np.abs(array) <= LARGEST_VALUE)
    if bad.any():
        row, column = np.argwhere(bad)[0]
        names, value = names or column_names(table), array[row, column]
        what = "NaN" if np.isnan(value) else "infinity" if np.isinf(value) else f"{value:.3g}"
        raise ValueError(
            f"{name} contains {what} in row {row}, "
            f"column {names[column] if names else int(column)!r}. "
            "Correct the value or leave the row out."
        )
    return array


def _converted(table: Table, name: str, flat: bool) -> Floats:
    if isinstance(table, np.ma.MaskedArray):
        table = np.ma.filled(table.astype(float), np.nan)
    if flat and hasattr(table, "to_frame"):
        table = table.to_frame()
    if hasattr(table, "select_dtypes"):
        for column, values in table.select_dtypes(exclude=["number", "bool"]).items():
            try:
                if values.dtype.kind in "mM":
                    raise TypeError("dates are not numbers")
                values.astype(float)
            except (TypeError, ValueError) as error:
                raise ValueError(f"Column {column!r} of {name} must be numeric: {error}.") from None
    return check_array(
        table, dtype=np.float64, ensure_2d=not flat, ensure_all_finite=False, input_name=name
    )


def responses(y: Table, n_rows: int, model: str, *, empty: bool = False) -> Floats:
    if y is None:
        raise ValueError(f"{model} requires y to be passed, but the target y is None.")
    values = numbers(y, "y", flat=True, empty=empty)
    if len(values) != n_rows:
        raise ValueError(f"X has {n_rows} rows and y has {len(values)}: they must have as many.")
    return values


def check_count(name: str, value: Any, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or value < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}.")


def check_positive(name: str, value: Any) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < np.inf:
        raise ValueError(f"{name} must be a positive number, not {value!r}.")


def check_flag(name: str, value: Any) -> None:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False, not {value!r}.")


def check_n_jobs(n_jobs: Any) -> None:
    if n_jobs is not None and (
        isinstance(n_jobs, bool) or not isinstance(n_jobs, Integral) or not n_jobs
    ):
        raise ValueError(
            f"n_jobs must be a number of threads, -1 for all cores, or None; not {n_jobs!r}."
        )

"""The package's own warning and errors, and how it warns."""

import inspect
import warnings
from collections.abc import Hashable
from typing import Any, Literal, NamedTuple


class DataWarning(UserWarning):
    """Something about the rows that is likely to hurt the result."""


Fault = Literal[
    "empty",
    "too large",
    "no number",
    "negative",
    "against its type",
    "reversed",
    "no level",
    "censored",
]


class BadCell(NamedTuple):
    fault: Fault
    argument: str
    """Which table holds it: "X", "y", "sample_weight" or "groups"."""
    row: int
    column: int
    """Positions in that table."""
    label: Hashable
    """The row's label in the table's index; None for an array."""
    value: Any


def bad_cell(fault: Fault, argument: str, table: Any, row: Any, column: Any, value: Any) -> BadCell:
    """The cell at these positions of a user's table, with its row's label."""
    return BadCell(fault, argument, int(row), int(column), row_label(table, row), value)


def row_label(table: Any, row: int) -> Hashable:
    return table.index[[row]].item() if hasattr(table, "iloc") else None


class CellError(ValueError):
    """A value that is refused. `cell` describes it, for a program that words its own message."""

    def __init__(self, message: str, cell: BadCell | None = None) -> None:
        super().__init__(message)  # unpickling calls this without the cell, and sets it afterwards
        self.cell = cell


class ModelFileError(ValueError):
    """A file that is damaged, is no model file, or comes from a newer release."""


def warn_caller(warning: Warning) -> None:
    """Point at the line that called the library, however deep in it the warning arose."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("densreg."):
        frame, level = frame.f_back, level + 1
    warnings.warn(warning, stacklevel=level)

"""What every format is read into: blocks of rows, stored by column.

A column's cells are an Arrow array. It holds text, numbers (Parquet), or both side by side (a
sheet, where each cell has its own type). A stored number never depends on a decimal mark.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import zip_longest
from typing import Any, NamedTuple, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from densreg._typing import Floats, Ints
from densreg._wording import cell_text
from densreg.io.tables import sources

BLOCK_CELLS = 500_000
TEXT = "text"
"""A kind to read any column as: its cells as they are written."""


class GridRow(NamedTuple):
    line: int
    cells: list[Any]

    @property
    def n_filled(self) -> int:
        return sum(map(bool, self.cells))


@dataclass(frozen=True)
class CellBlock:
    lines: Ints
    lengths: Ints
    """The cells that each row had before it was padded."""
    columns: list[pa.Array]
    progress: float

    def __len__(self) -> int:
        return len(self.lines)

    def take(self, rows: slice | np.ndarray) -> Self:
        """The rows of a slice or a mask."""
        if isinstance(rows, slice):
            columns = [column[rows] for column in self.columns]
        elif rows.all():
            return self
        else:
            mask = pa.array(rows)
            columns = [column.filter(mask) for column in self.columns]
        return replace(self, lines=self.lines[rows], lengths=self.lengths[rows], columns=columns)

    def is_blank(self) -> np.ndarray:
        blank = np.full(len(self), True)
        for column in self.columns:
            if blank.any():
                blank &= as_numpy(pc.equal(stripped(column), ""))
        return blank

    def rows(self) -> list[GridRow]:
        """List the rows, with their cells as stripped text."""
        cells = zip(*(stripped(column).to_pylist() for column in self.columns), strict=True)
        return [
            GridRow(int(line), list(row[:length]))
            for line, length, row in zip(self.lines, self.lengths, cells, strict=True)
        ]


@dataclass(frozen=True)
class Grid:
    """A file's cells, before it is known which of them are the table."""

    blocks: Callable[[], Iterator[CellBlock]]
    notes: list[str] = field(default_factory=list)
    separator: str | None = None
    """What stands between the cells of a text file."""
    names: list[str] | None = None
    """The column names, if the format declares them. Every row is then data."""
    kinds: dict[int, str] = field(default_factory=dict)
    """What the format declares that a column holds."""
    date_formats: dict[int, str] = field(default_factory=dict)
    weighted: bool = False
    """Whether one more column, after those of `names`, holds each row's weight."""
    spans: dict[int, list[range]] = field(default_factory=dict)
    """The columns that are merged into one cell, on each line."""
    uncalculated: dict[int, list[int]] = field(default_factory=dict)
    """In each column, the lines whose cell only stands in for a formula's result."""


def text_array(cells: Sequence[str]) -> pa.Array:
    return pa.array(cells, pa.string())


def as_text(column: pa.Array) -> pa.Array:
    """Give any column as text, in which an empty cell is the empty string."""
    if pa.types.is_struct(column.type):
        return column.field("text")
    if pa.types.is_floating(column.type):
        distinct, positions = np.unique(column.to_numpy(zero_copy_only=False), return_inverse=True)
        return text_array([cell_text(number) for number in distinct]).take(positions)
    return column.cast(pa.string()).fill_null("")


def stripped(column: pa.Array) -> pa.Array:
    return pc.utf8_trim_whitespace(as_text(column))


def as_numpy(array: pa.Array) -> np.ndarray:
    return array.to_numpy(zero_copy_only=False)


def stored_numbers(column: pa.Array) -> Floats | None:
    """Give the cells that are stored as numbers, with NaN for the rest; None if all is text."""
    if pa.types.is_struct(column.type):
        return as_numpy(column.field("number"))
    return None if pa.types.is_string(column.type) else as_numpy(column).astype(np.float64)


def matches(text: pa.Array, pattern: str) -> np.ndarray:
    return as_numpy(pc.match_substring_regex(text, f"^(?:{pattern})$"))


def replaced(text: pa.Array, replacements: dict[str, str]) -> pa.Array:
    for pattern, replacement in replacements.items():
        text = pc.replace_substring_regex(text, pattern, replacement)
    return text


def blocks_of(
    rows: Iterable[GridRow], progress: float, array: Callable[[Any], pa.Array] = text_array
) -> Iterator[CellBlock]:
    """Pads ragged rows, few enough at a time that one wide row cannot blow up a block."""

    def block() -> CellBlock:
        lines, cells = zip(*batch, strict=True)
        columns = [array(column) for column in zip_longest(*cells, fillvalue="")]
        return CellBlock(np.array(lines), np.array([len(row) for row in cells]), columns, progress)

    batch: list[GridRow] = []
    width = 0
    for row in rows:
        sources.check_columns(len(row.cells), row.line)
        if batch and max(width, len(row.cells)) * len(batch) >= BLOCK_CELLS:
            yield block()
            batch, width = [], 0
        batch.append(row)
        width = max(width, len(row.cells))
    if batch:
        yield block()

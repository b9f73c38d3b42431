"""The rows of data: without blank lines, comments, repeated headers, totals and footnotes."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from densreg._wording import counted
from densreg.io.tables.arrays import as_numpy, matches, stripped
from densreg.io.tables.blocks import CellBlock, Grid, GridRow
from densreg.io.tables.errors import Option, TableError
from densreg.io.tables.header import TableLayout
from densreg.io.tables.spelling import COMMENT, NO_VALUE, is_value

_FOOTER_ROWS = 20
_SUMMARY = re.compile(
    "((grand |sub)?total[es]?|sum(me|a)?|gesamt|totaal|average|avg|mean|median|min(imum)?"
    "|max(imum)?|count|std|stdev|sd) ?:?",
    re.IGNORECASE,
)
_ROWS_TO_SHOW_LEVELS = 5


class TableBody:
    """One pass over the rows. Afterwards, `notes` says what was left out."""

    def __init__(self, grid: Grid, layout: TableLayout, unit: str) -> None:
        self._grid, self._layout, self._unit = grid, layout, unit
        self._counts: Counter[str] = Counter()
        self._first: dict[str, int] = {}
        self._leave_out("title row", [row.line for row in layout.titles])
        self._leave_out("units row", [layout.units.line] if layout.units else [])

    @property
    def notes(self) -> list[str]:
        shifted = "The names are one short, so they start at the second column, as in R's files."
        return [shifted] * self._layout.has_row_names + [
            f"Left out {counted(count, what)}, {'from' if count > 1 else 'at'} "
            f"{self._unit} {self._first[what]}."
            for what, count in self._counts.items()
        ]

    def __iter__(self) -> Iterator[CellBlock]:
        """A block is held back until enough rows follow it to show that it has no footer."""
        held = None
        for block in self._grid.blocks():
            if not (block := self._data_rows(block)):
                continue
            if held is not None and len(block) <= _FOOTER_ROWS:
                block = _joined_blocks(held.take(slice(-_FOOTER_ROWS, None)), block)
                held = held.take(slice(-_FOOTER_ROWS))
            if held:
                yield self._checked(held)
            held = block
        if held and (held := self._without_footer(held)):
            yield self._checked(held)

    def _leave_out(self, what: str, lines: list[int] | np.ndarray) -> None:
        if len(lines):
            self._counts[what] += len(lines)
            self._first[what] = min(self._first.get(what, lines[0]), lines[0])

    def _data_rows(self, block: CellBlock) -> CellBlock:
        layout = self._layout
        block = block.take((block.lines >= layout.first_line) & ~block.is_blank())
        if self._grid.separator:
            is_comment = _comments(block, layout.width)
            self._leave_out("comment", block.lines[is_comment])
            block = block.take(~is_comment)
        # In a single column of text, the name may be a level too.
        if layout.header and (layout.width > 1 or layout.value_columns):
            for row in filter(None, [layout.header, layout.units, *layout.titles[:_FOOTER_ROWS]]):
                repeats = _repeats(block, row)
                self._leave_out("repeated header row", block.lines[repeats])
                block = block.take(~repeats)

        too_long = ~replace(block, columns=block.columns[layout.width :]).is_blank()
        lengths = np.where(too_long, block.lengths, np.minimum(block.lengths, layout.width))
        padding = [pa.repeat("", len(block))] * (layout.width - len(block.columns))
        return replace(block, lengths=lengths, columns=block.columns[: layout.width] + padding)

    def _without_footer(self, block: CellBlock) -> CellBlock:
        rows = block.take(slice(-_FOOTER_ROWS - 1, None)).rows()
        end = len(block)
        for above, row in zip(rows[-2::-1], rows[::-1], strict=False):
            if not (what := self._footer_kind(row, above)):
                break
            self._leave_out(what, [row.line])
            end -= 1
        return block.take(slice(end))

    def _footer_kind(self, row: GridRow, above: GridRow) -> str | None:
        layout = self._layout
        filled = [(position, cell) for position, cell in enumerate(row.cells) if cell]
        if not filled or layout.width == 1:
            return None
        position, label = filled[0]
        earlier = [other.cells for other in (*layout.start, above) if other.line < row.line]
        column = [cells[position] for cells in earlier if position < len(cells)]
        if is_value(label) or label.lower() in NO_VALUE or label in column:
            return None
        is_set_apart = row.line > above.line + 1 and (" " in label or _SUMMARY.fullmatch(label))
        is_out_of_place = is_set_apart or position in layout.value_columns or not any(column)
        # Among words, "Average" could be a level, unless it is new after many rows.
        is_new = "total" in label.lower() or len(column) > _ROWS_TO_SHOW_LEVELS
        if _SUMMARY.fullmatch(label) and (is_out_of_place or is_new):
            return "summary row"
        has_values = any(is_value(cell) for _, cell in filled)
        is_short = len(row.cells) < layout.width
        is_note = (is_out_of_place and len(filled) == 1) or (is_short and not has_values)
        return "footnote" if is_note else None

    def _checked(self, block: CellBlock) -> CellBlock:
        """A row with a cell too few or too many may have all its cells in the wrong columns."""
        layout = self._layout
        names = layout.header.cells if layout.header else [""]
        least = max((p for p, name in enumerate(names, 1) if name), default=layout.width)
        wrong = (block.lengths < least) | (block.lengths > layout.width)
        if wrong.any():
            row = np.argmax(wrong)
            raise ragged(int(block.lines[row]), int(block.lengths[row]), least)
        return block


def ragged(line: int, length: int, width: int) -> TableError:
    remedy = "Quote a cell that holds the separator, and give every column a name"
    if length < width:
        remedy = "Complete or delete the row; an empty cell needs its separator too"
    return TableError(
        f"This row has {counted(length, 'cell')}, but the table has {counted(width, 'column')}.",
        f"{remedy}. If the table was misjudged, use {{}} or {{}}.",
        Option("separator", "MARK"),
        Option("header_line", "N"),
        line=line,
    )


def _comments(block: CellBlock, width: int) -> np.ndarray:
    found = as_numpy(pc.starts_with(block.columns[0], "#"))
    if found.any():
        is_alone = (block.lengths == 1) & (width > 1)
        found &= is_alone | matches(block.columns[0], f"{COMMENT}.*")
    return found


def _repeats(block: CellBlock, row: GridRow) -> np.ndarray:
    found = np.full(len(block), any(row.cells[: len(block.columns)]))
    for position, column in enumerate(block.columns):
        if not found.any():
            break
        cell = row.cells[position] if position < len(row.cells) else ""
        found &= as_numpy(pc.equal(stripped(column), cell))
    return found


def _joined_blocks(first: CellBlock, second: CellBlock) -> CellBlock:
    return CellBlock(
        np.concatenate([first.lines, second.lines]),
        np.concatenate([first.lengths, second.lengths]),
        [pa.concat_arrays(pair) for pair in zip(first.columns, second.columns, strict=True)],
        second.progress,
    )

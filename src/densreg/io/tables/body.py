"""The rows of data, without blank lines, comments, repeated headers, footnotes and totals.

`TableBody` leaves out what a row shows by itself. A subtotal or an unlabelled total shows only in
the sums of the other rows.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from densreg._typing import Floats, Ints
from densreg._wording import counted, listed
from densreg.io.tables.cells import (
    COMMENT,
    NO_VALUE,
    CellBlock,
    Cells,
    Grid,
    GridRow,
    as_numpy,
    is_date,
    is_value,
    matches,
    stripped,
    text_array,
)
from densreg.io.tables.layout import TableLayout, rising_steps
from densreg.io.tables.options import DECIMALS, Option, TableError, quoted

_FOOTER_ROWS = 20
_SUMMARY = re.compile(
    "((grand |sub)?total[es]?|sum(me|a)?|gesamt|totaal|average|avg|mean|median|min(imum)?"
    "|max(imum)?|count|std|stdev|sd) ?:?",
    re.IGNORECASE,
)
_ROWS_TO_SHOW_LEVELS = 5


class TableBody:
    """One pass over the rows. Afterwards, `notes` says what was left out."""

    def __init__(
        self, grid: Grid, layout: TableLayout, unit: str, subtotals: Sequence[int] = ()
    ) -> None:
        self._grid, self._layout, self._unit, self._subtotals = grid, layout, unit, subtotals
        self._counts: Counter[str] = Counter()
        self._first: dict[str, int] = {}
        self._leave_out("title row", [row.line for row in layout.titles])
        self._leave_out("units row", [row.line for row in layout.units])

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
        block = block.take(~np.isin(block.lines, self._subtotals))
        if self._grid.separator:
            is_comment = _comments(block, layout.width)
            self._leave_out("comment", block.lines[is_comment])
            block = block.take(~is_comment)
        # In a single column of text, the name may be a level too.
        if layout.header and (layout.width > 1 or layout.value_columns):
            for row in (*layout.name_rows, *layout.units, *layout.titles[:_FOOTER_ROWS]):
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


_TOTAL_WORD = "(sub|zwischen)?(total[es]*|summe)"
_BARE_SUBTOTAL = "(?i:(sub|sous)[- ]?totals?|zwischensumme) ?:?"
_SUM_TOLERANCE = 0.002
_RUNS_TO_SHOW_SUMS = 3
_MAX_LINES_NAMED = 5


class Subtotals:
    """Rows labelled `Subtotal` or `North total`. Their numbers tell them from a level so named."""

    def __init__(self, layout: TableLayout) -> None:
        self._numeric = sorted(p for p in layout.value_columns if p < layout.width)
        self._labelling = sorted(set(range(layout.width)) - set(self._numeric[1:]))
        self._labels: dict[int, str] = {}
        self._misplaced: list[int] = []
        self._gapped: list[int] = []

    def watch(self, block: CellBlock) -> None:
        for position in self._labelling if self._numeric else ():
            text = stripped(block.columns[position])
            found = matches(text, rf"(?i:(.*\PL)?{_TOTAL_WORD}(\PL.*)?)")
            lines = block.lines[found].tolist()
            self._labels.update(zip(lines, text.filter(found).to_pylist(), strict=True))
            self._misplaced += lines if position in self._numeric else []
            if lines:
                n_empty = np.sum([matches(stripped(cells), "") for cells in block.columns], axis=0)
                self._gapped += block.lines[found & (n_empty > np.median(n_empty))].tolist()

    def settle(
        self, blocks: Iterable[CellBlock], cells: Callable[[CellBlock, int], Cells], unit: str
    ) -> tuple[list[int], list[str]]:
        """The lines to leave out, and notes. It reads `blocks` only if a row is so labelled."""
        if not self._labels:
            return [], []
        lines = np.array(sorted(self._labels))
        own, sums, counts = self._numbers(lines, blocks, cells)
        labels = text_array([self._labels[line] for line in lines])
        is_bare = matches(labels, _BARE_SUBTOTAL)
        adds_up = _agree(own, sums)
        run = counts.max(axis=(1, 2))
        # One column may add up by chance, but not most of a row's, nor one column each time.
        needed = np.where(run > 1, 0.5, 1) * (np.nan_to_num(own) != 0).any(axis=2).sum(axis=1)
        is_sum = adds_up.any(axis=1) & (adds_up.sum(axis=1) >= needed)
        in_one_column = adds_up[run > 1].sum(axis=0).max()
        is_mean = _agree(own * counts, sums)
        is_sum |= is_bare & (is_mean.all(axis=1) | np.isin(lines, self._gapped))
        most = max(is_sum.sum(), in_one_column * (in_one_column >= _RUNS_TO_SHOW_SUMS))
        are_totals = 2 * most >= len(lines)
        left_out = np.isin(lines, self._misplaced)
        if are_totals:
            is_summary = is_bare | matches(labels, f"(?i:{_SUMMARY.pattern})")
            left_out |= adds_up.any(axis=1) | is_summary
        notes = []
        if left_out.any():
            notes.append(f"Left out {self._named(lines[left_out], unit)}, as subtotals.")
        if (doubtful := (is_bare | are_totals) & ~left_out).any():
            notes.append(
                f"Read {self._named(lines[doubtful], unit)}, as data: the rows above do not add "
                "up to such a row. Delete it if it is a summary."
            )
        return lines[left_out].tolist(), notes

    def _numbers(
        self, lines: Ints, blocks: Iterable[CellBlock], cells: Callable[[CellBlock, int], Cells]
    ) -> tuple[Floats, Floats, Floats]:
        """Each labelled row's numbers, and the sums and counts of the run of rows above it.

        Each is (labelled rows, columns, decimal marks).
        """
        own, sums, counts = np.zeros((3, len(lines) + 1, len(self._numeric), len(DECIMALS)))
        for block in blocks:
            readings = [[*cells(block, p).numbers.by_decimal.values()] for p in self._numeric]
            values = np.array(readings).transpose(2, 0, 1)
            values[np.isinf(values)] = np.nan
            runs, is_labelled = np.searchsorted(lines, block.lines), np.isin(block.lines, lines)
            own[runs[is_labelled]] = values[is_labelled]
            np.add.at(sums, runs[~is_labelled], np.nan_to_num(values[~is_labelled]))
            np.add.at(counts, runs[~is_labelled], ~np.isnan(values[~is_labelled]))
        return own[:-1], sums[:-1], counts[:-1]

    def _named(self, lines: Ints, unit: str) -> str:
        places = [*map(str, lines[:_MAX_LINES_NAMED]), *["more"] * (len(lines) > _MAX_LINES_NAMED)]
        label, several = quoted(self._labels[lines[0]]), len(lines) > 1
        rows = f"{counted(len(lines), 'row')} labelled {'like ' * several}{label}"
        return f"{rows}, at {unit}{'s' * several} {listed(places)}"


def _agree(found: Floats, expected: Floats) -> np.ndarray:
    """Whether numbers other than 0 are the same but for rounding, by either decimal mark."""
    return np.asarray((np.abs(found - expected) < _SUM_TOLERANCE * np.abs(found)).any(axis=2))


_MIN_TERMS_IN_TOTAL = 3
_ALL_ROWS = re.compile(
    "all(e|es)?|overall|combined|insgesamt|ensemble|итого|всего|[合总][計计]", re.IGNORECASE
)


@dataclass
class ColumnSums:
    """What tells a row of totals: wherever it stands, it is half of its column's sum."""

    count: int = 0
    total: float = 0.0
    squares: float = 0.0
    largest: float = 0.0
    line: int = 0

    def add(self, values: Floats, lines: Ints) -> None:
        values = np.where(np.isfinite(values), values, 0.0)
        with np.errstate(all="ignore"):
            self.count += int(np.count_nonzero(values))
            self.total += float(values.sum())
            self.squares += float(np.square(values).sum())
        if abs(values[row := np.abs(values).argmax()]) > abs(self.largest):
            self.largest, self.line = float(values[row]), int(lines[row])

    @property
    def has_total(self) -> bool:
        """Whether the largest number is the sum of the rest, and not one of two like outliers."""
        is_sum = abs(self.total - 2 * self.largest) < _SUM_TOLERANCE * abs(self.largest)
        stands_alone = self.squares < 1.9 * self.largest * self.largest
        return is_sum and stands_alone and self.count > _MIN_TERMS_IN_TOTAL


def find_totals(
    columns: Mapping[str, Iterable[ColumnSums]], last_line: int, unit: str
) -> tuple[int, list[str]]:
    """The line to leave out, or 0, and notes. One column may add up by chance, so it takes two."""
    found = {name: sums.line for name, each in columns.items() for sums in each if sums.has_total}
    for line, n_columns in Counter(found.values()).most_common(1):
        name = next(name for name in found if found[name] == line)
        place = f"{unit} {line}, whose {quoted(name)} is the sum of the other rows'"
        if n_columns > 1 and line == last_line:
            return line, [f"Left out a row of totals at {place}."]
        return 0, [f"Read {place}, as data. Delete it if it is a row of totals."]
    return 0, []


def is_like_the_rest(label: str, above: Sequence[str], n_rows: int) -> bool:
    """Whether the last row's label is one of the data's, as D is after A, B and C."""
    if not (label and above) or "total" in label.lower() or _ALL_ROWS.fullmatch(label):
        return False
    if label.isdecimal() and not is_date(label):  # an ID, or a measurement
        return rising_steps([*above, label]) == {1}
    if is_value(label):
        return is_date(label)
    forms = {_form(other) for other in above}
    if label in above or forms == {_form(label)}:
        return True
    # Any name has the form of a word, but only a few rows add up to another by chance.
    is_alike = _words_form(_form(label)) in map(_words_form, forms)
    return is_alike and n_rows <= _ROWS_TO_SHOW_LEVELS + 1


def _form(label: str) -> str:
    """The label with each letter and digit replaced by its class, as in Aa-99."""
    return "".join(
        "9" if c.isdigit() else "A" if c.isupper() else "a" if c.isalpha() else c for c in label
    )


def _words_form(form: str) -> str:
    return "".join(kind for kind, _ in groupby(form))

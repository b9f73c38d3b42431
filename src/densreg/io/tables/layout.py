"""Which of a file's first rows are the names, the units and the titles, and which are data."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, dropwhile, pairwise, takewhile, zip_longest
from statistics import median_high

from densreg._responses import Limits
from densreg.io.tables.cells import (
    NO_VALUE,
    CellBlock,
    Grid,
    GridRow,
    is_comment,
    is_value,
)
from densreg.io.tables.options import Option, ReadOptions, TableError

_HEAD_ROWS, _HEAD_CELLS = 400, 50_000
_MAX_UNIT_LENGTH = 16
_MAX_FURTHER_ROWS = 3
"""Of names or of units, beside the first row of names."""
_UNIT_IN_BRACKETS = re.compile(r"\[.*\]|\(.*\)")
_YEAR_NAME = re.compile("(1[89]|20)[0-9]{2}|2100")
_NO_NAMES = Option("header_line", "0")


@dataclass(frozen=True)
class TableLayout:
    header: GridRow | None
    units: list[GridRow]
    titles: list[GridRow]
    first_line: int
    """No line before it is data."""
    width: int
    value_columns: frozenset[int]
    """Those that start with numbers or dates."""
    start: list[GridRow]
    """The first rows of data."""
    has_row_names: bool = False
    """Whether the header skips the first column, as R's does. `header` has a blank added for it."""
    name_rows: Sequence[GridRow] = ()
    """The header as it is written, and as it recurs where files were joined."""
    levels: Sequence[GridRow] = ()
    """The rows of a header that joins several."""

    def position_of(self, name: str) -> int | None:
        """The column that one row of a joined header would give this name, if it stood alone."""
        for cells in (level.cells for level in reversed(self.levels)):
            for position, cell in enumerate(cells):
                place = f"column {position + 1}"
                if name == (f"{cell} ({place})" if cell else place):
                    return position
                if name == cell and cells.count(cell) == 1:
                    return position
        return None


def find_layout(grid: Grid, options: ReadOptions) -> TableLayout:
    rows = _first_rows(grid.blocks(), options.header_line or 1)
    if options.header_line and (not rows or rows[0].line != options.header_line):
        raise TableError(
            "There are no names here.",
            "Give their line, counted from 1, with {}.",
            Option("header_line", "N"),
            line=options.header_line,
        )
    if not rows:
        raise TableError("It is empty.", "Check that the table was saved or sent.")
    head = _TableHead(rows, options.na)
    if options.header_line is None:
        header = head.find_header()
        # Names that are one short miss the last column, which may be the only one of values.
        is_words = len(rows[0].cells) > 1 and not any(map(is_value, rows[0].cells))
        if header is None and is_words and _has_row_names(rows[0], rows[1:], grid.separator):
            header = rows[0]
    else:
        header = rows[0] if options.header_line else None

    if header is None:
        titles = list(takewhile(head.is_title, rows))
        start = rows[len(titles) :]
        width = Counter(len(row.cells) for row in head.typical).most_common(1)[0][0]
        if options.header_line is None and titles and start:
            _check_is_no_short_header(titles[-1], start[0])
        first_line = titles[-1].line + 1 if titles else 1
        return TableLayout(None, [], titles, first_line, width, head.value_columns, start)
    top = bottom = rows.index(header)
    while top and _are_grouped(rows[top - 1], rows[top], grid.spans):
        top -= 1
    while bottom + 1 < len(rows) and _are_grouped(rows[bottom], rows[bottom + 1], grid.spans):
        bottom += 1
    spread = [_spread(row, grid.spans) for row in rows]
    levels = [*spread[top:bottom], rows[bottom]]
    if head.value_columns:  # among words alone, any row could pass for names
        levels = (
            _pandas_levels(spread, top, bottom) or _distinct_levels(spread, top, bottom) or levels
        )
    header = _joined_names(levels)
    below = [row for row in rows if row.line > header.line]
    units = head.units(below[:-1], header)
    start, first_line = below[len(units) :], (units or [header])[-1].line + 1
    own = slice(len(rows) - len(below) - len(levels), len(rows) - len(below))
    if has_row_names := _has_row_names(header, start, grid.separator):
        header = header._replace(cells=["", *header.cells])
    return TableLayout(
        header,
        units,
        rows[: own.start],
        first_line,
        len(header.cells),
        head.value_columns,
        start,
        has_row_names,
        [header, *rows[own]],
        [*spread[own][:-1], levels[-1]] if len(levels) > 1 else (),
    )


def _are_grouped(upper: GridRow, lower: GridRow, spans: dict[int, list[range]]) -> bool:
    """Whether a merged cell stands over several names. Alone and at the left, it is a title."""
    left = next(position for position, cell in enumerate(lower.cells) if cell)
    is_title = upper.n_filled == 1 and any(upper.cells[: left + 1])
    are_names = all(map(_YEAR_NAME.fullmatch, filter(is_value, lower.cells)))
    below = (lower.cells[span.start : span.stop] for span in spans.get(upper.line, ()))
    is_over_several = lower.line == upper.line + 1 and any(sum(map(bool, c)) > 1 for c in below)
    return is_over_several and are_names and not is_title


def _spread(row: GridRow, spans: dict[int, list[range]]) -> GridRow:
    """The row, with a merged cell in each of its columns."""
    cells = row.cells.copy()
    for span in spans.get(row.line, ()):
        for position in range(span.start, min(span.stop, len(cells))):
            cells[position] = cells[span.start]
    return row._replace(cells=cells)


def _joined_names(levels: list[GridRow]) -> GridRow:
    columns = zip(*(level.cells for level in levels), strict=True)
    names = [" ".join(filter(None, dict.fromkeys(parts))) for parts in columns]
    return GridRow(levels[-1].line, names)


def _stacks(rows: list[GridRow], top: int, bottom: int) -> Iterator[tuple[list[GridRow], GridRow]]:
    """The ways to add rows to the names, fewest first, each with the row below it."""
    for added in range(_MAX_FURTHER_ROWS + 2):
        for above in range(min(added, top) + 1):
            start, stop = top - above, bottom + 1 + added - above
            if stop < len(rows) and _is_stack(rows[start:stop]):
                yield rows[start:stop], rows[stop]


def _is_stack(rows: list[GridRow]) -> bool:
    are_adjacent = rows[-1].line - rows[0].line == len(rows) - 1
    return are_adjacent and len({len(row.cells) for row in rows}) == 1


def _repeats_a_name(cells: list[str]) -> bool:
    names = list(filter(None, cells))
    return len(set(names)) < len(names)


def _pandas_levels(rows: list[GridRow], top: int, bottom: int) -> list[GridRow]:
    """Pandas writes a row for each level of the names, and then one with just the index's name."""
    found: list[GridRow] = []
    for (*levels, index), _ in _stacks(rows, top, bottom):
        n = index.n_filled
        if len(levels) < 2 or any(index.cells[n:]) or any(map(is_value, index.cells)):
            continue
        upper, lower = levels[0].cells, levels[-1].cells
        is_units = bool(upper[0]) and not lower[0]
        if is_units or not (upper[n:] and all(upper[n:])):
            continue
        # The levels' own names stand in the index's columns, and are no part of its name.
        names = [level._replace(cells=[""] * n + level.cells[n:]) for level in levels]
        are_levels = all(_is_level(level.cells[n:], upper[n:]) for level in levels)
        if are_levels and not _repeats_a_name(_joined_names(names).cells):
            found = [*names, index]
    return found


def _is_level(cells: list[str], groups: list[str]) -> bool:
    """Words; or values that are no row of data, as they are years or recur in every group."""
    if not any(map(is_value, cells)):
        return any(cell.lower() not in NO_VALUE for cell in cells)
    n_groups = len(set(groups))
    recur = n_groups > 1 and len(set(cells)) * n_groups == len(cells)
    return _repeats_a_name(groups) and (recur or all(map(_YEAR_NAME.fullmatch, cells)))


def _are_groups(cells: list[str]) -> bool:
    """Several words that fill a row and repeat, as no title's do."""
    is_full = all(cells[1:]) and not any(map(is_value, cells))
    return is_full and 1 < len(set(cells) - {""}) < len([*filter(None, cells)])


def _distinct_levels(rows: list[GridRow], top: int, bottom: int) -> list[GridRow]:
    """If names repeat, the rows that tell them apart. A CSV file leaves a merged cell blank."""
    if top and _is_stack(stack := rows[top - 1 : bottom + 1]) and _are_groups(stack[0].cells):
        return stack
    names = _joined_names(rows[top : bottom + 1]).cells
    under = rows[bottom + 1].cells if bottom + 1 < len(rows) else []
    has_gaps = any(
        left and cell and not name
        for (left, name), cell in zip(pairwise(names), under[1:], strict=False)
    )
    could_be_merged = has_gaps and _repeats_a_name(under)
    if not (_repeats_a_name(names) or could_be_merged):
        return []
    for (*upper, lower), below in _stacks(rows, top, bottom):
        values = [cell for row in (*upper, lower) for cell in row.cells if is_value(cell)]
        are_years = all(map(_YEAR_NAME.fullmatch, values))
        if values and (not are_years or any(map(_YEAR_NAME.fullmatch, below.cells))):
            continue
        filled = [
            row._replace(cells=list(accumulate(row.cells, lambda left, cell: cell or left)))
            for row in upper
        ]
        if upper and not _repeats_a_name(_joined_names([*filled, lower]).cells):
            return [*filled, lower]
    return []


def _has_row_names(header: GridRow, start: list[GridRow], separator: str | None) -> bool:
    """Every row has one cell more than the header, and begins with a label of its own."""
    rows = [row.cells for row in start if not is_comment(row.cells[0])]
    if len(rows) < 2 or any(len(cells) != len(header.cells) + 1 for cells in rows):
        return False
    labels = [cells[0] for cells in rows]
    if len(set(labels) - {""}) < len(rows) or not all(cells[-1] for cells in rows):
        return False
    if not any(map(is_value, labels)):
        return True
    could_be_decimals = separator == "," and all(cells[1].isdigit() for cells in rows)
    return bool(rising_steps(labels)) and not could_be_decimals


def _check_is_no_short_header(title: GridRow, first: GridRow) -> None:
    """Decimal commas between commas double the cells, and the names then look like a title."""
    is_plain = not (is_comment(title.cells[0]) or title.cells[0].endswith(":"))
    if is_plain and title.n_filled > 1 and first.line == title.line + 1:
        raise TableError(
            f"This could be a title, or {title.n_filled} names for {len(first.cells)} columns.",
            "Give every column a name, and quote a cell that holds the separator; or use "
            "{} if there are no names.",
            _NO_NAMES,
            line=title.line,
        )


def _first_rows(blocks: Iterator[CellBlock], first_line: int) -> list[GridRow]:
    rows: list[GridRow] = []
    for block in blocks:
        wanted = max(min(_HEAD_ROWS, _HEAD_CELLS // len(block.columns)), 10)
        block = block.take((block.lines >= first_line) & ~block.is_blank())
        rows += block.take(slice(wanted)).rows()
        if len(rows) >= wanted:
            return rows[:wanted]
    return rows


class _TableHead:
    """The first rows. Names are words where the rows further down have values."""

    def __init__(self, rows: list[GridRow], na: tuple[str, ...]) -> None:
        self.rows = rows
        self._empty = {*NO_VALUE, *(word.strip().lower() for word in na)}
        plain = [row for row in rows if not is_comment(row.cells[0])] or rows
        # One long title does not count, even if it recurs where files were joined.
        widest = sorted({tuple(row.cells): row.n_filled for row in plain}.values())[-2:][0]
        wide = [row for row in plain if 2 * row.n_filled > widest]
        self.typical = wide[len(wide) // 2 :]
        self._n_typical = median_high([row.n_filled for row in self.typical])
        votes: dict[int, list[bool]] = {}
        width = median_high([len(row.cells) for row in self.typical])
        for row in self.typical:
            for position, cell in enumerate(row.cells[:width]):
                if cell.lower() not in self._empty:
                    votes.setdefault(position, []).append(is_value(cell))
        self.value_columns = frozenset(p for p, vote in votes.items() if 2 * sum(vote) >= len(vote))

    def find_header(self) -> GridRow | None:
        if not self.value_columns:
            plain = [row for row in self.rows if not is_comment(row.cells[0])]
            most = max([row.n_filled for row in plain], default=0)
            first = next((row for row in plain if 2 * row.n_filled > most), self.rows[-1])
            return self._unless_data(first)
        above = list(takewhile(lambda row: not self._is_data(row), self.rows))
        candidates = [row for row in above if self._could_be_names(row)]
        candidates = [row for row in candidates if not self._is_marked(row)] or candidates[:1]
        candidates = [row for row in candidates if not is_comment(row.cells[0])] or [
            # NumPy writes its header as a comment.
            row
            for row in candidates[-1:]
            if len(row.cells) == len(self.typical[0].cells)
        ]
        if not candidates:
            return self._as_numbered(self.rows[len(above)]) if len(above) < len(self.rows) else None
        most = max(len(set(self._words(row))) for row in candidates)
        *others, header = [row for row in candidates if len(set(self._words(row))) == most]
        others = [row for row in others if not self._overhangs(row)]
        while others and (others[-1].line == header.line - 1 or self._is_bracketed(header)):
            header = others.pop()  # the lower one holds units
        if self._unless_data(header) is None:
            return None
        self._check_is_mostly_words(header)
        return header

    def units(self, below: list[GridRow], header: GridRow) -> list[GridRow]:
        """The rows of words under the names, if one of them is clearly of units."""
        rows = list(takewhile(self._is_wording, below[:_MAX_FURTHER_ROWS]))
        return rows if any(self._is_units(row, header) for row in rows) else []

    def is_title(self, row: GridRow) -> bool:
        is_narrow = 2 * row.n_filled <= self._n_typical
        is_text = not any(map(is_value, row.cells))
        return is_comment(row.cells[0]) or (is_narrow and is_text and not self._has_gaps(row))

    def _is_wording(self, row: GridRow) -> bool:
        if is_comment(row.cells[0]) or any(map(is_value, row.cells)) or self._is_marked(row):
            return False
        return bool(self._words(row)) or set(row.cells) - {""} == {"-"}

    def _is_units(self, row: GridRow, header: GridRow) -> bool:
        """Brackets, or words where all columns of values, or if short most, should have a value."""
        pairs = zip_longest(row.cells, header.cells, fillvalue="")  # a name may be merged over both
        row = row._replace(cells=["" if cell == name else cell for cell, name in pairs])
        words = self._words(row)
        if set(row.cells) - {""} == {"-"}:  # nothing has a unit
            return True
        if not words:
            return False
        is_short = max(map(len, words)) <= _MAX_UNIT_LENGTH
        n_units = len(words) + row.cells.count("-")
        is_full = n_units > 1 and n_units * (2 if is_short else 1) >= len(self.value_columns)
        return self._is_bracketed(row) or is_full

    def _is_marked(self, row: GridRow) -> bool:
        """Whether it has, in place of values, only limits such as <5 and words of the data."""
        columns = self.value_columns or {p for p, cell in enumerate(row.cells) if _is_limit(cell)}
        words = [
            cell
            for position, cell in enumerate(row.cells)
            if position in columns and cell.lower() not in self._empty and not is_value(cell)
        ]
        return bool(words) and all(_is_limit(word) or word in self._marks for word in words)

    @cached_property
    def _marks(self) -> set[str]:
        """Words such as ND, which stand for a value in rows that have mostly values."""
        below = dropwhile(lambda row: not self._is_data(row), self.rows)
        data = (row for row in below if len(self._values(row)) >= len(self._words(row)))
        return {word for row in data for word in self._words(row)}

    def _unless_data(self, row: GridRow) -> GridRow | None:
        """Limits are names in a table by age, and data in a laboratory's."""
        values = self._values(row)
        if not self._is_marked(row) or rising_steps(values):
            return row
        below = [other.cells for other in self.rows if other.line > row.line]
        is_like_the_rest = any(
            (_is_limit(cell) and _is_limit(other)) or (cell and cell == other)
            for cells in below
            if cells != row.cells
            for cell, other in zip(row.cells, cells, strict=False)
        )
        if values or is_like_the_rest:
            return None
        raise _unsure(row)

    def _overhangs(self, row: GridRow) -> bool:
        """A logger's first line has cells of its own, past the last column of the table."""
        data = [other.cells for other in self.typical if self._is_data(other)] or [row.cells]
        longest = max(map(len, data))
        last = max(place for cells in data for place, cell in enumerate(cells, 1) if cell)
        return any(row.cells[longest:]) or any(map(is_value, row.cells[last:]))

    def _has_gaps(self, row: GridRow) -> bool:
        """Data whose values are all empty. A title would start at the left, and be no level."""
        usual = self.typical[-1].cells
        left = next(position for position, cell in enumerate(usual) if cell)
        if len(row.cells) != len(usual) or self._words(row) or any(row.cells[:left]):
            return False
        below = (other.cells[left : left + 1] for other in self.typical)
        return not row.cells[left] or [row.cells[left]] in below

    def _is_bracketed(self, row: GridRow) -> bool:
        return all(map(_UNIT_IN_BRACKETS.fullmatch, self._words(row)))

    def _in_value_columns(self, row: GridRow) -> list[str]:
        cells = (cell for position, cell in enumerate(row.cells) if position in self.value_columns)
        return [cell for cell in cells if cell.lower() not in self._empty]

    def _words(self, row: GridRow) -> list[str]:
        return [cell for cell in self._in_value_columns(row) if not is_value(cell)]

    def _values(self, row: GridRow) -> list[str]:
        return [cell for cell in self._in_value_columns(row) if is_value(cell)]

    def _is_wide(self, row: GridRow) -> bool:
        """A label and its value, as in `Date:,2020-04-03`, are part of the title."""
        is_label = row.cells[0].endswith(":") and row.n_filled <= 2
        return 2 * (row.n_filled + (not row.cells[0])) > self._n_typical and not is_label

    def _is_data(self, row: GridRow) -> bool:
        if is_comment(row.cells[0]) or len(row.cells) < max(self.value_columns):
            return False
        return self._is_wide(row) and bool(self._values(row)) and not self._words(row)

    def _could_be_names(self, row: GridRow) -> bool:
        return self._is_wide(row) and bool(self._words(row))

    def _check_is_mostly_words(self, row: GridRow) -> None:
        """Else it may be a row of data with a stray word. Names such as years go upwards."""
        values = self._values(row)
        if len(values) >= len(self._words(row)) and not rising_steps(values):
            raise _unsure(row)

    def _as_numbered(self, row: GridRow) -> GridRow | None:
        """Names such as 0, 1, 2 or 2019, 2020 look like data, but not like the rows below.

        Years beside words are names. Of other such rows, only the user can say.
        """
        values, others = self._values(row), [other for other in self.typical if other != row]
        below = [cell for other in others for cell in self._values(other)]
        if _are_years(row) and not all(map(is_value, filter(None, row.cells))):
            is_unlike = len(values) > 2 or not any(map(_YEAR_NAME.fullmatch, below))
            if below and is_unlike and not any(map(_are_years, others)):
                return row
        could_be_names = rising_steps(values) == {1} and (_are_years(row) or len(values) > 2)
        if could_be_names and not all(cell.isdigit() for cell in below):
            raise _unsure(row)
        return None


def _is_limit(cell: str) -> bool:
    limits = Limits.of(cell)
    return limits is not None and all(map(is_value, filter(None, [limits.low, limits.high])))


def _are_years(row: GridRow) -> bool:
    """Whether its values are years that rise or fall, in even steps unless there are many."""
    years = [cell for cell in row.cells if is_value(cell)]
    steps = rising_steps(years) or rising_steps(years[::-1])
    is_series = steps in ({1}, {5}, {10}) or (bool(steps) and len(years) > 3)
    return is_series and all(map(_YEAR_NAME.fullmatch, years))


def rising_steps(cells: list[str]) -> set[int]:
    """The steps between whole numbers that rise; none if they are anything else."""
    if not all(cell.isdecimal() and is_value(cell) for cell in cells):
        return set()
    steps = {int(after) - int(before) for before, after in pairwise(cells)}
    return steps if all(step > 0 for step in steps) else set()


def _unsure(row: GridRow) -> TableError:
    remedy = "Use {} if it holds the names, or {} if there are none."
    return TableError(
        "This could be the names or a row of data.",
        remedy,
        Option("header_line", str(row.line)),
        _NO_NAMES,
        line=row.line,
    )

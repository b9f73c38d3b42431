"""Telling names, units and titles from data, among a table's first rows."""

import re
from itertools import pairwise, takewhile, zip_longest
from statistics import median_high

from densreg.io.tables.blocks import GridRow
from densreg.io.tables.errors import Option, TableError
from densreg.io.tables.spelling import NO_VALUE, is_comment, is_value

_MAX_UNIT_LENGTH = 16
_UNIT_IN_BRACKETS = re.compile(r"\[.*\]|\(.*\)")
_YEAR_NAME = re.compile("(1[89]|20)[0-9]{2}|2100")
NO_NAMES = Option("header_line", "0")


class TableHead:
    """The first rows. Names are words where the rows further down have values."""

    def __init__(self, rows: list[GridRow], na: tuple[str, ...]) -> None:
        self.rows = rows
        self._empty = {*NO_VALUE, *(word.strip().lower() for word in na)}
        plain = [row for row in rows if not is_comment(row.cells[0])] or rows
        widest = sorted([row.n_filled for row in plain])[-2:][0]  # one long title does not count
        wide = [row for row in plain if 2 * row.n_filled > widest]
        self.typical = wide[len(wide) // 2 :]
        self._n_typical = median_high([row.n_filled for row in self.typical])
        votes: dict[int, list[bool]] = {}
        for row in self.typical:
            for position, cell in enumerate(row.cells):
                if cell.lower() not in self._empty:
                    votes.setdefault(position, []).append(is_value(cell))
        self.value_columns = frozenset(p for p, vote in votes.items() if 2 * sum(vote) >= len(vote))

    def find_header(self) -> GridRow | None:
        if not self.value_columns:
            plain = [row for row in self.rows if not is_comment(row.cells[0])]
            most = max([row.n_filled for row in plain], default=0)
            return next((row for row in plain if 2 * row.n_filled > most), self.rows[-1])
        above = list(takewhile(lambda row: not self._is_data(row), self.rows))
        candidates = [row for row in above if self._could_be_names(row)]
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
        while others and (others[-1].line == header.line - 1 or self._is_bracketed(header)):
            header = others.pop()  # the lower one holds units
        self._check_is_mostly_words(header)
        return header

    def is_title(self, row: GridRow) -> bool:
        is_narrow = 2 * row.n_filled <= self._n_typical
        is_text = not any(map(is_value, row.cells))
        return is_comment(row.cells[0]) or (is_narrow and is_text and not self._has_gaps(row))

    def is_units(self, row: GridRow, header: GridRow) -> bool:
        """Brackets, or short words where most columns of values should have a value."""
        pairs = zip_longest(row.cells, header.cells, fillvalue="")  # a name may be merged over both
        row = row._replace(cells=["" if cell == name else cell for cell, name in pairs])
        words = self._words(row)
        if set(row.cells) - {""} == {"-"}:  # nothing has a unit
            return True
        if not words or any(map(is_value, row.cells)) or is_comment(row.cells[0]):
            return False
        is_short = max(map(len, words)) <= _MAX_UNIT_LENGTH
        n_units = len(words) + row.cells.count("-")
        is_full = n_units > 1 and 2 * n_units >= len(self.value_columns)
        return self._is_bracketed(row) or (is_short and is_full)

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
        NO_NAMES,
        line=row.line,
    )

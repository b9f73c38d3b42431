"""How a line of text falls into cells, and which separator a file uses."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress

from densreg.io.tables import limits
from densreg.io.tables.blocks import GridRow
from densreg.io.tables.errors import TableError
from densreg.io.tables.spelling import is_comment, is_date, is_value

SEPARATOR_NAMES = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_QUOTED = r'(?:[^"]++|"")*+'


class Splitter:
    """Splits lines as RFC 4180 does, keeping a row whose quote is still open for the next call.

    Unlike the csv module, it tells a line break in a cell from a quote that was left open, which
    would swallow the rows below it.
    """

    def __init__(self, separator: str) -> None:
        self.separator = separator
        mark = re.escape(separator)
        gap = " +" if separator == " " else mark
        self._cell = re.compile(rf'(?: *+"({_QUOTED})")?([^{mark}]*+){gap}')
        self._closed = re.compile(rf'(?:(?: *+"{_QUOTED}"|(?! *+"))[^{mark}]*+{gap})*+')
        self._open: list[str] = []
        self._start = self._length = 0

    def is_plain(self, text: str) -> bool:
        """Whether Arrow's reader, if it finds a row on each line, finds the same cells."""
        if self.separator == " ":
            uneven = text.startswith(" ") or any(gap in text for gap in ("  ", "\n ", " \n", "# "))
        else:
            uneven = ' "' in text and self._has_padded_quote(text)
        last_line = text.rstrip("\n").rpartition("\n")[2]
        return not (self._open or uneven) and self._is_closed(last_line)

    def rows(self, lines: Iterable[str], first_line: int) -> Iterator[GridRow]:
        for number, line in enumerate(lines, first_line):
            if self._open:
                self._open.append(line)
                self._length += len(line) + 1
                limits.check_line(self._length, self._start)
                if self._is_closed(f'"{line}'):
                    text, self._open = "\n".join(self._open), []
                    yield GridRow(self._start, self._split(text))
            elif '"' not in line or self._is_closed(line):
                if line:
                    yield GridRow(number, self._split(line))
            elif is_comment(line):
                yield GridRow(number, [line])
            else:
                self._open, self._start, self._length = [line], number, len(line)

    def finish(self) -> None:
        if self._open:
            raise self._unclosed()

    def _has_padded_quote(self, text: str) -> bool:
        return bool(re.search(rf'(?:^|[\n{re.escape(self.separator)}]) ++"', text))

    def _is_closed(self, line: str) -> bool:
        return bool(self._closed.fullmatch(line + self.separator))

    def _split(self, text: str) -> list[str]:
        if self.separator == " ":
            text = text.strip(" ")
        elif '"' not in text:
            return text.split(self.separator)
        parts = self._cell.findall(text + self.separator)
        if "\n" in text and any("\n" in inside and after.strip() for inside, after in parts):
            raise self._unclosed()
        cells = [inside.replace('""', '"') + after for inside, after in parts]
        if self.separator == " " and is_comment(text):  # its mark is no cell of its own
            cells[:2] = [" ".join(cells[:2])]
        return cells

    def _unclosed(self) -> TableError:
        return TableError(
            'A quote (") opens a cell here and is not closed.',
            "Close or remove it.",
            line=self._start,
        )


def find_separator(lines: list[str]) -> str:
    """The separator that makes most sense of a file's first lines."""
    lines = [line for line in lines if line.strip() and not is_comment(line)]
    splits = {separator: _split_all(lines, separator) for separator in SEPARATOR_NAMES}
    spaced = splits.pop(" ")
    usable = [separator for separator, rows in splits.items() if _width(rows) > 1]
    if usable in ([], [","]):
        commas_are_decimal = all(is_value(cell) for row in spaced for cell in row if "," in cell)
        if (commas_are_decimal or not usable) and _is_spaced(spaced, lines):
            return " "
        if _is_one_column(lines):
            return ";"
    return max(usable, key=lambda separator: _merit(splits[separator]), default=",")


def _split_all(lines: list[str], separator: str) -> list[list[str]]:
    rows = []
    with suppress(TableError):  # the wrong separator misplaces quotes
        for row in Splitter(separator).rows(lines, 1):
            rows.append([cell.strip() for cell in row.cells])
    return rows


def _width(rows: list[list[str]]) -> int:
    """The commonest width above 1, so that titles do not outvote a short table."""
    counts = Counter(len(row) for row in rows)
    if counts[1] > 0.9 * len(rows):
        return 1
    widths = [width for width in counts if width > 1]
    return max(widths, key=lambda width: (counts[width], width), default=1)


def _merit(rows: list[list[str]]) -> tuple[bool, int, int]:
    """Names above values; then the most text that is values; then the most rows of one width."""
    width = _width(rows)
    even = [row for row in rows if len(row) == width]
    in_values = sum(len(cell) for row in even for cell in row if is_value(cell))
    has_names = not any(is_value(cell) or re.search("[\t;|]", cell) for cell in even[0])
    return has_names and in_values > 0, in_values, len(even)


def _is_spaced(rows: list[list[str]], lines: list[str]) -> bool:
    """Spaces also occur inside cells, so they must give every row of values the same width."""
    width = _width(rows)
    if width == 1 or is_date(lines[-1].strip()):
        return False
    even = [row for row in rows if len(row) == width]
    under_one_name = len(rows[0]) == 1 and any(map(is_value, even[0]))
    return len(even) > len(rows) / 2 and any(map(is_value, even[-1])) and not under_one_name


def _is_one_column(lines: list[str]) -> bool:
    """Numbers with decimal commas, under one name or beside numbers without any."""
    if not lines or not all(is_value(line.strip()) for line in lines[1:]):
        return False
    return "," not in lines[0] or (is_value(lines[0]) and any("," not in line for line in lines))

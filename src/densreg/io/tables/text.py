"""Tables in text files: CSV and its kin, and Weka's ARFF.

Arrow reads the regular stretches of either, and plain Python the rest.
"""

import datetime
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from densreg._typing import CATEGORY, DATE
from densreg._wording import counted
from densreg.io.tables import sources
from densreg.io.tables.cells import (
    CellBlock,
    Grid,
    GridRow,
    blocks_of,
    is_comment,
    is_date,
    is_value,
    stripped,
)
from densreg.io.tables.options import ReadOptions, TableError, is_separator
from densreg.io.tables.sources import Passage, Source, passages

_SEPARATOR_NAMES = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_QUOTED = r'(?:[^"]++|"")*+'
_SAMPLE_LINES, _SAMPLE_CHARACTERS = 300, 100_000
_SEP_LINE = re.compile(r'"?sep=(.)"?[,;\t ]*\n', re.IGNORECASE)


def text_grid(source: Source, options: ReadOptions) -> Grid:
    encoding = options.encoding or sources.find_encoding(source)
    start = next(passages(source, encoding), Passage(1, "", 1.0)).text
    if _ARFF_START.match(start):
        grid = _arff_grid(source, encoding)
    else:
        grid = _delimited_grid(source, encoding, options, _SEP_LINE.match(start))
    if encoding in ("UTF-8", options.encoding):
        return grid
    return replace(grid, notes=[f"Read the text as {encoding}.", *grid.notes])


def _delimited_grid(
    source: Source, encoding: str, options: ReadOptions, declared: re.Match[str] | None
) -> Grid:
    """`declared` is the file's first line, if that names the separator."""
    separator = options.separator_character
    if separator is None and declared and is_separator(declared[1]):
        separator = declared[1]
    notes = []
    if separator is None:
        sample = _sample(source, encoding, options.header_line or 1)
        separator = _find_separator(sample)
        if separator != "," and any(separator in line for line in sample):
            notes.append(f"Cells are separated by {_SEPARATOR_NAMES[separator]}.")

    def blocks() -> Iterator[CellBlock]:
        splitter = _Splitter(separator)
        for passage in passages(source, encoding):
            if declared and passage.first_line == 1:
                passage = passage._replace(text=passage.text[declared.end() - 1 :])
            if splitter.is_plain(passage.text) and (block := _regular_block(passage, separator)):
                yield block
            else:
                rows = splitter.rows(passage.text[:-1].split("\n"), passage.first_line)
                yield from blocks_of(rows, passage.progress)
        splitter.finish()

    return Grid(blocks, notes, separator)


def _regular_block(passage: Passage, separator: str) -> CellBlock | None:
    """The cells, if each filled line is one row and all are equally long."""
    first = passage.text.lstrip("\n").partition("\n")[0]
    rows = list(_Splitter(separator).rows([first], passage.first_line))
    if not rows:
        return None
    width = len(rows[0].cells)
    sources.check_columns(width, passage.first_line)
    names = [str(position) for position in range(width)]
    data = passage.text.encode(errors="replace")
    try:
        table = csv.read_csv(
            pa.BufferReader(data),
            csv.ReadOptions(column_names=names, use_threads=False, block_size=len(data) + 1),
            csv.ParseOptions(delimiter=separator, newlines_in_values=True),
            csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
        )
    except pa.ArrowInvalid:
        return None
    ends = np.flatnonzero(np.frombuffer(data, np.uint8) == ord("\n"))
    lines = passage.first_line + np.flatnonzero(np.diff(ends, prepend=-1) > 1)  # not blank ones
    if len(table) != len(lines):
        return None
    columns = [column.combine_chunks() for column in table.columns]
    return CellBlock(lines, np.full(len(table), width), columns, passage.progress)


def _sample(source: Source, encoding: str, first_line: int) -> list[str]:
    lines = (line for part in passages(source, encoding) for line in part.text[:-1].split("\n"))
    sample: list[str] = []
    length = 0
    for number, line in enumerate(lines, 1):
        if number >= first_line and line:
            sample.append(line)
            length += len(line)
        if len(sample) == _SAMPLE_LINES or (length > _SAMPLE_CHARACTERS and len(sample) > 3):
            break
    return sample


class _Splitter:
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
                sources.check_line(self._length, self._start)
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


def _find_separator(lines: list[str]) -> str:
    """The separator that makes most sense of a file's first lines."""
    lines = [line for line in lines if line.strip() and not is_comment(line)]
    splits = {separator: _split_all(lines, separator) for separator in _SEPARATOR_NAMES}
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
        for row in _Splitter(separator).rows(lines, 1):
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


_ARFF_TOKEN = re.compile(r"""'(?:[^'\\]|\\.)*+'|"(?:[^"\\]|\\.)*+"|%.*|[{},]|[^\s{},%]+""")
_ARFF_START = re.compile(r"(?:\s*+%.*+)*+\s*+@relation\s", re.IGNORECASE)
_JAVA_FIELD = re.compile(r"'([^']*)'|([A-Za-z])\2*|%")
_DIRECTIVES = {"yy": "%y", "MMM": "%b", "MMMM": "%B", "EEEE": "%A", "%": "%%"} | {
    letter: f"%{code}" for letter, code in zip("yMdDHhmsSaEzZX", "YmdjHIMSfpaZzz", strict=True)
}


class _Attribute(NamedTuple):
    name: str
    kind: str | None = None
    zero: str = "0"
    """What a sparse row means by leaving it out."""
    date_format: str | None = None


def _arff_grid(source: Source, encoding: str) -> Grid:
    """Declared attributes above dense or sparse rows, each with an optional weight."""
    attributes, data_line = _declarations(source, encoding)
    zeros = [attribute.zero for attribute in attributes]
    weighted = any(
        _without_weight(tokens)[1]
        for passage in passages(source, encoding)
        if "{" in passage.text
        for _, tokens in _arff_lines(passage, data_line)
    )

    def blocks() -> Iterator[CellBlock]:
        for passage in passages(source, encoding):
            is_plain = passage.first_line > data_line and not re.search("['\"%{]", passage.text)
            block = _regular_block(passage, ",") if is_plain and not weighted else None
            if block and len(block.columns) == len(attributes):
                cells = map(stripped, block.columns)
                yield replace(block, columns=[pc.if_else(pc.equal(c, "?"), "", c) for c in cells])
            else:
                rows = (
                    _arff_row(*line, zeros, weighted) for line in _arff_lines(passage, data_line)
                )
                yield from blocks_of(rows, passage.progress)

    return Grid(
        blocks,
        separator=",",
        names=[attribute.name for attribute in attributes],
        kinds={p: each.kind for p, each in enumerate(attributes) if each.kind},
        date_formats={p: each.date_format for p, each in enumerate(attributes) if each.date_format},
        weighted=weighted,
    )


def _arff_lines(passage: Passage, after: int = 0) -> Iterator[tuple[int, list[str]]]:
    for number, line in enumerate(passage.text.split("\n"), passage.first_line):
        tokens = [token for token in _ARFF_TOKEN.findall(line) if token[0] != "%"]
        if tokens and number > after:
            yield number, tokens


def _declarations(source: Source, encoding: str) -> tuple[list[_Attribute], int]:
    attributes: list[_Attribute] = []
    for passage in passages(source, encoding):
        for number, (keyword, *tokens) in _arff_lines(passage):
            if keyword.lower() == "@attribute" and tokens:
                attributes.append(_attribute(number, *map(_unquoted, tokens)))
                sources.check_columns(len(attributes), number)
            elif attributes and keyword.lower() == "@data":
                return attributes, number
    raise TableError(
        "This ARFF file lacks its @attribute lines or its @data line.", "Export it again."
    )


def _attribute(line: int, name: str, kind: str = "", *details: str) -> _Attribute:
    match kind.lower():
        case "{":
            return _Attribute(name, CATEGORY, details[0] if details else "")
        case "string":
            return _Attribute(name, CATEGORY, "")
        case "date":
            spelling = _JAVA_FIELD.sub(_directive, " ".join(details)) or None
            zero = datetime.datetime.fromtimestamp(0, datetime.UTC).strftime(spelling or "%Y-%m-%d")
            return _Attribute(name, DATE, zero, spelling)
        case "relational":
            raise TableError("A relational attribute cannot be read.", "Flatten it.", line=line)
    return _Attribute(name)


def _directive(field: re.Match[str]) -> str:
    """A field of Java's SimpleDateFormat, as strptime spells it."""
    if field[1] is not None:
        return field[1].replace("%", "%%") or "'"
    return _DIRECTIVES.get(field[0][:4]) or _DIRECTIVES.get(field[0][0], field[0])


def _without_weight(tokens: list[str]) -> tuple[list[str], str]:
    if len(tokens) > 3 and (tokens[-3], tokens[-1]) == ("{", "}"):
        return tokens[: -4 if tokens[-4] == "," else -3], tokens[-2]
    return tokens, ""


def _arff_row(line: int, tokens: list[str], zeros: list[str], weighted: bool) -> GridRow:
    tokens, weight = _without_weight(tokens)
    cells = [token for token in tokens if token != ","]
    if tokens[:1] == ["{"]:
        cells = _dense(line, cells, zeros)
    elif len(cells) - 1 != tokens.count(",") == len(zeros) - 1:  # gaps, or spaces without quotes
        joined = " ".join("\n" if token == "," else token for token in tokens)
        cells = [cell.strip() for cell in joined.split("\n")]
    if len(cells) != len(zeros):
        raise TableError(
            f"This row has {counted(len(cells), 'cell')} for {counted(len(zeros), 'attribute')}.",
            "Correct the row.",
            line=line,
        )
    cells = ["" if cell == "?" else _unquoted(cell) for cell in cells]
    return GridRow(line, cells + [weight or "1"] * weighted)


def _dense(line: int, tokens: list[str], zeros: list[str]) -> list[str]:
    cells, pairs = zeros.copy(), tokens[1:-1]
    positions = [int(p) for p in pairs[::2] if p.isdecimal() and len(p) < 10]
    are_distinct = 2 * len(set(positions)) == len(pairs)
    if tokens[-1] != "}" or not are_distinct or max(positions, default=0) >= len(cells):
        remedy = f"Write pairs of a position, from 0 to {len(cells) - 1}, and a value."
        raise TableError("This sparse row cannot be read.", remedy, line=line)
    for position, cell in zip(positions, pairs[1::2], strict=True):
        cells[position] = cell
    return cells


def _unquoted(cell: str) -> str:
    is_quoted = len(cell) > 1 and cell[0] == cell[-1] and cell[0] in "'\""
    return re.sub(r"""\\(['"\\%])""", r"\1", cell[1:-1]) if is_quoted else cell

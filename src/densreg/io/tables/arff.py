"""Weka's ARFF: declared attributes above dense or sparse rows, each with an optional weight."""

import datetime
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import pyarrow.compute as pc

from densreg._wording import counted
from densreg.io.tables import limits
from densreg.io.tables.arrays import stripped
from densreg.io.tables.blocks import CATEGORY, DATE, CellBlock, Grid, GridRow, blocks_of
from densreg.io.tables.delimited import regular_block
from densreg.io.tables.encoding import Passage, passages
from densreg.io.tables.errors import TableError
from densreg.io.tables.sources import Source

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


def is_arff(source: Source, encoding: str) -> bool:
    start = next(passages(source, encoding), None)
    return start is not None and bool(_ARFF_START.match(start.text))


def arff_grid(source: Source, encoding: str) -> Grid:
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
            block = regular_block(passage, ",") if is_plain and not weighted else None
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
                limits.check_columns(len(attributes), number)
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

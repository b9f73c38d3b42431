"""Weka's ARFF: declared names above comma-separated rows, with its own quotes and comments."""

import re
from collections.abc import Iterator
from dataclasses import replace

import pyarrow.compute as pc

from densreg.io.tables import limits
from densreg.io.tables.blocks import CellBlock, Grid, Row, blocks_of, stripped
from densreg.io.tables.delimited import regular_block
from densreg.io.tables.encoding import Passage, passages
from densreg.io.tables.errors import TableError, counted
from densreg.io.tables.sources import Source

_QUOTED = r"""'(?:[^'\\]|\\.)*+'|"(?:[^"\\]|\\.)*+\""""
_ATTRIBUTE = re.compile(rf"@attribute\s++({_QUOTED}|[^\s{{]++)\s*+(.*)", re.IGNORECASE)
_CELL = re.compile(rf"\s*+((?:{_QUOTED})?[^,]*+),")
_START = re.compile(r"(?:\s*+%.*+)*+\s*+@relation\s", re.IGNORECASE)


def is_arff(source: Source, encoding: str) -> bool:
    start = next(passages(source, encoding), None)
    return start is not None and bool(_START.match(start.text))


def arff_grid(source: Source, encoding: str) -> Grid:
    names, categorical, data_line = _declarations(source, encoding)

    def blocks() -> Iterator[CellBlock]:
        for passage in passages(source, encoding):
            is_plain = passage.first_line > data_line and not re.search("['\"%{]", passage.text)
            block = regular_block(passage, ",") if is_plain else None
            if block and len(block.columns) == len(names):
                cells = map(stripped, block.columns)
                yield replace(block, columns=[pc.if_else(pc.equal(c, "?"), "", c) for c in cells])
            else:
                rows = (_row(*line, len(names)) for line in _lines(passage) if line[0] > data_line)
                yield from blocks_of(rows, passage.progress)

    return Grid(blocks, separator=",", names=names, categorical=frozenset(categorical))


def _lines(passage: Passage) -> Iterator[tuple[int, str]]:
    for number, line in enumerate(map(str.strip, passage.text.split("\n")), passage.first_line):
        if line and not line.startswith("%"):
            yield number, line


def _declarations(source: Source, encoding: str) -> tuple[list[str], set[int], int]:
    names: list[str] = []
    categorical = set()
    for passage in passages(source, encoding):
        for number, line in _lines(passage):
            if attribute := _ATTRIBUTE.match(line):
                if attribute[2].startswith("{"):
                    categorical.add(len(names))
                names.append(_unquoted(attribute[1]))
                limits.check_columns(len(names), number)
            elif names and line.lower().startswith("@data"):
                return names, categorical, number
    raise TableError(
        "This ARFF file lacks its @attribute lines or its @data line.", "Export it again."
    )


def _row(number: int, line: str, width: int) -> Row:
    if line.startswith("{"):
        raise TableError(
            "Sparse ARFF cannot be read.", "Save it as dense ARFF or CSV.", line=number
        )
    cells = [cell.strip() for cell in _CELL.findall(f"{line},")]
    if len(cells) != width:
        raise TableError(
            f"This row has {counted(len(cells), 'cell')} for {counted(width, 'attribute')}.",
            "Correct the row.",
            line=number,
        )
    return Row(number, ["" if cell == "?" else _unquoted(cell) for cell in cells])


def _unquoted(cell: str) -> str:
    is_quoted = len(cell) > 1 and cell[0] == cell[-1] and cell[0] in "'\""
    return re.sub(r"""\\(['"\\%])""", r"\1", cell[1:-1]) if is_quoted else cell

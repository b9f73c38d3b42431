"""CSV, TSV and their kin. Arrow reads the regular stretches, and `Splitter` the rest."""

import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
from pyarrow import csv

from densreg.io.tables import limits
from densreg.io.tables.blocks import CellBlock, Grid, blocks_of
from densreg.io.tables.dialect import SEPARATOR_NAMES, Splitter, find_separator
from densreg.io.tables.encoding import Passage, passages
from densreg.io.tables.options import ReadOptions, is_separator
from densreg.io.tables.sources import Source

_SAMPLE_LINES, _SAMPLE_CHARACTERS = 300, 100_000
_SEP_LINE = re.compile(r'"?sep=(.)"?[,;\t ]*\n', re.IGNORECASE)


def delimited_grid(source: Source, encoding: str, options: ReadOptions) -> Grid:
    start = next(passages(source, encoding), Passage(1, "", 1.0)).text
    declared = _SEP_LINE.match(start)
    separator = options.separator_character
    if separator is None and declared and is_separator(declared[1]):
        separator = declared[1]
    notes = []
    if separator is None:
        sample = _sample(source, encoding, options.header_line or 1)
        separator = find_separator(sample)
        if separator != "," and any(separator in line for line in sample):
            notes.append(f"Cells are separated by {SEPARATOR_NAMES[separator]}.")

    def blocks() -> Iterator[CellBlock]:
        splitter = Splitter(separator)
        for passage in passages(source, encoding):
            if declared and passage.first_line == 1:
                passage = passage._replace(text=passage.text[declared.end() - 1 :])
            if splitter.is_plain(passage.text) and (block := regular_block(passage, separator)):
                yield block
            else:
                rows = splitter.rows(passage.text[:-1].split("\n"), passage.first_line)
                yield from blocks_of(rows, passage.progress)
        splitter.finish()

    return Grid(blocks, notes, separator)


def regular_block(passage: Passage, separator: str) -> CellBlock | None:
    """The cells, if each filled line is one row and all are equally long."""
    first = passage.text.lstrip("\n").partition("\n")[0]
    rows = list(Splitter(separator).rows([first], passage.first_line))
    if not rows:
        return None
    width = len(rows[0].cells)
    limits.check_columns(width, passage.first_line)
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

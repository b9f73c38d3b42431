"""Parquet, a batch of rows at a time."""

import datetime
import re
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

# Importing these also tells Arrow of them.
from pandas.core.arrays.arrow.extension_types import ArrowIntervalType, ArrowPeriodType
from pyarrow import types

from densreg._typing import CATEGORY
from densreg._wording import cell_text
from densreg.io.tables import sources
from densreg.io.tables.cells import (
    BLOCK_CELLS,
    CellBlock,
    Grid,
    as_text,
    mixed_array,
    replaced,
    text_array,
)
from densreg.io.tables.options import TableError, quoted
from densreg.io.tables.sources import PIECE_BYTES, Source

_PANDAS_INDEX = re.compile(r"__index_level_\d+__")
_LEVEL_BYTES = 10  # a repeated level packs well, so text is allowed this much more
_BLOCK_TEXT_BYTES = 50_000_000


def parquet_grid(source: Source) -> Grid:
    with _damage_explained():
        file = pq.ParquetFile(source.file)
        _check_size(file.metadata, source.size)
        kept, notes = [], []
        for field in file.schema_arrow:
            if _PANDAS_INDEX.fullmatch(field.name):
                notes.append("Left out an unnamed index column.")
            elif _is_nested(field.type):
                notes.append(f"Left out the column {quoted(field.name)}, whose cells are nested.")
            else:
                kept.append(field)
        names = [field.name for field in kept]
        ranges = _named_ranges(file, names)
        uuids = {column.path for column in file.schema if column.logical_type.type == "UUID"}

    def blocks() -> Iterator[CellBlock]:
        done = text_bytes = 0
        with _damage_explained():
            for batch in _batches(source, file.metadata, names):
                size = sum(_text_bytes(column) for column in batch.columns)
                text_bytes += size
                sources.check_expansion(text_bytes // _LEVEL_BYTES, source.size)
                step = max(len(batch) // (size // _BLOCK_TEXT_BYTES + 1), 1)
                for start in range(0, len(batch), step):
                    part = batch.slice(start, step)
                    rows = done + 1 + np.arange(len(part))
                    columns = [_plain(part[name], name in uuids) for name in names]
                    columns += [pa.array(each[done : done + len(part)]) for each in ranges.values()]
                    done += len(part)
                    progress = done / max(file.metadata.num_rows, done)
                    yield CellBlock(rows, np.full(len(part), len(columns)), columns, progress)

    if len(set(names)) < len(names):
        raise TableError("Two columns have the same name.", "Rename one of them.")
    kinds = {p: CATEGORY for p, field in enumerate(kept) if types.is_dictionary(field.type)}
    strings = frozenset(p for p, field in enumerate(kept) if "string" in str(field.type))
    return Grid(blocks, notes, names=[*names, *ranges], kinds=kinds, strings=strings)


def _is_nested(kind: pa.DataType) -> bool:
    is_interval = isinstance(kind, ArrowIntervalType)
    return types.is_nested(getattr(kind, "storage_type", kind)) and not is_interval


def _named_ranges(file: pq.ParquetFile, taken: list[str]) -> dict[str, range]:
    """pandas saves an evenly spaced index as a description, in place of a column."""
    ranges = {}
    with suppress(ValueError, LookupError, TypeError):  # no description, or a damaged one
        for index in file.schema_arrow.pandas_metadata["index_columns"]:
            if isinstance(index, dict) and index["name"] not in (None, *taken):
                ranges[str(index["name"])] = range(index["start"], index["stop"], index["step"])
    return {name: each for name, each in ranges.items() if len(each) == file.metadata.num_rows}


@contextmanager
def _damage_explained() -> Iterator[None]:
    try:
        yield
    except TableError:
        raise
    except (pa.ArrowException, OSError, ValueError) as error:
        raise TableError(
            "This Parquet file is cut short or damaged.", "Write or copy it again."
        ) from error


def _check_size(metadata: pq.FileMetaData, packed: int) -> None:
    sources.check_columns(metadata.num_columns)
    groups = [metadata.row_group(position) for position in range(metadata.num_row_groups)]
    if any(group.total_byte_size > sources.MAX_ROW_GROUP_BYTES for group in groups):
        raise TableError(
            f"A row group passes the limit of {sources.MAX_ROW_GROUP_BYTES // 10**9} GB "
            "when unpacked.",
            "Write the file with smaller row groups.",
        )
    # A run of equal cells takes no room even when unpacked, so each cell counts as a byte.
    sizes = (max(g.total_byte_size, g.num_rows * metadata.num_columns) for g in groups)
    sources.check_expansion(sum(sizes), packed)


def _batches(
    source: Source, metadata: pq.FileMetaData, names: list[str]
) -> Iterator[pa.RecordBatch]:
    """Text arrives as a dictionary, so that its size is known before it is spelt out."""
    if not names:
        return
    paths = {metadata.schema.column(position).path for position in range(metadata.num_columns)}
    file = pq.ParquetFile(
        source.file,
        metadata=metadata,
        read_dictionary=[name for name in names if name in paths],
        buffer_size=PIECE_BYTES // len(names),
        pre_buffer=False,
        coerce_int96_timestamp_unit="us",  # nanoseconds wrap round after 2262
    )
    for group in range(metadata.num_row_groups):
        for batch in file.iter_batches(BLOCK_CELLS // len(names), [group], names, False):
            batch.validate(full=True)
            yield batch.select(names)


def _text_bytes(column: pa.Array) -> int:
    if not types.is_dictionary(column.type):
        return 0
    lengths = pc.binary_length(
        column.dictionary if _is_bytes(column.dictionary) else as_text(column.dictionary)
    ).take(column.indices)
    if (pc.max(lengths).as_py() or 0) > sources.MAX_LINE_CHARACTERS:
        raise TableError(
            f"A cell is longer than the limit of {sources.MAX_LINE_CHARACTERS:,} characters.",
            "Save only the columns that you need.",
        )
    return pc.sum(lengths).as_py() or 0


def _plain(column: pa.Array, is_uuid: bool) -> pa.Array:
    """Numbers or text."""
    if isinstance(column.type, ArrowPeriodType):
        starts = _plain(pa.array(pd.PeriodIndex(column.to_pandas()).to_timestamp()), False)
        no_numbers = pa.nulls(len(column), pa.float64())
        return mixed_array(starts, no_numbers, column.storage.cast(pa.float64(), safe=False))
    if isinstance(column.type, ArrowIntervalType):
        return text_array([cell_text(interval) for interval in column.to_pandas()])
    column = getattr(column, "storage", column)
    if types.is_dictionary(column.type):
        column = column.dictionary_decode()
    kind = column.type
    if _is_bytes(column):
        return text_array([_spelt(cell or b"", is_uuid) for cell in column.to_pylist()])
    if types.is_integer(kind) or types.is_floating(kind):
        return column
    if types.is_decimal(kind):  # by way of text, which rounds correctly
        return column.cast(pa.string()).cast(pa.float64())
    if types.is_duration(kind):
        return pa.array(column.to_numpy(zero_copy_only=False) / np.timedelta64(1, "s"))
    if types.is_timestamp(kind) and kind.tz:
        return replaced(_with_offset(column).fill_null(""), {r"\.0+([-+])": r"\1"})
    if types.is_timestamp(kind):
        return replaced(as_text(column), {r"( 00:00:00)?\.0+$| 00:00:00$": ""})
    return as_text(column)


def _is_bytes(column: pa.Array) -> bool:
    return "binary" in str(column.type)  # of any width or layout


def _spelt(cell: bytes, is_uuid: bool) -> str:
    try:
        return str(uuid.UUID(bytes=cell)) if cell and is_uuid else cell.decode()
    except UnicodeDecodeError:
        return f"0x{cell.hex()}"


def _with_offset(times: pa.Array) -> pa.Array:
    unit, zone = times.type.unit, "%z"
    if times.type.tz[0] in "+-":  # older versions of Arrow know only zones that have a name
        zone = times.type.tz.replace(":", "")
        offset = pa.scalar(datetime.datetime.strptime(zone, "%z").utcoffset(), pa.duration(unit))
        times = pc.add(times.cast(pa.timestamp(unit)), offset)
    return pc.strftime(times, f"%Y-%m-%d %H:%M:%S{zone}")

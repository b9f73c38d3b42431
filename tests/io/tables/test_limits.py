import gzip

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from densreg.io.tables import TableError, read_table, sources
from tests.io.tables.support import FRAME


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (lambda: b"1," * sources.MAX_TABLE_COLUMNS + b"1\n", "limit of 10,000"),
        (lambda: b"x\n1\n" + b"a" * (sources.MAX_LINE_CHARACTERS + 1), "line 3: .* 1,000,000 char"),
        (lambda: b'x,y\n1,2\n"' + (b"a" * 999 + b"\n") * 1100, "line 3: .* 1,000,000 char"),
        (lambda: gzip.compress(b"\n" * 10**7) * 11, "200 times its size"),
    ],
)
def test_text_past_a_limit_is_refused(path, content, message):
    path.write_bytes(content())
    with pytest.raises(TableError, match=message):
        read_table(path)


@pytest.mark.parametrize(
    ("writer", "limit", "message"),
    [
        ("to_excel", "MAX_WORKBOOK_BYTES", "MB when unpacked"),
        ("to_excel", "MAX_SHEET_ROWS", "2 rows"),
        ("to_excel", "MAX_SHEET_CELLS", "2 cells"),
        ("to_excel", "MAX_TABLE_COLUMNS", "more columns"),
        ("to_parquet", "MAX_TABLE_COLUMNS", "more columns"),
        ("to_parquet", "MAX_ROW_GROUP_BYTES", "row group"),
        ("to_parquet", "MAX_LINE_CHARACTERS", "cell is longer"),
    ],
)
def test_a_binary_file_past_a_limit_is_refused(path, monkeypatch, writer, limit, message):
    with path.open("wb") as file:
        getattr(FRAME, writer)(file)
    monkeypatch.setattr(sources, limit, 2)
    with pytest.raises(TableError, match=message):
        read_table(path)


def test_a_tiny_parquet_file_of_very_many_cells_is_refused(path, monkeypatch):
    pq.write_table(pa.table({"x": np.zeros(10**6, np.int8)}), path, compression="zstd")
    monkeypatch.setattr(sources, "EXPANSION_FROM_BYTES", 1000)
    with pytest.raises(TableError, match="200 times its size"):
        read_table(path)

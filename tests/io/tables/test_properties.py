"""Generated files: good ones are read exactly, and any other is read or refused."""

import csv
import gzip
import io
from contextlib import suppress
from functools import cache
from unittest import mock

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from densreg.io.tables import ReadOptions, TableError, open_table, sources

FRAGMENTS = [
    *(bytes([byte]) for byte in b",;\t \"'\n\n\n\r#%$-.(){}?\0\xff\xe9"),
    *(b"1", b"2.5", b"1,234", b"1e999", b"x", b"y", b"NA", b"Total", b"true", b"\xef\xbb\xbf"),
    *(b"03/04/2020", b"2020-13-01", b"0000-01-01", b" 10:61", b"sep=;\n", b"x,y\n", b"1,2\n"),
    b"@relation r\n@attribute a real\n@data\n",
]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("tables") / "table"


@settings(max_examples=60)
@given(
    rows=st.lists(
        st.tuples(
            st.floats(allow_nan=False, allow_infinity=False),
            st.text('aé€1 ,;|\t"\n').map("w{}w".format),
            st.datetimes(),
        ),
        min_size=1,
        max_size=6,
    ),
    separator=st.sampled_from(",;\t|"),
    decimal=st.sampled_from(".,"),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    line_end=st.sampled_from(["\n", "\r\n", "\r\r\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    title=st.sampled_from(["", "A title\n\n"]),
    pack=st.sampled_from([bytes, gzip.compress]),
    piece_bytes=st.sampled_from([61, sources.PIECE_BYTES]),
)
def test_any_dialect_round_trips_exactly(
    path, rows, separator, decimal, quoting, line_end, encoding, title, pack, piece_bytes
):
    text = io.StringIO()
    writer = csv.writer(text, delimiter=separator, quoting=quoting, lineterminator="\n")
    text.write(title)
    writer.writerow(["x", "word", "when", "half"])
    lines = []
    for number, word, moment in rows:
        lines.append(text.getvalue().count("\n") + 1)
        writer.writerow([repr(number).replace(".", decimal), word, moment, f"0{decimal}5"])
    path.write_bytes(pack(text.getvalue().replace("\n", line_end).encode(encoding)))
    with mock.patch.object(sources, "PIECE_BYTES", piece_bytes), open_table(path) as table:
        frame = table.read(dict.fromkeys(["x", "word", "when"]))
    assert list(frame.itertuples(index=False, name=None)) == rows
    assert frame.index.tolist() == lines


def check_is_a_table_or_refused(path, content, options=None):
    path.write_bytes(content)
    try:
        with open_table(path, options) as table:
            assert len(set(table.names)) == len(table.names) > 0
            for kind in (None, "number", "date", "category", "text"):
                with suppress(TableError):
                    assert table.read(dict.fromkeys(table.names, kind)).index.is_unique
    except TableError as error:
        assert str(error).startswith(str(path))
        assert "\n" not in str(error)


@settings(max_examples=150)
@given(
    st.binary() | st.lists(st.sampled_from(FRAGMENTS), min_size=4, max_size=40).map(b"".join),
    st.builds(
        ReadOptions,
        separator=st.sampled_from([None, None, "space", "-"]),
        header_line=st.sampled_from([None, None, 0, 2]),
        na=st.sampled_from([(), ("1", "x")]),
    ),
)
def test_arbitrary_bytes_give_a_table_or_a_table_error(path, content, options):
    check_is_a_table_or_refused(path, content, options)


@cache
def saved(writer):
    file = io.BytesIO()
    frame = pd.DataFrame({"x": [1.5, 2], "town": ["a", "b"], "day": pd.Timestamp("2020-04-03")})
    getattr(frame, writer)(file, **({"compression": "gzip"} if writer == "to_csv" else {}))
    return file.getvalue()


@settings(max_examples=60)
@given(
    st.sampled_from(["to_excel", "to_parquet", "to_csv"]),
    st.floats(0, 1),
    st.none() | st.binary(min_size=1, max_size=3),
)
def test_a_damaged_file_gives_a_table_or_a_table_error(path, writer, share, damage):
    content = saved(writer)
    cut = int(share * len(content))
    rest = damage + content[cut + len(damage) :] if damage else b""
    check_is_a_table_or_refused(path, content[:cut] + rest)

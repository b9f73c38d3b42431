import datetime
import decimal
import gzip
import os
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_array_equal

from densreg.io.tables import ReadOptions, TableError, limits, open_table, read_table

FRAME = pd.DataFrame(
    {
        "x": [0.1, 1.234, np.nan],
        "zone": [3.0, np.nan, 2.5],
        "day": pd.to_datetime(["2020-04-03 00:00", "2021-01-02 10:30", None]),
        "town": ["NA", " Oslo", None],
        "ok": [True, False, True],
    }
)


@pytest.fixture
def path(tmp_path):
    """Without a suffix, as the content tells the format."""
    return tmp_path / "table"


def save_workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)


@pytest.mark.parametrize("writer", ["to_csv", "to_excel", "to_parquet"])
def test_every_format_gives_the_same_cells(path, writer):
    with path.open("wb") as file:
        getattr(FRAME.set_axis([5, 7, 6]), writer)(file)
    with open_table(path) as table:
        assert table.names == list(FRAME)
        frame = table.read(dict.fromkeys(table.names))
        levels = table.read({"zone": "category", "ok": "category"})
    assert frame.index[0] == (1 if writer == "to_parquet" else 2)
    for name in ("x", "zone", "day", "ok"):
        assert_array_equal(frame[name], FRAME[name])
    assert frame["town"].dropna().tolist() == ["NA", "Oslo"]
    assert levels.dropna().to_dict("list") == {"zone": ["3", "2.5"], "ok": ["true", "true"]}


def test_a_sheet_is_chosen_by_content_name_or_position(path):
    first = [
        ["Loads"],
        [],
        [None, "x", "y"],
        [None, 1.234, "2,5"],
        [None, "2,5", "#N/A"],
        [None, 1, 2],
    ]
    save_workbook(path, Cover=[["Read me"]], First=first, Second=[["z"], [7]])
    with open_table(path) as table:
        assert table.read({"x": None})["x"].to_dict() == {4: 1.234, 5: 2.5, 6: 1}
        assert "Read the sheet 'First', not 'Cover', 'Second'." in table.notes
    for sheet in ("second", "3"):
        assert read_table(path, ReadOptions(sheet=sheet)).to_dict("list") == {"z": [7]}
    with pytest.raises(TableError, match=r"no sheet '4', only 'Cover', .*sheet='NAME'"):
        read_table(path, ReadOptions(sheet="4"))


@pytest.mark.parametrize(
    ("cell", "message"),
    [("=A2+1", "formula in cell B3 has no saved result"), ("#REF!", "row 3, column 'y': '#REF!'")],
)
def test_a_sheets_broken_formula_is_not_an_empty_cell(path, cell, message):
    save_workbook(path, Sheet=[["x", "y"], [1, 2], [3, cell]])
    with pytest.raises(TableError, match=message):
        read_table(path)


def test_parquets_own_types_are_read(path):
    noon = pd.Timestamp("2020-04-03 12:00", tz="Asia/Tokyo")
    columns = {
        "price": [decimal.Decimal("0.30")],
        "wait": [datetime.timedelta(minutes=2)],
        "noon": [noon],
        "day": [datetime.date(2020, 4, 3)],
        "code": pa.array(["12"]).dictionary_encode(),
    }
    pq.write_table(pa.table(columns | {"id": [2**60 + 1], "list": [[1]], "none": [None]}), path)
    with open_table(path) as table:
        row = table.read(dict.fromkeys(columns) | {"id": "text"}).iloc[0].tolist()
        assert "list" not in table.names
    local = noon.tz_localize(None)
    assert row == [0.3, 120, local, local.normalize(), "12", str(2**60 + 1)]


def test_arff_has_its_own_quotes_comments_and_gaps(path):
    head = (
        "% c\n@RELATION r\n@attribute 'a b' real\n@attribute k {1,2}\n@attribute s string\n@data\n"
    )
    path.write_text(head + "1.5, 1, 'it\\'s, ok'\n% c\n?,2,?\n")
    frame = read_table(path)
    assert frame.loc[7].to_dict() == {"a b": 1.5, "k": "1", "s": "it's, ok"}
    assert frame.loc[9].isna().tolist() == [True, False, True]
    for row, message in ("{0 1.5}", "Sparse"), ("1,2", "2 cells for 3 attributes"):
        path.write_text(head + row)
        with pytest.raises(TableError, match=f"line 7: .*{message}"):
            read_table(path)


@pytest.mark.parametrize(("member", "message"), [("content.xml", ".ods"), ("t.csv", "zip archive")])
def test_other_archives_are_refused(path, member, message):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr(member, "a,b\n1,2\n")
    with pytest.raises(TableError, match=message):
        read_table(path)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (lambda: b"1," * limits.COLUMNS + b"1\n", "limit of 10,000"),
        (lambda: b"x\n1\n" + b"a" * (limits.LINE_CHARACTERS + 1), "line 3: .* 1,000,000 char"),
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
        ("to_excel", "WORKBOOK_BYTES", "MB when unpacked"),
        ("to_excel", "SHEET_ROWS", "2 rows"),
        ("to_excel", "SHEET_CELLS", "2 cells"),
        ("to_excel", "COLUMNS", "more columns"),
        ("to_parquet", "COLUMNS", "more columns"),
        ("to_parquet", "ROW_GROUP_BYTES", "row group"),
        ("to_parquet", "LINE_CHARACTERS", "cell is longer"),
    ],
)
def test_a_binary_file_past_a_limit_is_refused(path, monkeypatch, writer, limit, message):
    with path.open("wb") as file:
        getattr(FRAME, writer)(file)
    monkeypatch.setattr(limits, limit, 2)
    with pytest.raises(TableError, match=message):
        read_table(path)


def test_a_tiny_parquet_file_of_very_many_cells_is_refused(path, monkeypatch):
    pq.write_table(pa.table({"x": np.zeros(10**6, np.int8)}), path, compression="zstd")
    monkeypatch.setattr(limits, "EXPANSION_FROM_BYTES", 1000)
    with pytest.raises(TableError, match="200 times its size"):
        read_table(path)


def test_look_alikes_of_the_energy_files_give_the_same_numbers(path):
    values = np.random.default_rng(0).uniform(0, 800, (20, 4)).round(2)
    frame = pd.DataFrame(values, columns=["X1", "X2", "Y1", "Y2"])
    plain = frame.to_csv(index=False, lineterminator="\n")
    attributes = "".join(f"@attribute {name} numeric\n" for name in frame)
    for text in (
        "\ufeff" + plain.split("\n", 1)[1].strip(),
        "\ufeff" + plain.replace(",", ";").replace(".", ",") + ";;;\r\n" * 50,
        plain.replace("\n", ",,\r\r\n").strip(),
        frame.to_csv(lineterminator="\n").replace("\n", ",,\r\n"),
        f"@relation e\n\n{attributes}\n@data\n" + plain.split("\n", 1)[1],
    ):
        path.write_bytes(text.encode())
        assert_array_equal(read_table(path), values)


def test_the_energy_table_as_ten_people_saved_it_gives_the_same_numbers():
    folder = Path(os.getenv("DENSREG_DATA", "data"))
    paths = sorted((folder / "energy_variants").glob("*"))
    if not paths:
        pytest.skip("needs energy_variants/ in DENSREG_DATA")
    original = pd.read_excel(folder / "ENB2012_data.xlsx").iloc[:768, :10].to_numpy()
    assert_array_equal(read_table(folder / "ENB2012_data.xlsx"), original)
    assert len(paths) == 10
    for path in paths:
        values, expected = read_table(path).to_numpy().tolist(), original.copy()
        if path.suffix != ".xlsx":
            expected[expected == 6.366] = 6366 if "corrupt" in path.name else 6.37
        order = sorted if "reordered" in path.name else list
        assert order(values) == order(expected.tolist()), path.name

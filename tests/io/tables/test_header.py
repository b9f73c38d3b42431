"""Where a table starts, and what its columns are called."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from densreg.io.tables import TableError, read_table
from tests.io.tables.support import opened, read, refused


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("x\n1,5\n2,5\n", {"x": [1.5, 2.5]}),
        ("home town\nNew York\nOslo\n", {"home town": ["New York", "Oslo"]}),
        ("town,x\na,Oslo,1.5\nb,Oslo,2\n", {"town": ["Oslo", "Oslo"], "x": [1.5, 2]}),
        ("1.5\n2\n", {"1": [1.5, 2]}),
        ("Title\n1,5;2,5;a\n3;4;b\n", {"1": [1.5, 3], "2": [2.5, 4], "3": ["a", "b"]}),
        ("x,tags\n1,a;100;200\n2,b;300;400\n", {"x": [1, 2], "tags": ["a;100;200", "b;300;400"]}),
        ("id,400,410\n1,0.5,2\n", {"id": [1], "400": [0.5], "410": [2]}),
        (
            "x,x,,y\n1,2,3,4\n",
            {"x (column 1)": [1], "x (column 2)": [2], "column 3": [3], "y": [4]},
        ),
        (",y\n0.5,4\n", {"column 1": [0.5], "y": [4]}),
        ("# of rooms,y\n3,4\n", {"# of rooms": [3], "y": [4]}),
    ],
)
def test_small_and_oddly_named_tables_are_read(content, expected):
    assert read(content).to_dict("list") == expected


@pytest.mark.parametrize("header", ["a,b,c\n", ""])
def test_an_empty_cell_of_a_single_row_keeps_its_column(header):
    with opened(f"{header}1,,3\n") as table:
        assert table.has_header == bool(header)
        assert_array_equal(table.read(dict.fromkeys(table.names)), [[1, np.nan, 3]])


@pytest.mark.parametrize("content", [",wood\n0.5,brick\n", "wood,\nbrick,1\nwood,2\n"])
def test_a_first_row_without_its_numbers_is_no_title(content):
    assert len(read(content)) == content.count("\n")


def test_a_title_to_the_left_of_a_table_without_names_is_left_out():
    assert list(read("Title,,\n,1.5,a\n,2,b\n").index) == [2, 3]


@pytest.mark.parametrize("values", [("1.5", "2.5", "3.5"), ("54608", "55811", "56682")])
def test_years_after_words_are_names_as_the_world_bank_writes_them(values):
    names = ["Country Name", "Country Code", "Indicator Name", "Indicator Code"]
    names += ["1960", "1961", "1962", "1963"]
    rows = [["Data Source", "Indicators"], ["Last Updated Date", "2024-06-28"], names]
    rows += [
        [town, town[:3], "People", "SP.POP", "", *values] for town in ("Aruba", "Chad", "Peru")
    ]
    frame = read("\n\n".join("".join(f'"{cell}",' for cell in row) for row in rows))
    assert list(frame) == names
    assert frame["1962"].tolist() == [float(values[1])] * 3


def test_years_are_data_where_other_rows_have_years_too():
    assert len(read("Oslo,2019,2020\nRome,2001,2005\nBern,1999,2011\n")) == 3
    assert list(read("town,2019,2020\nOslo,1.5,2.5\nRome,3,4.5\n")) == ["town", "2019", "2020"]


def test_a_name_is_found_exactly_then_loosely_then_by_position():
    with opened("Heating Load,t,T,ab,AB,1\n1,2,3,4,5,6\n") as table:
        found = [table.find(name) for name in ("T", "heating_load", "1", "2")]
        assert found == ["T", "Heating Load", "1", "t"]
        with pytest.raises(TableError, match=r"t\.csv: .* the nearest is 'Heating Load'"):
            table.find("heat load")
        with pytest.raises(TableError, match="fits both 'ab' and 'AB'"):
            table.find("Ab")


LOGGED = [
    ["TOA5", "Field", "CR300", "0001", "Std.10", "CPU:plot.CR300", "0002", "Hourly"],
    ["TIMESTAMP", "RECORD", "Batt", "Soil", "Air", "Rain", "Wind", "Sun", "Snow"],
    ["TS", "RN", "Volts", "Deg C", "Deg C", "mm", "meters/second", "W/m^2", "cm"],
    ["", "", "Min", "", "", "", "", "", ""],
    *([f"2021-06-01 0{i}:00:00", str(i), *[f"{i}.5"] * 7] for i in range(6)),
]


@pytest.mark.parametrize("width", [3, 4, 8, 9])
def test_a_loggers_rows_of_units_and_notes_are_left_out(width):
    rows = [LOGGED[0], *(row[:width] for row in LOGGED[1:])]
    frame = read("".join(",".join(row) + "\n" for row in rows) * 2)
    assert list(frame) == LOGGED[1][:width]
    assert frame["Batt"].tolist() == [0.5, 1.5, 2.5, 3.5, 4.5, 5.5] * 2


@pytest.mark.parametrize("writer", ["to_csv", "to_excel"])
@pytest.mark.parametrize("index", ["dates", "words", "unnamed"])
@pytest.mark.parametrize(
    "levels",
    [
        [["Close", "Open"], ["AAA", "BBB"]],
        [["Close", "Open"], ["AAA", "BBB", "CCC"]],
        [["sales", "cost"], [2019, 2020]],
        [["a", "b"], ["low", "high"], ["mean", "std"]],
    ],
)
def test_the_levels_of_names_that_pandas_wrote_are_joined(path, writer, index, levels):
    own = None if index == "unnamed" else [f"level {letter}" for letter in "xyz"[: len(levels)]]
    names = pd.MultiIndex.from_product(levels, names=own)
    labels = {
        "dates": pd.date_range("2023-04-03", periods=8, name="Key"),
        "words": pd.Index(list("stuvwxyz"), name="Key"),
    }
    values = np.random.default_rng(0).normal(size=(8, len(names))).round(2)
    with path.open("wb") as file:
        getattr(pd.DataFrame(values, labels.get(index), names), writer)(file)
    frame, joined = read_table(path), [" ".join(map(str, parts)) for parts in names]
    assert list(frame) == ["Key"] * (index in labels) + joined
    assert_array_equal(frame[joined], values)


def test_a_level_that_is_the_same_throughout_is_joined_too():
    frame = read("Price,Close,Open\nTicker,A,A\nDate,,\n2023-04-03,1.5,2\n2023-04-04,3,4\n")
    assert list(frame) == ["Date", "Close A", "Open A"]


def test_repeated_names_are_told_apart_by_the_row_above_and_keep_their_old_spellings():
    with opened(",Heat,,Cool,\nid,low,high,low,high\na,1,2,3,4\nb,5,6,7,9\n") as table:
        assert table.names == ["id", "Heat low", "Heat high", "Cool low", "Cool high"]
        assert table.find("low (column 4)") == "Cool low"


@pytest.mark.parametrize(
    "content",
    [
        "Oslo,<5\nRome,7\nBern,<5\nGraz,8\nLinz,9\n",
        "Oslo,<5\nRome,7\nOslo,6\nGraz,8\n",
        "Oslo,<5\nRome,<5\nBern,<2\n",
        "Oslo,<5,2.5\nRome,7,3\nBern,6,4\n",
        "Oslo,<5,>9\nRome,<5,>9\nBern,6,4\nGraz,7,3\n",
    ],
)
def test_a_first_row_of_words_and_limits_is_data(content):
    for header in "", ",".join(["town", "x", "y"][: content.split()[0].count(",") + 1]) + "\n":
        with opened(header + content) as table:
            assert table.has_header == bool(header)
            assert len(table.read({table.names[0]: None})) == content.count("\n")


def test_limits_that_could_be_names_are_asked_about():
    content = "town,<5,>=5\nRome,7,1\nBern,6,2\n"
    with refused("line 1: This could be the names or a row of data.*--header-line 1"):
        read(content)
    assert list(read(content, header_line=1)) == ["town", "<5", ">=5"]
    assert list(read(content.replace(">=5", "5-9"))) == ["town", "<5", "5-9"]


@pytest.mark.parametrize(
    "start", ["town,x,y\na,,\nb,,\n", ",x,y\na,1,2\nb,,\n", "town,x,x\na,1,2\nb,,\n"]
)
def test_an_early_row_without_values_is_not_the_name_of_an_index(start):
    assert list(read(f"{start}c,2,3\nd,4,5\ne,4,6\n").index) == [2, 3, 4, 5, 6]


def test_groups_above_distinct_names_are_joined():
    assert list(read("id,x,x\n,mean,std\na,1,2\nb,4,5\n")) == ["id", "x mean", "x std"]


def test_a_first_row_of_the_datas_own_marks_is_not_units():
    assert len(read("town,x,y\na,ND,ND\nb,1,2\nc,ND,3\nd,4,5\ne,4,6\nf,3,3\n", {"x": "text"})) == 6

"""Where a table starts, and what its columns are called."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from densreg.io.tables import TableError
from tests.io.tables.support import opened, read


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

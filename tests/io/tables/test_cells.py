"""Numbers, dates and levels, as people write them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from densreg.io.tables import sources
from tests.io.tables.support import column, opened, read, refused


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1,234", "2,5"], [1.234, 2.5]),
        (["1,234", "2.5", "12,34,567"], [1234, 2.5, 1234567]),
        (["1.234", "1.234,5", "1\u00a0234,5", "1'234"], [1234, 1234.5, 1234.5, 1234]),
        (["−1.5", "\u00a0+2 ", "(3)", "4-", "５", "1E−3"], [-1.5, 2, -3, -4, 5, 0.001]),
        (["12.3%", "5 %", "0"], [0.123, 0.05, 0]),
        (["$1,200.50", "-$3", "7"], [1200.5, -3, 7]),
        (["TRUE", "false", ""], [1, 0, np.nan]),
        (["1", "NA", "n/a", "-", "#N/A", "None", "?"], [1, *[np.nan] * 6]),
        (["12:03", "27:00:13", "24:00", "-0:30", "1:02,5"], [43380, 97213, 86400, -1800, 62.5]),
        (["12:10 AM", "12 pm", "1:05:01 p.m."], [600, 43200, 47101]),
        (["2 days", "1 day, 2:00:00", "-1 days +23:00:00"], [172800, 93600, -3600]),
        (["23.0 cm", "1,234.5cm", "NA", "0"], [23, 1234.5, np.nan, 0]),
        (["-2,5 °C", "3 °C"], [-2.5, 3]),
        (["1 year", "2 years"], [1, 2]),
        (["12 bales", "7 bales"], [12, 7]),
        (["5.5 sq ft", "3 sq ft"], [5.5, 3]),
        (["007", "120"], [7, 120]),
    ],
)
def test_numbers_are_read_as_people_write_them(cells, values):
    assert_array_equal(column(cells), values)


@pytest.mark.parametrize(
    ("cells", "dates"),
    [
        (["03/04/2020", "25/04/2020"], ["2020-04-03", "2020-04-25"]),
        (["4/3/20 1:05 PM", "4/25/99 12:00 AM"], ["2020-04-03 13:05", "1999-04-25"]),
        (["3 April 2020", "Apr 3rd, 2020", "03-Apr-20", "2020/4/3"], ["2020-04-03"] * 4),
        (["2020-04-03T10:00:00.25+02:00", "NA"], ["2020-04-03 10:00:00.25", "NaT"]),
        (["20141013T000000", "20141209T1030Z"], ["2014-10-13", "2014-12-09 10:30"]),
        (
            ["20141013T101112.5+0200", "20141013 101112"],
            ["2014-10-13 10:11:12.5", "2014-10-13 10:11:12"],
        ),
        (["2020-04", "May 2020"], ["2020-04-01", "2020-05-01"]),
        (["2023-Q2", "2Q23", "Q2/2023", "4/2023", "Apr-23", "2023年4月"], ["2023-04-01"] * 6),
        (["2023-W01", "2023-01-02/2023-01-08", "01/01/2023 24:00"], ["2023-01-02"] * 3),
    ],
)
def test_dates_are_read_as_people_write_them(cells, dates):
    assert_array_equal(column(cells), np.array(dates, "datetime64[us]"))


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["7", "1,234"], "line 3, column 'x': .*'1,234'.* --decimal"),
        (["1.234", "7"], "--decimal"),
        (["1.5", "2,5", "3.5"], "line 3, .*'2,5' is not a number with the column's decimal mark"),
        (["12%", "12"], "line 3, .*not in the same unit"),
        (["$1", "€2"], "not in the same unit"),
        (["23 cm", "0.4 m"], "line 3, .*'0.4 m' is not in the same unit as '23 cm'"),
        (["23", "24", "2 kg"], "line 4, .*not in the same unit"),
        ([f"{n}.5 {'rods' if n else 'ells'}" for n in range(30)], "not in the same unit"),
        (["1:30", "2"], "not in the same unit"),
        (["59:30", "1:02:10"], "'59:30' could begin with hours or minutes"),
        (["2020-04-03 24:00", "2020-04-03 24:01"], "line 3, .*not a date"),
        ([":"] * 9 + ["2.5", "3.1"], "':' is not a number.* --na :"),
        (["<0.05", "<0.1", "<0.2"] * 3 + ["2.5", "3.1"], "'<0.05' is not a number"),
        (["ND"] * 9 + ["2.5 mg", "3 mg"], "'ND' is not a number"),
        (["ND"] * 90 + [*range(30)], "'ND' is not a number"),
        (["1", "true", "2"], "'true' is not a number"),
        (["01/01/2020", "03/04/2020"], "line 3, .* --date-order dmy or --date-order mdy"),
        (["25/04/2020", "26/04/2020", "04/27/2020"], "line 4, .*not a date in the order dmy"),
        (["2020-02-28", "2020-02-30"], "'2020-02-30' is not a date"),
    ],
)
def test_cells_that_could_be_misread_are_refused(cells, message):
    with refused(message):
        column(cells)


def test_other_columns_settle_an_ambiguous_one():
    frame = read("a;b;c;d\n1,234;2,5;03/04/2020;25/04/2020\n")
    assert (frame["a"].item(), frame["c"].item()) == (1.234, pd.Timestamp("2020-04-03"))


def test_one_mistyped_comma_does_not_make_thousands_of_a_column():
    with refused("--decimal '.' or --decimal ','"):
        read("a,b\n" + "1.234,0.5\n" * 30 + '"2,5",0.5\n')


def test_evidence_on_the_last_line_counts_for_the_first_chunk(monkeypatch):
    monkeypatch.setattr(sources, "PIECE_BYTES", 1001)
    rows = "1,234;03/04/2020;;a\r\n" * 500 + "2,5;04/25/2020;red;é\r\n"
    with opened(f"x;day;late;t\r\n{rows}".encode("cp1252")) as table:
        kinds, progress = dict.fromkeys(table.names), []
        for chunk, again in zip(table.chunks(kinds), list(table.chunks(kinds)), strict=True):
            pd.testing.assert_frame_equal(chunk, again)
            assert (len(chunk) < 100, chunk["late"].dtype) == (True, "category")
            progress.append(table.progress)
        whole = table.read(kinds)
    assert progress == sorted(progress)
    assert progress[0] < 0.2 < progress[-1] == 1
    assert whole.loc[2, ["x", "day"]].tolist() == [1.234, pd.Timestamp("2020-03-04")]
    assert (whole.index.tolist(), whole.loc[502, "t"]) == (list(range(2, 503)), "é")


def test_only_the_columns_that_are_asked_for_can_fail():
    frame = read("id,x,y\n007,1,2\n 008,low,3\n", {"y": "number", "id": "text"})
    assert list(frame.to_dict("list").items()) == [("y", [2, 3]), ("id", ["007", " 008"])]


def test_levels_survive_however_they_are_spelt():
    levels = ["NA", "None", "-", "#1", "1.2.3", "Total", "Average", "Total"]
    assert column(levels).tolist() == levels
    assert column([" a ", "", "#N/A", "gone"], na=("gone",)).cat.codes.tolist() == [0, -1, -1, -1]
    assert column(["3.0", "2,50", "007"], "category").tolist() == ["3", "2.5", "007"]
    assert column(["1.1", "1.10"], "category").tolist() == ["1.1", "1.10"]


WEEKS = pd.date_range("1958-03-29", periods=40, freq="7D")
DIGITS = WEEKS.strftime("%Y%m%d").tolist()


@pytest.mark.parametrize(("name", "n"), [("date", 2), ("saleDay", 1), ("x", 40)])
def test_eight_digits_are_dates_by_their_name_or_their_pattern(name, n):
    assert read("\n".join([name, *DIGITS[:n]]))[name].tolist() == WEEKS[:n].tolist()


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("order_id", DIGITS),
        ("Amount", DIGITS),
        ("x", [*DIGITS, "19580230"]),
        ("x", range(20200101, 20200131)),
        ("x", range(20200101, 20201231)),
        ("time", range(20000000, 20100000, 2500)),
    ],
)
def test_ids_and_amounts_of_eight_digits_stay_numbers(name, cells):
    assert read("\n".join([name, *map(str, cells)]))[name].tolist() == [*map(int, cells)]


def test_an_impossible_day_among_eight_digit_dates_is_refused():
    with refused("line 4, column 'date': '19580230' is not a date"):
        read("date\n19580329\n19580405\n19580230\n")


@pytest.mark.parametrize(
    "labels",
    [
        ["1st", "2nd"],
        ["4th", "5th"],
        ["3A", "4B"],
        ["3A", "4A"],
        ["1L", "1R", "2L"],
        ["1 Low", "2 High"],
        ["1.6 TDI", "2.0 TSI"],
        ["1", "2", "many", "many", "many"],
        ["02115", "94110"],
        ["2010/11", "2011/12", "2012/13"],
        ["< 1 year", "2 years", "3 years", "10+ years"],
    ],
)
def test_labels_that_begin_with_a_number_stay_categories(labels):
    assert column(labels).tolist() == labels


def test_times_units_and_quarters_keep_their_spelling_as_levels():
    for levels in ["12:03", "9:00"], ["23.0 cm", "5 cm"], ["2023-Q1", "2023-Q2"]:
        assert column(levels, "category").tolist() == levels


@pytest.mark.parametrize(
    ("name", "options", "years"),
    [
        ("day", {}, [1955, 2035, 2005]),
        ("Date of birth", {}, [1955, 1935, 2005]),
        ("maturityDate", {}, [2055, 2035, 2005]),
        ("dob", {"first_year": 1900}, [1955, 1935, 1905]),
    ],
)
def test_two_digit_years_lie_in_a_stated_century(name, options, years):
    with opened(f"{name},y\n25/03/55,1\n25/03/35,2\n25/03/05,4\n", **options) as table:
        assert table.read({name: None})[name].dt.year.tolist() == years
        assert any(note.startswith(f"Two-digit years in {name!r}") for note in table.notes)

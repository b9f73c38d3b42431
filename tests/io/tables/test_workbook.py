import datetime
import re
import zipfile

import openpyxl
import pytest

from densreg.io.tables import ReadOptions, TableError, open_table, read_table


def save_workbook(path, *merged, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
        for cells in merged:
            sheet.merge_cells(cells)
    book.save(path)


def save_formulas(path, results, rows, flag=b'fullCalcOnLoad="1"'):
    """As XlsxWriter does: each formula with a result, which is 0 unless the program gave one."""
    save_workbook(path, Sheet=rows)
    results = iter(results)
    rewrite(path, rb"<v ?/>|<v></v>", lambda _: b"<v>%d</v>" % next(results))
    rewrite(path, b'fullCalcOnLoad="1"', flag)


def rewrite(path, pattern, replacement):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, xml in parts.items():
            archive.writestr(name, re.sub(pattern, replacement, xml))


def save_formatted(path, values, format_id):
    book = openpyxl.Workbook()
    book.active.append(["x"])
    for row, value in enumerate(values, 2):
        book.active.cell(row, 1, value).number_format = "0.00"
    book.save(path)
    rewrite(path, b'numFmtId="2"', b'numFmtId="%d"' % format_id)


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


def test_zeros_that_stand_in_for_formulas_are_refused_where_they_are_used(path):
    rows = [["x", "y"], [1, "=A2-1"], [3, "=A3-1"]]
    save_formulas(path, [0, 0], rows)
    with open_table(path) as table:
        assert table.read({"x": None})["x"].tolist() == [1, 3]
        with pytest.raises(TableError, match="row 2, column 'y': This formula was never calc"):
            table.read({"y": None})
    save_formulas(path, [0, 2], rows)
    assert read_table(path)["y"].tolist() == [0, 2]
    save_formulas(path, [0, 0], rows, flag=b"")
    assert read_table(path)["y"].tolist() == [0, 0]
    save_formulas(path, [0], [["x", "y"], [1, 2], [3, 4], ["Total", "=SUM(B2:B3)"]])
    assert read_table(path)["y"].tolist() == [2, 4]


def test_a_merged_label_is_in_each_of_its_rows(path):
    rows = [["Loads"], ["site", "y"], ["a", 1], [None, 2], [None, 4], [None, 8], ["b", 9]]
    save_workbook(path, "A1:B1", "A3:A5", Sheet=rows)
    assert read_table(path)["site"].dropna().to_dict() == {3: "a", 4: "a", 5: "a", 7: "b"}


@pytest.mark.parametrize("lower", [("min", "max"), (2019, 2020)])
@pytest.mark.parametrize("title", [[], [["Loads"]]])
def test_a_merged_name_is_joined_to_those_below_it(path, lower, title):
    rows = [*title, ["site", "In", None, "Out"], [None, *lower, *lower]]
    rows += [["a", 1.5, 2, 3, 4], ["b", 5.5, 6, 7, 8]]
    top = 1 + len(title)
    merged = [f"A{top}:A{top + 1}", f"B{top}:C{top}", f"D{top}:E{top}", *["A1:E1"] * len(title)]
    save_workbook(path, *merged, Sheet=rows)
    frame = read_table(path)
    assert list(frame) == ["site", *(f"{side} {name}" for side in ("In", "Out") for name in lower)]
    assert frame.iloc[:, -1].tolist() == [4, 8]


def test_a_lower_name_finds_its_column(path):
    save_workbook(path, "B1:C1", Sheet=[[None, "Load"], ["x", "hot", "cold"], [1, 2, 3], [4, 5, 6]])
    with open_table(path) as table:
        assert (table.names, table.find("cold")) == (["x", "Load hot", "Load cold"], "Load cold")


def test_a_name_merged_beside_units_stays_a_name(path):
    rows = [["Number of the specimen", "y"], [None, "(kW)"], [1, 2], [4, 5]]
    save_workbook(path, "A1:A2", Sheet=rows)
    assert read_table(path).to_dict("list") == {"Number of the specimen": [1, 4], "y": [2, 5]}


def test_a_sheets_durations_are_seconds_and_keep_their_spelling_as_levels(path):
    waits = [datetime.timedelta(hours=26), datetime.time(0, 1, 30)]
    save_workbook(path, Sheet=[["x", "wait"], *enumerate(waits)])
    with open_table(path) as table:
        assert table.read({"wait": None})["wait"].tolist() == [93600, 90]
        assert table.read({"wait": "category"})["wait"].tolist() == ["1 day, 2:00:00", "00:01:30"]


@pytest.mark.parametrize("format_id", [18, 20, 21, 32, 45, 46])
def test_a_sheets_times_may_pass_a_day(path, format_id):
    save_formatted(path, [0.5, 1, 1.0625, 70], format_id)
    assert read_table(path)["x"].tolist() == [43200, 86400, 91800, 70 * 86400]


@pytest.mark.parametrize("format_id", [27, 31, 36, 55, 57, 58, 81])
def test_asian_date_formats_are_dates_but_to_a_model_that_learnt_numbers(path, format_id):
    save_formatted(path, [43831], format_id)
    with open_table(path) as table:
        assert table.read({"x": None})["x"].tolist() == [datetime.datetime(2020, 1, 1)]
        assert table.read({"x": "number"})["x"].tolist() == [43831]


def test_a_strict_workbook_is_read(path):
    save_workbook(path, Sheet=[["town", "day"], ["Oslo", 7]])
    usual = rb"schemas.openxmlformats.org/(spreadsheetml|officeDocument|drawingml)/2006"
    rewrite(path, usual, rb"purl.oclc.org/ooxml/\1")
    rewrite(path, b"<workbook ", b'<workbook conformance="strict" ')
    rewrite(path, rb"<workbookPr\b", b'<workbookPr dateCompatibility="0"')
    rewrite(path, b't="n"><v>7', b't="d"><v>2020-04-03')
    assert read_table(path).iloc[0].tolist() == ["Oslo", datetime.datetime(2020, 4, 3)]

"""Delimited text: its dialects and encodings, and the files that are refused."""

import gzip
import re

import pytest

from densreg.io.tables import TableError, sources
from tests.io.tables.support import CLEAN, EXPECTED, HEADER, ROWS, column, opened, read, refused

GERMAN = CLEAN.replace(",", ";").replace(".", ",")


SAVED = {
    "clean": (CLEAN, ""),
    "tabs": (CLEAN.replace(",", "\t"), "tabs"),
    "bars": (CLEAN.replace(",", " | "), "bars"),
    "aligned": (CLEAN.replace(",", "   "), "spaces"),
    "decimal comma": (GERMAN, "decimal comma"),
    "sep line": ("sep=:\n" + CLEAN.replace(",", ":"), ""),
    "bom": (CLEAN.encode("utf-8-sig"), ""),
    "utf-16": (CLEAN.encode("utf-16"), "UTF-16"),
    "utf-16 unmarked": (CLEAN.encode("utf-16-be"), "UTF-16"),
    "windows": (CLEAN.encode("cp1252"), "Windows-1252"),
    "cr": (CLEAN.replace("\n", "\r"), ""),
    "gzip": (gzip.compress(CLEAN.encode()), ""),
    "titles": (f"Loads, by town\nDate:,2020-04-03\n\n{CLEAN}", "2 title rows, from line 1"),
    "groups": (f",Measured,\n{CLEAN}", "1 title row"),
    "comments": (f'# a,"b,c\n{HEADER}\n# x,1,2\n{ROWS}', "1 comment, at line 3"),
    "numpy header": (f"# made today\n# {CLEAN}", "1 title row"),
    "numpy spaces": ("# " + CLEAN.replace(",", " "), "spaces"),
    "units": (f"{HEADER}\n,m,kW\n{ROWS}", "1 units row, at line 2"),
    "no units": (f"{HEADER}\n-,-,-\n{ROWS}", "1 units row, at line 2"),
    "totals": (f"{CLEAN}Total,2.25,60\n\nSource: us\n", "1 summary row, at line 5"),
    "concatenated": (CLEAN.replace("Oslo", f"\ufeff{HEADER}\nOslo"), "repeated header row"),
    "empty rows and columns": (re.sub("(?m)^(.+)$", r",\1,,\n,,,,,\n", CLEAN), ""),
    "index": (",town,x,y\n0,Zürich,1.5,10\n1,Oslo,-2.25,20\n2,Rome,3,30", "index column"),
    "r": ('"town" "x" "y"\n"1" "Zürich" 1.5 10\n"2" "Oslo" -2.25 20\n"4" "Rome" 3 30', "one short"),
    "r labels": (f"{HEADER}\na,Zürich,1.5,10\nb,Oslo,-2.25,20\nc,Rome,3,30", "one short"),
    "padded quotes": (re.sub(r"([^,\n]+)", r' "\1" ', CLEAN), ""),
}


@pytest.mark.parametrize("name", SAVED)
def test_a_file_as_it_was_saved_gives_the_clean_table_and_says_what_was_done(name):
    content, note = SAVED[name]
    with opened(content) as table:
        assert table.read(dict.fromkeys(table.names)).to_dict("list") == EXPECTED
        assert note in " ".join(table.notes) if note else not table.notes


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "t.csv: It is empty"),
        ("a,b\n", {}, "no rows of data"),
        (CLEAN + "Bern,1,5,40\n", {}, "line 5: This row has 4 cells, but the table has 3"),
        ("x,y\n1,5,2,5\n3,5,4,5\n", {}, "line 1: This could be a title, or 2 names for 4 columns"),
        ("x,y\n1,5,2\n2,5,4\n3,1,2\n", {}, "line 2: This row has 3 cells"),
        ("x,y\n0.5,5,2\n0.7,5,4\n", {}, "line 2: This row has 3 cells"),
        (CLEAN + "Bern,1", {}, "line 5: This row has 2 cells"),
        ("a,b,,\n1,2,,\n3,4,5,\n6,7,,\n", {}, "line 3: This row has 3 cells"),
        (CLEAN.replace("Oslo", '"Oslo'), {}, "line 3: A quote"),
        (CLEAN.replace("Oslo", '"Oslo').replace("Rome", '"Rome'), {}, "line 3: A quote"),
        (CLEAN.replace("-2.25", "low"), {}, "line 3, column 'x': 'low' is not a number"),
        (CLEAN.replace("-2.25", "low"), {}, "--na low .* --categorical x or --ignore x"),
        (CLEAN.replace("1.5", "#DIV/0!"), {}, "line 2, column 'x': '#DIV/0!'"),
        (CLEAN.replace("1.5,10", "low,"), {}, "line 2, column 'x': 'low'"),
        (CLEAN + 'Bern,1,"2\n\n', {}, "line 5: A quote"),
        (CLEAN.replace("1.5", "1e999"), {}, "not a finite number"),
        ("1.5,low,3\n4,5,6\n7,8,9\n", {}, "line 1: .* --header-line 1 .* --header-line 0"),
        ("2019,2020\n1.5,2.5\n3,4.5\n", {}, "--header-line 1"),
        (CLEAN.encode() + b"G\xe4vle,1,2\n", {}, "line 5: This is not UTF-8 .* --encoding"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], {}, "gzip file is cut short"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", {}, "old .xls"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", {}, "not text"),
        (b"a,b\n\0,1\n", {}, "line 2: This is not text"),
        (CLEAN, {"header_line": 9}, "line 9: There are no names"),
        (CLEAN, {"encoding": "base64"}, "not a known text encoding"),
        (CLEAN, {"separator": "ab"}, "cannot be the separator"),
        (CLEAN, {"decimal": ";"}, "cannot be the decimal mark"),
        (CLEAN, {"date_order": "dym"}, "--date-order dmy"),
    ],
)
def test_a_file_that_cannot_be_read_is_refused_with_the_place_and_cause(content, options, message):
    with refused(message):
        read(content, **options)


def test_in_python_a_remedy_names_the_option_and_not_a_flag():
    with pytest.raises(TableError, match=re.escape("Use ReadOptions(date_order='dmy') or")):
        column(["03/04/2020"])
    with pytest.raises(TableError, match=re.escape("ReadOptions(na=('{0}',))")) as caught:
        column(["1", "2", "{0}"])
    assert caught.value.options[0] == ("na", "{0}")


@pytest.mark.parametrize("n_before", [0, 4094, 9000])
@pytest.mark.parametrize("codec", ["utf-8", "cp1252", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_one_letter_beyond_ascii_is_read_wherever_it_lies(codec, n_before):
    # Eight characters of UTF-16 without its mark are too few to tell, if one is an emoji.
    emoji = ["😀"] * (n_before > 0 or codec not in ("utf-16-le", "utf-16-be"))
    for word in ["ü", "€", "µ", "ÄÖ", *["Я", "да", *emoji] * (codec != "cp1252")]:
        content = ("a,b\n" + "x,1\n" * n_before + f"{word},1\n").encode(codec)
        assert read(content, {"a": "text"}, header_line=1)["a"].iloc[-1] == word


@pytest.mark.parametrize("name", ["T (°C)", "price €", "area m²", "Größe", "it’s"])
@pytest.mark.parametrize("codec", ["utf-8", "cp1252"])
def test_a_sign_in_one_name_is_read(codec, name):
    assert list(read(f"{name},y\r\n1.5,2\r\n2.5,3\r\n".encode(codec))) == [name, "y"]


def test_a_letter_that_straddles_two_pieces_is_read(monkeypatch):
    monkeypatch.setattr(sources, "PIECE_BYTES", 9)
    assert read("a,b\nx,1\nü,2\n".encode())["a"].tolist() == ["x", "ü"]


def test_options_settle_what_cannot_be_worked_out():
    content = "Łódź\ntown:2019:2020\nŁódź:1.234:-9999,0\n".encode("cp1250")
    options = {"separator": ":", "decimal": ",", "encoding": "cp1250", "na": ("-9999",)}
    frame = read(content, header_line=2, **options)
    assert frame.iloc[0].tolist()[:2] == ["Łódź", 1234]
    assert frame["2020"].isna().all()


def test_line_numbers_count_the_breaks_inside_cells():
    frame = read('note,x\n"a\n\n""b"", c",1\n\n5" nail,2\n')
    assert frame["note"].to_dict() == {2: 'a\n\n"b", c', 6: '5" nail'}

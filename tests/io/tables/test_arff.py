import pandas as pd
import pytest

from densreg.io.tables import TableError, read_table


def read_arff(path, attributes, rows):
    declared = "".join(f"@attribute {attribute}\n" for attribute in attributes)
    path.write_text(f"@relation r\n{declared}@data % rows\n{rows}\n")
    return read_table(path).to_dict("list")


def test_arff_has_its_own_quotes_comments_and_gaps(path):
    head = (
        "% c\n@RELATION r\n@attribute 'a b' real\n@attribute k {1,2}\n@attribute s string\n@data\n"
    )
    path.write_text(head + "1.5, 1, 'it\\'s, ok'\n% c\n?,2,?\n")
    frame = read_table(path)
    assert frame.loc[7].to_dict() == {"a b": 1.5, "k": "1", "s": "it's, ok"}
    assert frame.loc[9].isna().tolist() == [True, False, True]
    for row, message in [
        ("1,2", "2 cells for 3 attributes"),
        *((row, "sparse row") for row in ("{3 1}", "{0}", "{0 1, 0 2}", "{a 1}", "{0 1")),
    ]:
        path.write_text(head + row)
        with pytest.raises(TableError, match=f"line 7: .*{message}"):
            read_table(path)


@pytest.mark.parametrize(
    "rows",
    [
        "0,'01234',no % first, of two\n2.5,'5% {3}',yes%",
        "0\t'01234'\tno\n2.5 \"5% {3}\"\t,yes",
        "{1 '01234'}\n{0 2.5, 1 '5% {3}', 2 yes} % sparse",
    ],
)
def test_arff_rows_may_be_commented_tabbed_or_sparse(path, rows):
    cells = read_arff(path, ["x real % metres", "s string", "k {no, yes}"], rows)
    assert cells == {"x": [0, 2.5], "s": ["01234", "5% {3}"], "k": ["no", "yes"]}


def test_an_arff_string_of_digits_is_text(path):
    assert read_arff(path, ["s string"], "'01234'\n007") == {"s": ["01234", "007"]}


def test_arff_weights_are_a_last_column(path):
    cells = read_arff(path, ["x real", "weight real"], "1,2,{5}\n3,4\n{1 6}, {0.5}\n{}")
    assert cells == {"x": [1, 3, 0, 0], "weight": [2, 4, 6, 0], "weight_": [5, 1, 0.5, 1]}


@pytest.mark.parametrize(
    ("declared", "cell", "moment"),
    [
        ("", "2001-04-03T12:12:12", "2001-04-03 12:12:12"),
        ("MM/dd/yyyy", "04/03/2001", "2001-04-03"),
        ("yy-dd-MM", "01-03-04", "2001-04-03"),
        ("yyyy", "2001", "2001-01-01"),
        ("\"d MMM yyyy 'at' h:mm a\"", "'3 Apr 2001 at 1:05 PM'", "2001-04-03 13:05"),
        ("yyyyMMddHHmmss.SSSZ", "20010403121212.250+0200", "2001-04-03 12:12:12.25"),
    ],
)
def test_arff_dates_follow_their_declared_format(path, declared, cell, moment):
    assert read_arff(path, [f"t date {declared}"], cell) == {"t": [pd.Timestamp(moment)]}
    with pytest.raises(TableError, match="'soon' is not a date"):
        read_arff(path, [f"t date {declared}"], "soon")

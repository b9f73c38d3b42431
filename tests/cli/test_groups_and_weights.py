"""--group and --weight, also beside --keep-outliers."""

import re
from pathlib import Path

import numpy as np
import pytest

from densreg import DensityRegressor, load
from tests.cli.support import csv_of, ok, refused, save, table
from tests.samples import assert_same_predictions

FIT = "fit visits.csv --targets A,B --group Patient --weight w --out m"


def visits(n, seed=0):
    rows = np.arange(n)
    return table(n, seed).assign(patient=[f"p{seed}.{k // 3}" for k in rows], w=rows % 4 / 2)


def arguments(frame):
    return frame[["x", "z"]], frame[["A", "B"]], frame.w, frame.patient


@pytest.mark.slow
@pytest.mark.parametrize("flags", ["", "--scores s.csv"])
def test_fit_and_update_learn_what_the_library_does(flags):
    first, more = visits(40), visits(24, seed=1)
    more.loc[1, ["A", "B", "w", "patient"]] = np.nan  # a row that is left out needs neither
    more.loc[4, "patient"] = np.nan
    save(first, "visits.csv")
    save(more.iloc[:, ::-1], "more.csv")
    assert (
        "left out 10 rows (lines 2, 6, 10, 14, 18 and 5 more) with the weight 0" in ok(FIT).stderr
    )
    assert "Learnt 17 rows" in ok(f"update m more.csv {flags}").stdout
    twin = DensityRegressor(random_state=0).fit(*arguments(first))
    twin.partial_fit(*arguments(more.dropna()))
    assert_same_predictions(load("m"), twin, more[["x", "z"]])


def test_only_update_needs_the_columns_and_info_shows_them():
    save(visits(40), "visits.csv")
    ok(f"{FIT} --keep-outliers")
    shown = ok("info m").stdout
    for line in "patient +group +category", "w +weight +number", "It keeps outliers":
        assert re.search(line, shown)
    save(table(30, seed=1).assign(patient=np.nan, w="heavy"), "with.csv")
    assert csv_of("predict m with.csv").equals(csv_of("predict m new.csv"))
    assert ok("evaluate m with.csv --json").stdout == ok("evaluate m new.csv --json").stdout
    before, message = Path("m").read_bytes(), refused("update m new.csv")
    assert "--group 'patient'" in message and "--weight 'w'" in message
    assert Path("m").read_bytes() == before


def test_a_table_without_a_header_gives_them_by_position():
    save(visits(40), "visits.csv", header=False)
    save(visits(8, seed=1), "more.csv", header=False)
    ok("fit visits.csv --header-line 0 --targets 3,4 --group 5 --weight 6 --out m")
    assert "Learnt 6 rows" in ok("update m more.csv --header-line 0").stdout


@pytest.mark.parametrize(
    ("column", "value", "complaint"),
    [
        ("w", -1, "-1 is negative"),
        ("w", None, "the cell is empty"),
        ("w", 1e200, "too large"),
        ("w", "heavy", "'heavy' is not a number"),
        ("patient", None, "the cell is empty"),
    ],
)
def test_a_bad_cell_is_named_by_line_and_column(column, value, complaint):
    frame = visits(20).astype({column: object})
    frame.loc[5, column] = value
    save(frame, "visits.csv")
    assert re.search(f"visits.csv, line 7, column '{column}'.*{complaint}", refused(FIT))


@pytest.mark.parametrize(
    ("flags", "complaint"),
    [
        ("--group A", "in both --targets and --group"),
        ("--weight A", "in both --targets and --weight"),
        ("--group w --weight w", "in both --group and --weight"),
        ("--group nobody", "nobody"),
        ("--weight none", "column 'none': every row with a response has the weight 0"),
        ("--group patient --method vsugs", "--group does not apply to the paper's model"),
        ("--weight w --method polya", "--weight does not apply"),
        ("--keep-outliers --method gibbs", "--keep-outliers does not apply"),
    ],
)
def test_flags_that_cannot_hold_are_refused(flags, complaint):
    save(visits(20).assign(none=0), "visits.csv")
    assert complaint in refused(f"fit visits.csv --targets A --out m {flags}")


def test_a_lone_extreme_is_named_among_weightless_rows_unless_outliers_are_kept():
    first, more = visits(60), visits(20, seed=1)
    first.loc[[8, 9], "A"] = 5e6, -9999  # the first of these has no weight
    more.loc[13, "B"] = 7e5
    save(first, "visits.csv")
    save(more, "more.csv")
    assert "line 11, column 'A': -9999 is far from the rest" in ok(FIT).stderr
    assert "line 15, column 'B': 700000 is far" in ok("update m more.csv").stderr
    assert "far from the rest" not in ok(f"{FIT} --keep-outliers").stderr

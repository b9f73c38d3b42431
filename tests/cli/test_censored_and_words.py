"""Censored values and words, in the command."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from densreg import DensityRegressor, load
from tests.cli.support import csv_of, ok, refused, save
from tests.typed_samples import patients

GRADES = "--type 'grade=none<mild<severe'"


ROWS = patients()
AS_TEXT = np.where(ROWS.died, "", ">") + ROWS.days.astype(str)


def test_a_status_column_and_text_in_any_locale_give_the_librarys_model():
    expected = DensityRegressor(random_state=0).fit(ROWS[["x"]], AS_TEXT).predict(ROWS[["x"]])
    save(ROWS[["x", "days"]].assign(died=ROWS.died.map({0: "No", 1: "yes"})), "status.csv")
    save(ROWS[["x"]].assign(days=AS_TEXT.str.replace(".", ",")), "text.csv", sep=";", decimal=",")
    for table in "status.csv --event days=died", "text.csv":
        assert "censored in" in ok(f"fit {table} --targets days --out s.densreg").stderr
        assert_allclose(load("s.densreg").predict(ROWS[["x"]])[:, 0], expected)


def test_the_status_is_remembered_and_is_no_input():
    save(ROWS[["x", "days", "died"]], "t.csv")
    assert (
        "status of days" in ok("fit t.csv --targets days --event days=died --out s.densreg").stdout
    )
    scores = json.loads(ok("evaluate s.densreg t.csv --json").stdout)
    assert scores["log_score"] == pytest.approx(load("s.densreg").log_score(ROWS[["x"]], AS_TEXT))
    assert scores["responses"]["days"]["censored"] == (ROWS.died == 0).sum()
    assert "leave it out" in " ".join(ok("evaluate s.densreg t.csv").stdout.split())
    ok("plot s.densreg t.csv --out s.png")
    save(ROWS[["x", "days", "died"]][:8], "more.csv")
    assert "censored in" in ok("update s.densreg more.csv --scores scores.csv").stderr
    assert "is censored, but --given" in refused("predict s.densreg t.csv --given days")
    save(ROWS[["x", "days"]], "bare.csv")
    assert len(csv_of("predict s.densreg bare.csv")) == len(ROWS)
    assert "lacks 'died'" in refused("update s.densreg bare.csv")


@pytest.mark.parametrize("line", [2, 9, 61])
@pytest.mark.parametrize(
    ("column", "cell", "flags", "said"),
    [
        ("days", "<LOD", "", "is not a number, a limit"),
        ("days", "5-10", "", "is not a number, a limit"),
        ("days", "[9, 3]", "", "reversed"),
        ("days", "<5", "--method vsugs", "is censored"),
        ("days", "<0", "--type days=positive", "is not positive"),
        ("days", "<5", "--event days=died", "is not a number"),
        ("died", "2", "--event days=died", "is no status"),
        ("died", "", "--event days=died", "is no status"),
    ],
)
def test_a_bad_cell_is_refused_by_line_and_column(line, column, cell, flags, said):
    table = ROWS[["x", "days", "died"]].astype(str)
    table.loc[line - 2, column] = cell
    save(table, "t.csv")
    message = refused(f"fit t.csv --targets days {flags} --out s.densreg")
    assert f"line {line}, column {column!r}" in message and said in message
    assert "--na" not in message


@pytest.mark.parametrize("event", ["=died", "days"])
def test_an_event_that_cannot_be_read_is_refused_as_one(event):
    save(ROWS[["x", "days", "died"]], "t.csv")
    message = refused(f"fit t.csv --targets days --event {event} --out s.densreg")
    assert f"Cannot read {event!r} in --event. Write TIME=STATUS" in message


def test_the_decimal_mark_may_show_only_in_the_limits():
    Path("t.csv").write_text("x;y\n" + "".join(f"{k};{k or '<0,5'}\n" for k in range(8)))
    assert "Learnt 8 rows" in ok("fit t.csv --targets y --out s.densreg").stdout
    assert load("s.densreg").describe().stored_rows()[0, 1] == pytest.approx(0.5)


def test_words_are_asked_about_and_written_by_name():
    save(
        ROWS[["x", "grade", "passed"]].assign(passed=ROWS.passed.mask(ROWS.x < 0.05, "NA")), "t.csv"
    )
    summary = ok(f"fit t.csv --targets grade,passed {GRADES} --out w.densreg").stdout
    assert "none < mild < severe" in summary and "no < yes" in summary
    found = csv_of("predict w.densreg t.csv --probability passed=yes --probability 'grade<=mild'")
    dist = load("w.densreg").predict_dist(ROWS[["x"]])
    assert_allclose(found["P(passed=yes)"], dist.probability(lower={"passed": "no"}))
    assert_allclose(found["P(grade<=mild)"], dist.probability(upper={"grade": 1}))
    assert set(found["passed_q0.95"]) <= {"no", "yes"}
    assert set(csv_of("sample w.densreg t.csv --seed 0").grade) == set(ROWS.grade)
    assert_array_equal(csv_of("predict w.densreg t.csv --given grade")["grade_q0.05"], ROWS.grade)
    assert "'no' and 'yes'" in refused("predict w.densreg t.csv --probability passed=maybe")
    ok("plot w.densreg t.csv --out w.svg")
    ok("explain w.densreg t.csv --out why.png")
    save(ROWS.assign(grade=ROWS.grade.mask(ROWS.index == 3, "grave")), "new.csv")
    assert "line 5, column 'grade': 'grave'" in refused("update w.densreg new.csv")


def test_a_word_may_hold_the_sign_of_the_order():
    sizes = ROWS.grade.map({"none": "<=20", "mild": "20-50", "severe": ">50"})
    save(ROWS[["x"]].assign(size=sizes), "t.csv")
    ok("fit t.csv --targets size --type 'size=<=20<20-50<>50' --out w.densreg")
    assert load("w.densreg").target_levels_ == {"size": ["<=20", "20-50", ">50"]}


def test_words_that_cannot_be_learnt_are_refused_with_the_remedy():
    save(ROWS, "t.csv")
    message = refused("fit t.csv --targets grade --out w.densreg")
    assert "3 words" in message and "--type 'grade=low<mid<high'" in message
    assert "holds words" in refused("fit t.csv --targets passed --method vsugs --out w.densreg")

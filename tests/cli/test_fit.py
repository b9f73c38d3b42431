import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from densreg import DensityRegressor, MDPRegressor, load
from densreg.cli import learning, rows
from tests.cli.support import ok, refused, save, table
from tests.samples import assert_same_predictions, small
from tests.support import ENERGY_VARIANTS, needs_energy_variants


@pytest.fixture
def small_paper_model(monkeypatch):
    def made(method, random_state):
        return small(method, random_state=random_state, n_sweeps=200, burn_in=100)

    monkeypatch.setattr("densreg.MDPRegressor", made)


def test_fit_gives_the_model_of_the_library():
    old = table(200)
    model = DensityRegressor(random_state=0).fit(old[["x", "z"]], old[["A", "B"]])
    assert_same_predictions(load("model"), model, old[["x", "z"]])
    assert re.search(rf"\nA +{model.held_out_['rmse'][0]:.3g}\n", ok("info model").stdout)


def test_the_summary_says_what_became_of_each_column_and_each_warning_comes_once(monkeypatch):
    monkeypatch.setattr(rows, "MAX_CHUNK_CELLS", 100)
    frame = table(60).assign(
        id=range(60),
        no=range(5, 65),
        day=pd.date_range("2024-01-01", periods=60),
        zone=[1, 2, 3] * 20,
    )
    frame.loc[[3, 50], ["A", "B"]], frame.loc[40, "B"], frame.loc[7, "x"] = np.nan, 9999, np.nan
    save(frame, "t.csv")
    flags = "--ignore ID --categorical zone --log-targets a --half-life 500 --memory 99"
    result = ok(f"fit t.csv --targets a --targets B {flags} --out m")
    for said in (
        "Learnt 58 rows",
        "up to 99 rows, with a half-life of 500",
        "x +input +number .*; 1 empty",
        "day +input +date +2024-01-01 to 2024-02-29",
        "zone +input +category +3 levels",
        "A +response +number, on the log scale",
        "no +input +number +5 to 64, all different: --ignore it",
        "id +ignored",
    ):
        assert re.search(said, result.stdout)
    empty, gross = result.stderr.splitlines()
    assert empty == "Warning: t.csv: left out 2 rows (lines 5 and 52) with only empty responses."
    assert gross.startswith("Warning: t.csv, line 42, column 'B': 9999 is far from the rest.")


@pytest.mark.parametrize("method", ["vsugs", "polya", "stick", "gibbs"])
def test_the_papers_model_learns_every_row_but_is_scored_on_unlearnt_ones(
    method, small_paper_model, monkeypatch
):
    monkeypatch.setattr(rows, "MAX_CHUNK_CELLS", 100)
    scored, scores = [], learning.evaluate

    def noted(model, held, *rest):
        scored.append((model.n_samples_seen_, len(held)))
        return scores(model, held, *rest)

    monkeypatch.setattr(learning, "evaluate", noted)
    frame = table(100)
    frame.loc[70, "A"] = 9999
    save(frame, "t.csv")
    result = ok(f"fit t.csv --targets A,B --method {method} --out m")
    model = load("m")
    assert isinstance(model, MDPRegressor) and (model.method, model.n_samples_seen_) == (
        method,
        100,
    )
    assert scored == [(80, 20)] and "Held-out accuracy" in result.stdout
    (warning,) = result.stderr.splitlines()
    assert "t.csv, line 72, column 'A': 9999" in warning
    if method != "vsugs":
        assert "cannot learn more rows" in refused("update m new.csv")


def test_a_sorted_file_does_not_hurt_vsugs(small_paper_model, monkeypatch):
    monkeypatch.setattr(rows, "MAX_CHUNK_CELLS", 400)
    save(table(1000).sort_values("x"), "t.csv")
    assert ok("fit t.csv --targets A,B --method vsugs --out m").stderr == ""
    new = table(300, seed=1)
    assert load("m").score(new[["x", "z"]], new[["A", "B"]]) > 0.8


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("--targets A,Bee", "no column 'Bee'"),
        ("--targets ''", "names no column"),
        ("--targets A --ignore a", "both --targets and --ignore"),
        ("--targets A --categorical A", "is no input"),
        ("--targets A --log-targets B", "not in --targets"),
        ("--targets A,B --ignore x,z", "no column left"),
        ("--targets A --half-life nan", "positive number"),
        ("--targets A --method polya --half-life 9", "--half-life does not apply"),
        ("--targets A --method vsugs --log-targets A", "--log-targets does not apply"),
    ],
)
def test_flags_that_make_no_sense_are_refused(flags, said):
    assert said in refused(f"fit old.csv {flags} --out m")
    assert not Path("m").exists()


@pytest.mark.parametrize(
    ("column", "cells", "flags", "said"),
    [
        ("x", {4: ""}, "--method vsugs", "line 6, column 'x': the cell is empty"),
        ("x", dict.fromkeys(range(30), "red"), "--method stick", "line 2, column 'x': 'red' is no"),
        ("A", dict.fromkeys(range(30), "red"), "", "'red' is not a number, nor is most of its"),
        ("A", {4: 0}, "--log-targets A", "line 6, column 'A': 0 is not positive"),
        ("x", {4: 1e200}, "", "line 6, column 'x'"),
        ("x", {4: "oops"}, "", "line 6, column 'x'"),
        ("A", dict.fromkeys(range(30), ""), "", "no row with a value of 'A'"),
    ],
)
def test_a_bad_cell_is_named_by_line_and_column(column, cells, flags, said):
    frame = table(30).astype(object)
    frame.loc[list(cells), column] = list(cells.values())
    save(frame, "t.csv")
    assert said in refused(f"fit t.csv --targets A {flags} --out m")


@needs_energy_variants
def test_each_energy_variant_fits_and_serves_only_tables_with_its_names(small_paper_model):
    alone = "bom_long_headers.csv", "bom_no_header_lf.csv", "mulan_enb.arff"
    for path in ENERGY_VARIANTS:
        result = ok(f"fit '{path}' --targets 9,10 --method vsugs --out {path.stem}")
        assert "Learnt 768 rows" in result.stdout
        assert ("line 625, column 'Y1': 6366" in result.stderr) == ("corrupt" in path.name)
    plain = ENERGY_VARIANTS[0].with_name("plain_crlf.csv")
    for path in ENERGY_VARIANTS:
        check = refused if path.name in alone else ok
        check(f"predict plain_crlf '{path}'")
        check(f"predict {path.stem} '{plain}'")

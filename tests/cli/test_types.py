"""Counts, zeros, bounds and partly empty rows, through the command."""

import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from densreg import load
from densreg.cli.learning import types_in
from densreg.evaluation import views
from tests.cli.support import csv_of, ok, refused, save, table
from tests.typed_samples import clinic, clinic_model


@pytest.fixture
def rows():
    """New rows, in t.csv, for the model in `typed`."""
    clinic_model().save("typed")
    found = pd.concat(clinic(8, seed=1), axis=1)
    save(found, "t.csv")
    return found


def test_types_are_read_whatever_the_columns_are_called():
    known = ["a=b", "c, d", "e:f", "g"]

    def find(name):
        return known[known.index(name.strip())]

    found = types_in(
        ["a=b=Count, c, d = -1e2:", "e:f,g=:1.5"], SimpleNamespace(names=known, find=find)
    )
    assert [found[name].public for name in known] == ["count", (-100, np.inf)] + [
        (-np.inf, 1.5)
    ] * 2


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("--type A", "Write COLUMN=TYPE"),
        ("--type A=whole", "Cannot read the type 'whole'"),
        ("--type A=1:0", "lower bound comes first"),
        ("--type C=count", "'C'"),
        ("--type x=count", "is in --type, but not in --targets"),
        ("--type A=real --type a=amount", "two types"),
        ("--type A=real --log-targets A", "another --type"),
        ("--type A=real --method vsugs", "--type does not apply"),
        ("--type A=count", "line 2, column 'A'"),
    ],
)
def test_a_type_that_cannot_hold_is_refused_and_the_model_stays(flags, said):
    before = Path("model").read_bytes()
    assert said in refused(f"fit new.csv --targets A,B {flags} --out model")
    assert Path("model").read_bytes() == before


def test_bounds_are_saved_shown_and_enforced_in_an_update():
    printed = ok("fit new.csv --targets A,B --type A=0: --out m").stdout
    assert load("m").target_types_ == {"A": (0, np.inf), "B": "real"}
    for said in "at least 0 (declared)", "(learnt)", "--type B=":
        assert said in printed and said in ok("info m").stdout
    before = Path("m").read_bytes()
    save(table(3).assign(A=[12, -1, 13]), "t.csv")
    assert "line 3, column 'A': -1 is not at least 0" in refused("update m t.csv")
    assert Path("m").read_bytes() == before


def test_what_was_learnt_is_said_and_rules_out_no_value(rows):
    said = " ".join(ok("info typed").stdout.split())
    assert "whole number from 0" in said and "number from 0, often exactly 0" in said
    rows.loc[3, "visits"] = -2
    save(rows, "t.csv")
    result = ok("evaluate typed t.csv --json")
    assert np.isfinite(json.loads(result.stdout)["log_score"]) and not result.stderr


def test_strict_limits_differ_and_counts_are_written_whole(rows):
    limits = "visits<1", "visits<=1", "visits=1", "visits>1", "visits>=1", "cost==0", "cost>0"
    found = csv_of("predict typed t.csv" + "".join(f" --probability '{each}'" for each in limits))
    below, upto, at, above, least, free, paid = (found[f"P({each})"] for each in limits)
    assert at.min() > 0.05 and free.min() > 0.05
    np.testing.assert_allclose([upto - below, least - above], [at, at])
    np.testing.assert_allclose([below + least, free + paid], 1)
    assert found.select_dtypes(int).columns.tolist() == ["visits_q0.05", "visits_q0.95"]
    assert csv_of("sample typed t.csv --draws 3").visits.dtype == int
    for limit in "level=1", "cost=5", "visits=0.5":
        assert "Give a range" in refused(f"predict typed t.csv --probability {limit}")


def test_given_responses_fill_the_gaps_of_a_table(rows):
    rows = rows[:4].assign(x=0.5, visits=[0, 4, None, 2], cost=[None, None, 0, 9.5])
    save(rows.drop(columns="level"), "t.csv")
    found = csv_of("predict typed t.csv --given visits,cost --probability 'visits>0,cost=0'")
    dist = clinic_model().predict_dist(rows[["x"]][:1])
    on_visits, on_cost = dist.condition({"visits": [0, 4]}), dist.condition({"cost": 0})
    np.testing.assert_allclose(found.cost_mean, [*on_visits.mean()[:, 0], 0, 9.5], rtol=1e-6)
    np.testing.assert_allclose(found.visits_mean, [0, 4, on_cost.mean()[0, 0], 2], rtol=1e-6)
    assert found.cost_mean[0] < found.cost_mean[1] and found.cost_std[3] == 0
    chances = [0, on_visits.probability(upper={"cost": 0})[1], on_cost.probability({0: 0})[0], 0]
    np.testing.assert_allclose(found.iloc[:, -1], chances, rtol=1e-6)
    save(rows.assign(visits=1.5), "t.csv")
    save(rows.assign(visits=[0, 4, 1, 2])[["x", "visits", "level"]], "few.csv")
    ok("fit few.csv --targets visits,level --type visits=count --out declared")
    assert "line 2, column 'visits'" in refused("predict declared t.csv --given visits")


@pytest.mark.parametrize(("method", "learnt"), [("", 1), ("--method vsugs", 0)])
def test_a_partly_empty_row_is_always_scored_and_learnt_if_the_model_can(method, learnt):
    gaps = table(30)
    gaps.loc[:9, "A"], gaps.loc[9, "B"] = np.nan, np.nan
    save(gaps, "t.csv")
    fitted = ok(f"fit t.csv --targets A,B {method} --out m")
    assert f"Learnt {20 + 9 * learnt} rows" in fitted.stdout
    assert "same rows" in ok("evaluate m t.csv").stderr
    save(gaps[7:10], "t.csv")
    scores = json.loads(ok("evaluate m t.csv --json").stdout)
    assert (scores["rows"], scores["responses"]["A"]["rmse"]) == (2, None)
    save(gaps[8:11], "t.csv")
    scores = csv_of("update m t.csv --scores -")
    assert scores.learnt.tolist() == [learnt, 0, 1]
    assert scores.pvalue.isna().tolist() == [False, True, False]


def test_pictures_hold_the_probabilities_and_stay_within_the_support(rows):
    dist, types = (
        clinic_model().predict_dist(rows[["x"]][:1]),
        load("typed").describe().target_types,
    )
    bars, curve, dots = (
        views.density(dist.marginal(names), np.zeros(2), 1, types)
        for names in ("visits", "cost", ["visits", "cost"])
    )
    np.testing.assert_allclose(bars.chances[:3], np.exp(dist.marginal("visits").logpdf([0, 1, 2])))
    free = dist.probability(upper={"cost": 0})[0]
    assert curve.grid.min() == 0 and curve.masses == {0: pytest.approx(free)}
    assert free + np.trapezoid(curve.density, curve.grid) == pytest.approx(1, abs=0.02)
    assert dots.points.min() == 0
    assert dots.chances[dots.points[1] == 0].sum() == pytest.approx(free, abs=0.02)
    for targets, said in ("visits", "Probability"), ("cost", "Exactly 0"), ("visits,cost", "Joint"):
        ok(f"plot typed t.csv --targets {targets} --out p.svg")
        assert said in Path("p.svg").read_text()

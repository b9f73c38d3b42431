"""The calibration benchmark's conformal peer, scores and report, on simulated rows."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from benchmarks.calibration.case import Case, Training
from benchmarks.calibration.measure import measure
from benchmarks.calibration.peers.conformal import ConformalLightGBM, conformal_quantile
from benchmarks.calibration.peers.preparation import hold_out
from benchmarks.calibration.report import report
from benchmarks.calibration.runs import Cell
from benchmarks.calibration.studies import OURS


@pytest.mark.parametrize(("n", "expected"), [(8, np.inf), (10, 10), (25, 24), (125, 114)])
def test_the_conformal_quantile_has_the_finite_sample_rank(n, expected):
    assert conformal_quantile(np.arange(n, 0.0, -1), np.full(n, 3.0), 0.9) == expected


def test_the_conformal_quantile_follows_the_weights():
    # Of the weight 2,000 + 2.5 for the row to come, 90% is first reached at 500 + 3 × 435.
    assert conformal_quantile(np.arange(1.0, 1001), np.repeat([1.0, 3.0], 500), 0.9) == 935


def test_held_out_rows_are_whole_groups_or_the_latest():
    X, Y = pd.DataFrame({"x": range(40)}), np.arange(40.0)[:, None]
    fit, held = hold_out(Training(X, Y, groups=np.arange(40) % 8), 0.25, seed=0)
    assert len(held.Y) == 10 and set(fit.groups).isdisjoint(held.groups)
    assert hold_out(Training(X, Y, chronological=True), 0.25, seed=0)[1].Y.min() == 30


def test_the_conformal_peer_follows_a_trend_and_ignores_rows_of_weight_zero():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"year": np.linspace(2000, 2024, 2400)})
    Y = 2 * X.to_numpy() + rng.normal(size=X.shape)
    weights = np.arange(2000) % 2.0
    corrupt = Y[:2000] + 100 * (weights[:, None] == 0)
    training = Training(X[:2000], corrupt, weights, chronological=True, time="year")
    result = measure(ConformalLightGBM(0), Case(training, X[2000:], Y[2000:], np.ones(1)))
    error = np.sqrt(0.09 / 250 + 0.09 / 400)  # of the calibration rows, and of the test rows
    assert result["coverage"][0][0] == pytest.approx(0.9, abs=3 * error)
    assert result["inner_coverage"] == pytest.approx(0.5, abs=5 * error)
    assert result["width"] == pytest.approx(2 * 1.645, rel=0.2)


def test_the_scores_are_those_of_their_definitions():
    Y = np.array([[0.0], [1], [3], [-2]])
    ends = np.repeat([[[-1]], [[1]]], 4, axis=1)
    model = SimpleNamespace(fit=id, interval=lambda X, level: np.round(level) * ends)
    result = measure(model, Case(None, None, Y, np.array([2.0]), strata=np.array([0, 0, 0, 1])))
    assert result["coverage"] == [[2 / 3], [0]]
    assert result["inner_coverage"] == 1 / 4
    assert result["width"] == 1
    assert result["score"] == pytest.approx((2 + 20 * (2 + 1) / 4) / 2)


@pytest.mark.parametrize(("worst", "n_short"), [(0.8, 0), (0.79, 1)])
def test_a_cell_falls_short_by_its_worst_response_whether_warned_of_or_not(worst, n_short):
    result = {"coverage": [[0.95, worst]], "inner_coverage": 0.625, "warnings": ["Beware"]}
    cell = Cell.of([result | {"width": 1, "score": 1, "seconds": 1}])
    text = " ".join(report({(OURS, "clean", "air"): cell}, {}).split())
    assert f"| 1 of 66 | {n_short} |" in text
    assert "62.5 / 62.5 / 62.5" in text

"""Scoring counts, zeros and partly empty rows."""

from copy import deepcopy

import numpy as np
import pytest

from densreg import DensityRegressor
from densreg.evaluation import Conformal, backtest, evaluate, row_scores, score_then_learn, views
from densreg.evaluation.scores import CALIBRATION_LEVELS
from tests.typed_samples import clinic, clinic_model


def test_each_response_is_scored_on_the_rows_that_have_it():
    (X, Y), model = clinic(60, seed=1), clinic_model()
    Y.loc[:19, "visits"], Y["level"] = np.nan, np.nan
    result, dist = evaluate(model, X, Y), model.predict_dist(X)
    assert (result.n_rows, result.counts.tolist()) == (60, [40, 60, 0])
    np.testing.assert_allclose(result.table.rmse, ((Y - dist.mean()) ** 2).mean() ** 0.5)
    lower, upper = dist.interval(0.9)
    inside = (lower <= Y) & (upper >= Y)
    assert result.table.coverage90["visits"] == pytest.approx(inside.visits[20:].mean())
    alone = dist[:20].marginal("cost").logpdf(Y.cost[:20])
    both = dist[20:].marginal(["visits", "cost"]).logpdf(Y[["visits", "cost"]][20:])
    assert result.log_score == pytest.approx(np.r_[alone, both].mean())
    assert np.isnan(row_scores(dist, Y)["coverage90"]).sum(axis=0).tolist() == [20, 0, 60]
    assert "'visits' is empty in 20" in repr(result) and len(result.plot().axes[0].lines) == 3


def test_counts_and_zeros_drawn_from_the_model_are_calibrated():
    (X, _), model = clinic(1000, seed=1), clinic_model()
    Y = model.predict_dist(X).rvs(1, random_state=0)[0]
    result = evaluate(model, X, Y)
    for curve in result.plot().axes[0].lines[1:]:
        np.testing.assert_allclose(curve.get_ydata(), CALIBRATION_LEVELS, atol=0.05)  # 3 errors
    assert result.table.coverage50["visits"] > 0.65  # the intervals themselves hold their ends


@pytest.mark.filterwarnings("error::densreg.evaluation.held_out.ImpossibleValues")
def test_a_value_past_a_learnt_limit_is_surprising_but_possible():
    (X, Y), model = clinic(6, seed=1), deepcopy(clinic_model())
    Y.loc[2, "visits"], Y.loc[4, "cost"] = -3, np.nan
    result = evaluate(model, X, Y)
    assert np.isfinite(result.log_score) and np.isfinite(result.table).all(axis=None)
    scores = score_then_learn(model, X, Y)
    assert scores.learnt.all() and scores.log_density.argmin() == 2


@pytest.mark.parametrize("step", [1, 0.5])
def test_a_rating_is_drawn_and_bounded_in_its_own_steps(step):
    rng = np.random.default_rng(0)
    X = rng.uniform(-1, 1, (600, 1))
    y = np.clip(np.rint((X[:, 0] + rng.normal(0, 0.7, 600)) / step) * step, -2, 2)
    model = DensityRegressor(random_state=0).fit(X[:300], y[:300])
    bars = views.density(model.predict_dist(X[:1]), y[:1], 1, model.describe().target_types)
    assert np.allclose(np.diff(bars.edges), step) and bars.chances.sum() > 0.99
    assert not np.any(np.array(Conformal(model, X[300:], y[300:]).interval(X)) % step)
    assert abs(evaluate(model, X[300:], y[300:]).inside(0.5).item() - 150) < 30


def test_an_atom_amid_the_values_is_drawn_apart():
    rng = np.random.default_rng(0)
    X = rng.uniform(size=(300, 1))
    hours = np.where(rng.random(300) < 0.4, 40, rng.normal(35 + 5 * X[:, 0], 6))
    model = DensityRegressor(random_state=0).fit(X, hours)
    curve = views.density(model.predict_dist(X[:1]), hours[:1], 1, model.describe().target_types)
    assert curve.masses[40] == pytest.approx(0.4, abs=0.12)
    assert curve.masses[40] + np.trapezoid(curve.density, curve.grid) == pytest.approx(1, abs=0.02)


def test_a_fraction_in_a_declared_count_is_refused_or_skipped():
    X, Y = clinic(40)
    model = DensityRegressor(target_types={"visits": "count"}, random_state=0)
    model.fit(X[:36], Y.visits[:36])
    Y.loc[38, "visits"] = 1.25
    with pytest.raises(ValueError, match=r"1\.25 in row 2"):
        score_then_learn(model, X[36:], Y.visits[36:])
    assert model.n_samples_seen_ == 36
    scores = score_then_learn(model, X[36:], Y.visits[36:], skip_below=1e-9)
    assert scores.learnt.tolist() == [True, True, False, True]


def test_a_backtest_learns_and_scores_a_table_of_which_no_row_is_whole():
    X, Y = clinic(60)
    Y = Y[["visits", "level"]].mask(np.eye(2, dtype=bool)[np.arange(60) % 2])
    result = backtest(DensityRegressor(random_state=0), X, Y, start=50, step=5)
    assert result.counts.tolist() == [5, 5] and np.isfinite(result.log_score)

"""`sample_weight` and `groups` in evaluation, and the forms of its tables."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from densreg import DensityRegressor
from densreg.evaluation import backtest, effect, evaluate, score_then_learn
from tests.samples import assert_same_predictions, file_bytes, small, smooth

X, Y = smooth(60)
WEIGHTS, GROUPS = np.arange(60) % 3, np.array([f"g{k // 4}" for k in range(60)])


def part(rows):
    return X[rows], Y[rows], WEIGHTS[rows], GROUPS[rows]


def begun():
    return DensityRegressor(random_state=0).fit(*part(slice(40)))


def test_a_watched_stream_learns_with_weights_and_groups():
    model, late = begun(), slice(40, None)
    scores = score_then_learn(
        model, X[late], Y[late], sample_weight=WEIGHTS[late], groups=list(GROUPS[late])
    )
    assert scores.learnt.tolist() == (WEIGHTS[late] > 0).tolist()
    assert_same_predictions(model, begun().partial_fit(*part(late)), X)


@pytest.mark.filterwarnings("error::densreg.DataWarning")
def test_a_backtest_learns_with_weights_and_groups_and_does_not_score_weightless_rows():
    estimator = DensityRegressor(random_state=0)
    result = backtest(estimator, X, Y, 40, 10, sample_weight=WEIGHTS, groups=GROUPS)
    model, parts = begun(), []
    for rows in np.split(np.arange(40, 60), 2):
        parts.append(evaluate(model, *part(rows[WEIGHTS[rows] > 0])[:2]))
        model.partial_fit(*part(rows))
    assert result.n_rows == np.count_nonzero(WEIGHTS[40:])
    assert result.log_score == pytest.approx(sum(parts).log_score)


def test_a_bad_last_value_is_refused_before_any_row_is_learnt(tmp_path):
    model = begun()
    before = file_bytes(model, tmp_path)
    for name, last in ("sample_weight", -1), ("groups", None):
        with pytest.raises(ValueError, match=f"{name} is .* in row 59"):
            score_then_learn(model, X, Y, **{name: [1] * 59 + [last]})
    assert file_bytes(model, tmp_path) == before


def test_an_estimator_that_takes_none_says_so():
    with pytest.raises(TypeError, match="MDPRegressor takes no groups"):
        backtest(small(), X, Y, 40, 10, groups=GROUPS)


def test_weighted_scores_are_those_of_rows_repeated_so_often():
    model, repeated = small().fit(X, Y), np.repeat(np.arange(60), WEIGHTS)
    weighted, plain = (
        evaluate(model, X, Y, sample_weight=WEIGHTS),
        evaluate(model, X[repeated], Y[repeated]),
    )
    exact = ["rmse", "coverage50", "coverage90"]
    np.testing.assert_allclose(weighted.table[exact], plain.table[exact])
    np.testing.assert_allclose(weighted.table.crps, plain.table.crps, rtol=0.02)
    assert weighted.log_score == pytest.approx(plain.log_score)
    assert weighted.n_rows == 40 and set(weighted.counts) == {40}
    assert set(weighted.inside(1)) == {36}  # (20 × 1 + 20 × 2)² / (20 × 1 + 20 × 4)


def test_weighted_results_add_up_in_any_unit_and_by_any_group():
    model = small().fit(X, Y)
    whole = evaluate(model, X, Y, sample_weight=WEIGHTS)
    halves = (
        evaluate(model, X[h], Y[h], sample_weight=1e6 * WEIGHTS[h])
        for h in (slice(25), slice(25, 60))
    )
    for other in sum(halves), evaluate(model, X, Y, GROUPS, sample_weight=WEIGHTS).overall:
        np.testing.assert_allclose(other.table.rmse, whole.table.rmse)
        assert other.log_score_se == pytest.approx(whole.log_score_se)


def test_a_weighted_standard_error_is_the_spread_of_a_bootstrap():
    (X, Y), rng = smooth(2000), np.random.default_rng(0)
    model, weights = small().fit(X[:200], Y[:200]), rng.lognormal(0, 0.7, 2000)
    terms, rows = model.predict_dist(X).logpdf(Y), rng.integers(2000, size=(2000, 2000))
    spread = np.average(terms[rows], axis=1, weights=weights[rows]).std()
    # The bootstrap's own error is 1/√4000, or 1.6%.
    assert evaluate(model, X, Y, sample_weight=weights).log_score_se == pytest.approx(
        spread, rel=0.05
    )


def test_a_backtest_returns_each_forecast_as_it_was_made():
    inputs = pd.DataFrame(X, index=100 + np.arange(60)).rename(columns=str)
    result = backtest(small(), inputs, Y, start=40, step=10)
    second = (
        small()
        .fit(inputs[:40], Y[:40])
        .partial_fit(inputs[40:50], Y[40:50])
        .predict_dist(inputs[50:])
    )
    rows = result.rows
    assert rows.index.tolist() == list(range(140, 160))
    np.testing.assert_allclose(rows[["y1_mean", "y2_mean"]][10:], second.mean())
    np.testing.assert_allclose(
        rows[["y1_q0.05", "y1_q0.95"]][10:].T, np.array(second.interval())[..., 0]
    )
    np.testing.assert_allclose(rows.log_density[10:], second.logpdf(Y[50:]))
    assert rows.y2_crps.mean() == pytest.approx(result.table.crps["y2"])
    assert (result + result).n_rows == 40


def test_an_arrow_table_is_judged_as_its_data_frame_is():
    frame = pd.DataFrame({"x": X[:, 0], "town": ["Oslo", "Rome"] * 30})
    model, arrow = DensityRegressor(random_state=0).fit(frame, Y), pa.table(frame)
    expected = evaluate(model, frame, Y, by="town").table
    for by in "town", arrow["town"]:
        pd.testing.assert_frame_equal(evaluate(model, arrow, Y, by=by).table, expected)
    pd.testing.assert_frame_equal(
        effect(model, arrow, "town").table, effect(model, frame, "town").table
    )

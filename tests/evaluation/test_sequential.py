"""`score_then_learn` and `backtest`."""

from copy import deepcopy

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

from densreg import AdjustedRegressor, DataWarning, DensityRegressor
from densreg.evaluation import backtest, score_then_learn
from tests.samples import assert_same_predictions, small, smooth

X, Y = smooth(160)


def test_rows_are_scored_and_learnt_as_by_a_plain_loop():
    model = small().fit(X[:100], Y[:100])
    twin, y = deepcopy(model), Y[100:130].copy()
    y[5, 0], y[8, 1] = 50, np.nan
    inputs = pd.DataFrame(X[100:130], index=[f"r{k // 2}" for k in range(30)])
    scores, expected = score_then_learn(model, inputs, y, skip_below=1e-6), []
    for start in range(0, 30, 2):  # 2% of the rows learnt
        before = deepcopy(twin)
        for x, row in zip(X[100 + start :], y[start : start + 2], strict=False):
            dist, whole = before.predict_dist([x]), not np.isnan(row).any()
            (log_density,), (pvalue,) = dist.logpdf(row), dist.pvalue(row)
            expected.append([log_density, pvalue, whole and pvalue > 1e-6])
            if expected[-1][2]:
                twin.partial_fit([x], [row])
    columns = ["log_density", "pvalue", "learnt"]
    pd.testing.assert_frame_equal(scores, pd.DataFrame(expected, inputs.index, columns))
    assert np.flatnonzero(~scores.learnt).tolist() == [5, 8]
    assert_same_predictions(model, twin, X)


def test_a_logged_response_that_is_too_small_is_skipped_or_refused_before_any_learning():
    inputs = pd.DataFrame({"x": X[:, 0], "kind": np.where(X[:, 1] > 0.5, "p", "q")})
    y = pd.Series(np.exp(Y[:, 0]), name="cost")
    model = DensityRegressor(log_targets=["cost"], random_state=0).fit(inputs[:60], y[:60])
    new = y[60:64] * [1, 1e-12, 0, -1]
    with pytest.raises(ValueError, match="'cost' is in log_targets, but is 0 in row 2"):
        score_then_learn(model, inputs[60:64], new)
    assert model.n_samples_seen_ == 60
    scores = score_then_learn(model, inputs[60:64], new, skip_below=1e-4)
    assert scores.learnt.tolist() == [True, False, False, False]
    assert scores.loc[62:, ["log_density", "pvalue"]].to_numpy().tolist() == [[-np.inf, 0]] * 2


@pytest.mark.parametrize("skip_below", [0, 1, np.nan, "0.01"])
def test_skip_below_must_be_a_pvalue(skip_below):
    with pytest.raises(ValueError, match="skip_below must be a p-value"):
        score_then_learn(small().fit(X, Y), X, Y, skip_below)


@pytest.mark.parametrize("estimator", [small("polya"), AdjustedRegressor(small())])
def test_a_model_that_cannot_go_on_learning_is_refused(estimator):
    with pytest.raises(TypeError, match="no partial_fit"):
        score_then_learn(clone(estimator).fit(X, Y), X, Y)


@pytest.mark.parametrize(
    "estimator",
    [small(), small("stick"), AdjustedRegressor(small(), 10), DensityRegressor(random_state=0)],
    ids=["online", "batch", "adjusted", "recommended"],
)
def test_a_backtest_is_a_plain_loop(estimator):
    y = Y[:70].copy()
    y[[3, 55]] = np.nan
    with pytest.warns(DataWarning, match="2 of 70 rows have only empty responses"):
        result = backtest(estimator, X[:70], y, start=50, step=12)
    assert not estimator.__sklearn_is_fitted__()

    first, second, last = np.r_[:3, 4:50], np.r_[50:55, 56:62], np.r_[62:70]
    model = clone(estimator).fit(X[first], y[first])
    dists = [model.predict_dist(X[second])]
    if hasattr(model, "partial_fit"):
        model.partial_fit(X[second], y[second])
    else:
        model.fit(X[np.r_[first, second]], y[np.r_[first, second]])
    dists.append(model.predict_dist(X[last]))
    errors = np.vstack([dist.mean() for dist in dists]) - y[np.r_[second, last]]
    assert result.n_rows == 19
    np.testing.assert_allclose(result.table.rmse, np.linalg.norm(errors, axis=0) / np.sqrt(19))
    if dists[0].has_density:
        total = dists[0].logpdf(y[second]).sum() + dists[1].logpdf(y[last]).sum()
        assert result.log_score == pytest.approx(total / 19)


def test_the_papers_model_is_scored_on_a_partly_empty_row_that_it_cannot_learn():
    y = Y[:70].copy()
    y[[3, 55], 0] = np.nan
    with pytest.warns(DataWarning, match="2 of 70 rows have an empty response"):
        result = backtest(small(), X[:70], y, start=50, step=12)
    assert result.counts.tolist() == [19, 20]


@pytest.mark.parametrize(
    ("start", "step", "said"),
    [(0, 1, "start must be"), (0.5, 1, "start must be"), (9, 0, "step must be"), (160, 1, "none")],
)
def test_a_backtest_needs_rows_to_fit_and_rows_to_score(start, step, said):
    with pytest.raises(ValueError, match=said):
        backtest(small(), X, Y, start, step)


def test_a_backtest_ignores_what_its_estimator_has_learnt():
    fitted = small().fit(X[:100], Y[:100])
    found, expected = (backtest(each, X, Y[:, 0], 100, 30).rows for each in (fitted, small()))
    pd.testing.assert_frame_equal(found, expected)

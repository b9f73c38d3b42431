"""Columns and rows that come in another order than they should."""

import warnings

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator

from densreg import AdjustedRegressor, DataWarning, DensityRegressor, load
from densreg.evaluation import backtest, evaluate, score_then_learn
from tests.samples import file_bytes, small, smooth

X, Y = (pd.DataFrame(part) for part in smooth(30))
SORTED = X.sort_values(0)
WEIGHTS = pd.Series(np.arange(1.0, 31))
ESTIMATORS = [DensityRegressor(random_state=0), small(), AdjustedRegressor(small())]


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_multiindex_columns_in_another_order_are_refused(estimator, tmp_path):
    inputs = X.set_axis(pd.MultiIndex.from_product([["in"], [1, 2]]), axis=1)
    responses = Y.set_axis(pd.MultiIndex.from_product([["out"], ["a", "b"]]), axis=1)
    clone(estimator).fit(inputs, responses).save(tmp_path / "model")
    model = load(tmp_path / "model")
    with pytest.raises(ValueError, match=r"another order\). Pass X\[\[\('in', 1\), \('in', 2\)\]"):
        model.predict(inputs.iloc[:, ::-1])
    with pytest.raises(ValueError, match=r"names of y .*another order"):
        model.score(inputs, responses.iloc[:, ::-1])
    assert np.array_equal(model.predict(inputs), model.predict(X.to_numpy()))
    assert model.response_names_ == ["y1", "y2"]


@pytest.mark.slow
@pytest.mark.parametrize("estimator", ESTIMATORS[:2])
def test_responses_in_another_order_are_warned_of_by_every_call(estimator):
    model = clone(estimator)
    calls = [
        model.fit,
        model.partial_fit,
        model.score,
        model.log_score,
        AdjustedRegressor(estimator).fit,
        AdjustedRegressor(FrozenEstimator(model)).fit,
        lambda *pair: evaluate(model, *pair),
        lambda *pair: score_then_learn(model, *pair),
        lambda *pair: backtest(estimator, *pair, start=25, step=5),
    ]
    for call in calls:
        with pytest.warns(DataWarning) as caught:
            call(SORTED, Y)
        assert any("y.loc[X.index]" in str(warning.message) for warning in caught)


@pytest.mark.parametrize("name", ["sample_weight", "groups"])
def test_weights_and_groups_in_another_order_are_refused_and_change_nothing(name, tmp_path):
    model, y = DensityRegressor(random_state=0).fit(X, Y), Y.loc[SORTED.index]
    before = file_bytes(model, tmp_path)
    for learn in model.fit, model.partial_fit:
        for inputs in SORTED, SORTED.to_numpy():
            with pytest.raises(ValueError, match=f"index of {name} has the labels"):
                learn(inputs, y, **{name: WEIGHTS})
    with pytest.raises(ValueError, match=f"index of {name} has the labels"):
        score_then_learn(model, SORTED, y, **{name: WEIGHTS})
    with pytest.raises(ValueError, match="index of sample_weight"):
        model.score(SORTED, y, WEIGHTS)
    assert file_bytes(model, tmp_path) == before


def test_repeated_labels_of_any_type_in_another_order_are_noticed():
    model = small().fit(X, Y)
    for labels in ["a", 1, None] * 10, pd.MultiIndex.from_product([range(15), ["a", "b"]]):
        with pytest.warns(DataWarning, match="another order"):
            model.score(X.set_axis(labels), Y.set_axis(labels)[::-1])


def test_ordinary_indexes_raise_no_alarm():
    model, rows = small().fit(X, Y), X.index[X[0] > 0.3]
    kept, y, weights = X.loc[rows], Y.loc[rows], WEIGHTS[rows]
    with warnings.catch_warnings(action="error"):
        scores = [
            model.score(kept, y.reset_index(drop=True), weights.reset_index(drop=True)),
            model.score(kept.reset_index(drop=True), y, weights),
            model.score(kept[::-1], y[::-1], weights[::-1]),
            model.score(kept.set_axis(pd.date_range("2020", periods=len(kept))), y, list(weights)),
        ]
        equal = model.score(SORTED, Y.loc[SORTED.index], pd.Series(np.ones(30)))
    assert scores == pytest.approx([scores[0]] * 4)
    assert equal == pytest.approx(model.score(X, Y))

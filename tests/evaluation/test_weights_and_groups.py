"""`sample_weight` and `groups` in `score_then_learn` and `backtest`."""

import numpy as np
import pytest

from densreg import DensityRegressor
from densreg.evaluation import backtest, evaluate, score_then_learn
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

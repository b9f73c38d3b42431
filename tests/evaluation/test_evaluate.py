from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import Ridge

from densreg import AdjustedRegressor, DataWarning
from densreg.evaluation import evaluate, held_out, row_scores
from tests.distributions.mixtures import mean_crps, normal_crps
from tests.samples import small, smooth

X, Y = smooth(160)
X, Y = pd.DataFrame(X, columns=["x", "z"]), pd.DataFrame(Y, columns=["A", "B"])
NEW_X, NEW_Y = X[100:], Y[100:]


@pytest.fixture(scope="module")
def model():
    return small().fit(X[:100], Y[:100])


def test_the_scores_are_those_of_their_definitions(model, monkeypatch):
    monkeypatch.setattr(held_out, "MAX_PREDICTED_ROWS", 25)
    result, dist = evaluate(model, NEW_X, NEW_Y), model.predict_dist(NEW_X)
    table = result.table
    assert list(table) == ["rmse", "crps", "coverage50", "coverage90"]
    assert list(table.index) == ["A", "B"] and result.n_rows == 60
    assert result.log_score == pytest.approx(model.log_score(NEW_X, NEW_Y))
    np.testing.assert_allclose(table.rmse, ((model.predict(NEW_X) - NEW_Y) ** 2).mean() ** 0.5)
    from_median = np.abs(dist.marginal_cdf(NEW_Y) - 0.5)
    np.testing.assert_allclose(table.coverage50, np.mean(from_median < 0.25, axis=0))
    np.testing.assert_allclose(table.coverage90, np.mean(from_median < 0.45, axis=0))
    np.testing.assert_allclose(table.crps, mean_crps(dist, NEW_Y), rtol=0.02)


def test_the_evaluations_of_chunks_add_up_to_that_of_the_table(model):
    whole = evaluate(model, NEW_X, NEW_Y)
    pooled = sum(evaluate(model, NEW_X[rows], NEW_Y[rows]) for rows in np.s_[:7, 7:])
    assert (pooled.n_rows, pooled.log_score) == pytest.approx((60, whole.log_score))
    pd.testing.assert_frame_equal(
        pooled.table.drop(columns="crps"), whole.table.drop(columns="crps")
    )
    np.testing.assert_allclose(pooled.table.crps, whole.table.crps, rtol=0.02)
    with pytest.raises(ValueError, match="Cannot pool"):
        whole + evaluate(small().fit(X, Y.A), X, Y.A)


@pytest.mark.parametrize("convert", [np.asarray, lambda frame: frame.to_numpy().tolist()])
def test_arrays_and_lists_score_as_data_frames_do(model, convert):
    plain = evaluate(model, convert(NEW_X), convert(NEW_Y))
    pd.testing.assert_frame_equal(plain.table, evaluate(model, NEW_X, NEW_Y).table)


def test_an_empty_row_is_left_out_and_a_far_value_is_named(model):
    y = NEW_Y.copy()
    y.loc[103], y.loc[120, "B"] = np.nan, 999
    with pytest.warns(DataWarning, match="1 of 60 rows have only empty responses"):
        result = evaluate(model, NEW_X, y)
    pd.testing.assert_frame_equal(result.table, evaluate(model, NEW_X.drop(103), y.drop(103)).table)
    assert {name: far[:2] for name, far in result.outliers.items()} == {"B": (120, 999)}
    assert "59 rows" in repr(result) and "'B' is 999 in row 120" in repr(result)


def test_particles_have_every_score_but_the_log_score():
    result = evaluate(AdjustedRegressor(small(), 20).fit(X[:100], Y[:100]), NEW_X, NEW_Y)
    assert result.log_score is None and np.isfinite(result.table).all(axis=None)


def test_the_figure_passes_through_the_tables_coverage(model):
    result = evaluate(model, NEW_X, NEW_Y)
    _, *curves = result.plot().axes[0].lines
    drawn = [np.interp([0.5, 0.9], *curve.get_data()) for curve in curves]
    np.testing.assert_allclose(drawn, result.table[["coverage50", "coverage90"]])


@pytest.mark.parametrize(
    ("inputs", "responses", "said"),
    [
        (NEW_X, NEW_Y[:5], "60 rows and y has 5"),
        (NEW_X, NEW_Y[["B", "A"]], "another order"),
        (NEW_X, NEW_Y * np.nan, "Every row to score has an empty response"),
        (NEW_X.assign(z=NEW_X.z.drop(130)), NEW_Y, "NaN in row 30"),
    ],
)
def test_bad_tables_are_refused(model, inputs, responses, said, monkeypatch):
    monkeypatch.setattr(held_out, "MAX_PREDICTED_ROWS", 25)
    with pytest.raises(ValueError, match=said):
        evaluate(model, inputs, responses)


def test_only_a_fitted_densreg_model_is_evaluated():
    with pytest.raises(NotFittedError):
        evaluate(small(), X, Y)
    with pytest.raises(TypeError, match="not Ridge"):
        evaluate(Ridge().fit(X, Y), X, Y)


def test_any_object_gets_the_row_scores_that_its_methods_allow():
    y = np.linspace(-3, 3, 2500)  # more than are drawn at once, though this cannot be indexed
    normal = stats.norm(np.zeros((len(y), 1)))

    def rvs(size, random_state):
        return normal.rvs((size, len(y), 1), random_state)

    scores = row_scores(SimpleNamespace(rvs=rvs, logpdf=normal.logpdf), y)
    assert set(scores) == {"crps", "log_score"}
    np.testing.assert_allclose(scores["log_score"], stats.norm.logpdf(y))
    error = scores["crps"][:, 0] - normal_crps(y)
    assert error.std() < 0.04 and abs(error.mean()) < 4 * error.std() / np.sqrt(len(y))
    scores = row_scores(SimpleNamespace(interval=normal.interval), y)
    assert set(scores) == {"coverage50", "coverage90"}
    np.testing.assert_array_equal(scores["coverage50"][:, 0], np.abs(y) < stats.norm.ppf(0.75))


@pytest.mark.parametrize("level", [0.975, 90])
def test_a_level_that_was_not_counted_is_refused(model, level):
    with pytest.raises(ValueError, match=r"multiple of 0\.05"):
        evaluate(model, NEW_X, NEW_Y).inside(level)

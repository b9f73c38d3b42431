"""Conformal intervals and p-values, on simulated rows."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.frozen import FrozenEstimator

from densreg import AdjustedRegressor, DataWarning, DensityRegressor, MDPRegressor
from densreg.evaluation import Conformal


def rows(n, seed, noise=1.0):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"x": rng.uniform(size=n)})
    errors = rng.multivariate_normal([0, 0], [[1, 0.9], [0.9, 1]], n)
    return X, pd.DataFrame(X.to_numpy() + noise * (0.1 + X.to_numpy()) * errors, columns=["A", "B"])


@pytest.fixture(scope="module")
def models():
    paper = MDPRegressor(n_basis=10, n_starts=1, random_state=0).fit(*rows(400, 0))
    return {
        "density": DensityRegressor(random_state=0).fit(*rows(400, 0)),
        "paper": paper,
        "adjusted": AdjustedRegressor(FrozenEstimator(paper)).fit(*rows(400, 0)),
    }


def inside(ends, Y):
    return (ends[0] <= np.asarray(Y)) & (np.asarray(Y) <= ends[1])


@pytest.mark.parametrize(
    ("name", "noise"),
    [("density", 2), ("paper", 2), ("adjusted", 2), ("paper", 0.2), ("adjusted", 1000)],
)
def test_a_wrong_models_regions_cover_their_level(models, name, noise):
    region, (X, Y) = Conformal(models[name], *rows(1500, 1, noise)), rows(3000, 2, noise)
    # The standard error is √(0.09/1500 + 0.09/3000) = 0.0095.
    np.testing.assert_allclose(inside(region.interval(X), Y).mean(axis=0), 0.9, atol=0.03)
    assert inside(region.interval(X, joint=True), Y).all(axis=1).mean() == pytest.approx(
        0.9, abs=0.03
    )


@pytest.mark.parametrize("joint", [False, True])
@pytest.mark.parametrize("name", ["density", "adjusted"])
def test_each_row_left_out_in_turn_gives_the_exact_finite_sample_coverage(models, name, joint):
    X, Y = rows(14, 3, noise=3)
    held = []
    for row in X.index:
        region = Conformal(models[name], X.drop(row), Y.drop(row))
        held.append(inside(region.interval(X.loc[[row]], 0.8, joint), Y.loc[row])[0])
    counts = np.all(held, axis=1).sum() if joint else np.sum(held, axis=0)
    assert np.all(counts == 12)  # ⌈14 × 0.8⌉


def test_intervals_keep_the_models_changing_width(models):
    X, region = pd.DataFrame({"x": [0.1, 0.9]}), Conformal(models["density"], *rows(500, 1, 2))
    own = np.ptp(models["density"].predict_dist(X).interval(), axis=0)
    assert (own[1] > 2 * own[0]).all()
    np.testing.assert_allclose(np.ptp(region.interval(X), axis=0), 2 * own, rtol=0.2)


@pytest.mark.parametrize("name", ["density", "adjusted"])
def test_pvalues_are_uniform_and_never_below_their_floor(models, name):
    region, (X, Y) = Conformal(models[name], *rows(299, 1, 2)), rows(300, 2, 2)
    Y.iloc[:100, 0] = np.nan
    assert stats.kstest(region.pvalue(X, Y), "uniform").statistic < 1.63 * np.sqrt(2 / 300)
    far = region.pvalue(X[:2], np.array([[1e6, 1e6], [np.nan, np.nan]]))
    np.testing.assert_equal(far, [1 / 300, np.nan])


def test_a_rare_combination_of_usual_values_is_surprising(models):
    region, X = Conformal(models["density"], *rows(200, 1)), pd.DataFrame({"x": [0.5, 0.5]})
    along, across = region.pvalue(X, np.array([[1.1, 1.1], [1.1, -0.1]]))
    assert across < 0.02 < 0.3 < along


def test_too_few_rows_for_a_level_is_an_error_that_says_how_many_it_needs(models):
    X, Y = rows(9, 1)
    assert np.isfinite(Conformal(models["paper"], X, Y).interval(X, 0.9)).all()
    Y.loc[0, "B"] = np.nan
    with pytest.raises(ValueError, match="at least 9 calibration rows with 'B', but there are 8"):
        Conformal(models["paper"], X, Y).interval(X, 0.9)
    with pytest.raises(ValueError, match="at least 99 calibration rows with all responses"):
        Conformal(models["paper"], X, Y).interval(X, 0.99, joint=True)


@pytest.mark.parametrize("level", [0, 1, 90, [0.5, 0.9]])
def test_a_bad_level_is_refused(models, level):
    with pytest.raises(ValueError, match="level"):
        Conformal(models["paper"], *rows(20, 1)).interval(rows(2, 2)[0], level)


def test_rows_that_the_model_has_stored_get_a_warning(models):
    with pytest.warns(DataWarning, match="has learnt 400 of these 400"):
        Conformal(models["density"], *rows(400, 0))


def test_a_region_outlives_its_models_learning_and_a_pickle():
    model = MDPRegressor(n_basis=5, n_starts=1, random_state=0).fit(*rows(100, 0))
    region, X = Conformal(model, *rows(50, 1)), rows(5, 2)[0]
    before = region.interval(X)
    model.partial_fit(*rows(300, 3, noise=5))
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(region)).interval(X), before)


def test_a_count_keeps_to_whole_numbers_unless_the_rows_break_its_type():
    rng = np.random.default_rng(0)
    X = rng.uniform(size=(2300, 1))
    model = DensityRegressor(random_state=0).fit(X[:300], rng.poisson(2 * X[:300, 0]))
    y = rng.poisson(8 * X[:, 0])[:, None]
    ends = Conformal(model, X[300:1300], y[300:1300]).interval(X[1300:])
    assert np.min(ends) == 0
    np.testing.assert_array_equal(ends, np.round(ends))
    assert 0.87 < inside(ends, y[1300:]).mean() < 0.97
    region = Conformal(model, X[300:400], y[300:400] - 3)
    with pytest.warns(DataWarning, match="whole line"):
        np.testing.assert_equal(np.ravel(region.interval(X[:1])), [-np.inf, np.inf])

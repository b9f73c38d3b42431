import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from sklearn.linear_model import enet_path

from densreg import DensityRegressor
from densreg.density.learners.linear import L1_SHARE, ElasticNet, penalty_path
from densreg.density.learners.network import NetworkEnsemble
from densreg.density.learners.stacking import LEARNERS, convex_weights
from densreg.density.learners.trees import BoostedTrees
from densreg.density.scale import SCALE_DF, fit_log_scale
from tests.density.support import training_set
from tests.samples import smooth

FROM_FEW_ROWS = [kind for kind in LEARNERS if kind is not NetworkEnsemble]


@pytest.mark.parametrize("learner", FROM_FEW_ROWS)
def test_every_learner_follows_the_heavier_rows(learner):
    X, heavy = np.repeat(smooth(40)[0], 2, axis=0), np.arange(80) % 2 == 0
    Y, weights = np.where(heavy, 1.0, -1)[:, None], np.where(heavy, 1.8, 0.2)
    fitted = learner.fit(training_set(X, Y, weights, np.arange(80) // 2)).learner
    assert_allclose(fitted.predict(X).mean, 0.8, atol=0.1)


@pytest.mark.parametrize("learner", FROM_FEW_ROWS)
@pytest.mark.slow
def test_held_out_predictions_cannot_predict_pure_noise(learner):
    rng = np.random.default_rng(0)
    X, Y = rng.normal(size=(100, 60)), rng.normal(size=(100, 1))
    held_out = learner.fit(training_set(X, Y)).held_out.mean
    assert np.corrcoef(held_out[:, 0], Y[:, 0])[0, 1] < 3 / np.sqrt(100)


@pytest.mark.parametrize(("n", "p"), [(60, 5), (20, 30)])
def test_the_elastic_net_on_fewer_rows_agrees_with_the_path_on_all(n, p):
    rng, penalties = np.random.default_rng(0), np.geomspace(1, 0.05, 6)
    X = rng.normal(size=(n, p)) + rng.normal(size=(n, 1))
    y = 3 + X[:, 0] - X[:, 2] + rng.normal(0, 0.3, n)
    centred = X - X.mean(axis=0), y - y.mean()
    expected = enet_path(*centred, l1_ratio=L1_SHARE, alphas=penalties, tol=1e-10)[1]
    coef, intercept = penalty_path(X, y[:, None], np.ones(n), penalties)
    assert_allclose(coef[:, 0], expected, atol=2e-3)
    assert_allclose(intercept[0], y.mean() - X.mean(axis=0) @ expected, atol=2e-3)


def test_the_linear_learner_finds_two_inputs_among_more_than_there_are_rows():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(80, 200))
    model, _ = ElasticNet.fit(training_set(X, X[:, [3]] - X[:, [7]] + rng.normal(0, 0.1, (80, 1))))
    assert np.flatnonzero(np.abs(model.coef) > 0.1).tolist() == [3, 7]


def test_a_missing_openmp_runtime_gets_its_remedy(monkeypatch):
    monkeypatch.setitem(sys.modules, "lightgbm", None)
    with pytest.raises(ImportError, match="libomp"):
        BoostedTrees.fit(training_set(*smooth(20)))


def test_the_stack_agrees_with_a_constrained_optimiser():
    rng = np.random.default_rng(0)
    residuals = rng.normal(size=(50, 4)) * [1, 2, 0.5, 1] + rng.normal(size=(50, 1)) * [1, 1, 1, 3]
    expected = minimize(
        lambda w: np.mean((residuals @ w) ** 2),
        np.full(4, 0.25),
        bounds=[(0, 1)] * 4,
        constraints={"type": "eq", "fun": lambda w: w.sum() - 1},
        tol=1e-12,
    )
    assert_allclose(convex_weights(residuals), expected.x, atol=1e-5)


def test_the_scale_regression_recovers_known_coefficients():
    rng, n = np.random.default_rng(0), 20_000
    signals = rng.normal(1, 1, size=(n, 2))
    residuals = np.exp(signals @ [0.5, 0] - 1) * np.abs(rng.standard_t(SCALE_DF, n))
    coef, intercept, _ = fit_log_scale(signals, residuals, np.ones(n))
    # From the Fisher information of a t's log scale
    error = np.sqrt((SCALE_DF + 3) / (2 * SCALE_DF * n))
    assert_allclose(coef, [0.5, 0], atol=4 * error)
    assert intercept == pytest.approx(-1, abs=4 * np.sqrt(3) * error)


@pytest.mark.parametrize("seed", range(3))
def test_a_centile_of_smooth_growth_is_a_smooth_curve(seed):
    rng, weeks = np.random.default_rng(seed), np.arange(2, 20, 1 / 52)
    age = rng.uniform(0, 21, 1500)
    median = 14 + 3 * np.tanh(3 * age) - 1.5 * np.tanh(age / 3) + age**2 / 70
    size = median * np.exp((0.1 + 0.02 * np.tanh(age / 3 - 2)) * rng.normal(size=1500))
    model = DensityRegressor(random_state=seed).fit(age[:, None], size)
    steps = np.diff(model.predict_dist(weeks[:, None]).quantile(0.97).ravel())
    assert np.sum(steps[1:] * steps[:-1] < 0) < 30
    assert np.abs(steps).max() < 0.1


def test_the_trees_keep_a_jump_in_the_mean_and_in_the_spread():
    rng = np.random.default_rng(0)
    X = rng.uniform(-1, 1, (600, 2))
    y = 4 * (X[:, 0] > 0) + np.where(X[:, 0] * X[:, 1] > 0, 0.5, 0.05) * rng.normal(size=600)
    model = DensityRegressor(random_state=0).fit(X, y)
    low, high = model.predict_dist([[-0.05, 0.5], [0.05, 0.5], [0.5, -0.5], [0.5, 0.5]]).interval(
        0.5
    )
    assert_allclose((low + high).ravel()[:2] / 2, [0, 4], atol=0.4)
    assert (high - low).ravel()[3] > 3 * (high - low).ravel()[2]

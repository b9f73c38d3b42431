"""What the fitted model knows."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from densreg import MDPRegressor, Prior
from tests.samples import (
    METHODS,
    small,
    smooth,
    two_modes,
    two_modes_logpdf,
)


@pytest.mark.parametrize("method", METHODS)
def test_each_method_recovers_a_two_mode_density(method):
    prior = Prior(a_omega=2, b_omega=2)
    sizes = {"n_components": 5, "n_sweeps": 400, "burn_in": 200}
    model = MDPRegressor(method, basis="linear", alpha=1, prior=prior, random_state=0, **sizes)
    X, Y = two_modes(2000, seed=1)
    divergence = two_modes_logpdf(X, Y).mean() - model.fit(*two_modes(1200)).log_score(X, Y)
    assert -0.02 < divergence < 0.05  # a single normal is 1.5 nats away


@pytest.mark.parametrize("method", METHODS)
def test_the_predictive_integrates_to_one_and_matches_its_own_draws(method):
    dist = small(method, max_iter=40).fit(*two_modes(150)).predict_dist([[0.3]])
    axis = np.linspace(-9, 9, 241)
    grid = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    mass = np.exp(dist.logpdf(grid)) * (axis[1] - axis[0]) ** 2
    assert mass.sum() == pytest.approx(1, abs=1e-4)
    np.testing.assert_allclose(mass @ grid, dist.mean()[0], atol=1e-3)
    np.testing.assert_allclose(np.cov(grid.T, aweights=mass, bias=True), dist.cov()[0], atol=3e-3)

    draws = dist.rvs(5000, random_state=0)[:, 0]
    for levels in dist.marginal_cdf(draws).T:
        assert stats.kstest(levels, "uniform").pvalue > 1e-3
    lower, upper = dist.interval(0.9)
    inside = np.mean((lower < draws) & (draws < upper), axis=0)
    np.testing.assert_allclose(inside, 0.9, atol=4 * 0.3 / np.sqrt(5000))


def test_the_predictive_is_the_posterior_average_of_the_likelihood():
    X, Y = smooth(12, p=1)
    model = small("stick", basis="linear", n_components=1, standardize=False).fit(X, Y)
    posterior, rng, size = model._state.fit.posterior, np.random.default_rng(0), 50_000
    root = np.linalg.cholesky(stats.invwishart(posterior.nu, posterior.scale).rvs(size, rng))
    row_root = np.linalg.cholesky(posterior.shared_cov.distinct[0])
    beta = posterior.coef[0] + row_root @ rng.normal(size=(size, 2, 2)) @ root.mT
    noise = np.sqrt(posterior.b_tau / posterior.a_tau) * root @ rng.normal(size=(size, 2, 1))
    draws = np.array([1, 3.0]) @ beta + noise[..., 0]
    for levels in model.predict_dist([[3.0]]).marginal_cdf(draws).T:
        assert stats.kstest(levels, "uniform").pvalue > 1e-3


@pytest.mark.parametrize("method", METHODS)
def test_in_sample_fits_follow_each_rows_own_mode_in_the_rows_own_order(method):
    X, Y = two_modes(400)
    model = small(method, basis="linear", warm_up=100, max_iter=60, n_sweeps=200, burn_in=100).fit(
        X, Y
    )
    assert np.std(model.fitted_values_ - Y) < 0.3 < 0.9 < np.std(model.predict(X) - Y)


def test_the_recursive_bound_ends_at_the_models_bound():
    model = small().fit(*smooth(90))
    assert len(model.trace_["lower_bound"]) == 70
    assert model.trace_["lower_bound"][-1] == pytest.approx(model.lower_bound_)
    assert model.omega_.shape == (9,)


@pytest.mark.parametrize("n_rows", [1, 3, 4])
@pytest.mark.parametrize("standardize", [True, False])
def test_predictions_have_their_stated_shapes(n_rows, standardize):
    X, Y = smooth(60, m=3)
    dist = small(standardize=standardize).fit(X, Y * [1e-3, 1, 1e3]).predict_dist(X[:n_rows])
    assert dist.mean().shape == dist.std().shape == dist.quantile(0.9).shape == (n_rows, 3)
    assert dist.cov().shape == (n_rows, 3, 3)
    assert np.linalg.eigvalsh(dist.cov()).min() > 0


@pytest.mark.parametrize("method", METHODS)
def test_predictions_are_in_the_responses_own_units(method):
    (X, Y), units = smooth(60, m=3), np.array([1e-3, 1, 1e4])
    plain = small(method).fit(X, Y).predict_dist(X)
    scaled = small(method).fit(X, 7 + Y * units).predict_dist(X)
    np.testing.assert_allclose(scaled.mean(), 7 + plain.mean() * units, rtol=1e-6)
    np.testing.assert_allclose(scaled.cov() / np.outer(units, units), plain.cov(), atol=1e-7)
    np.testing.assert_allclose(
        scaled.logpdf(7 + Y * units), plain.logpdf(Y) - np.log(10), atol=1e-6
    )


@pytest.mark.parametrize("standardize", [True, False])
def test_a_large_offset_of_the_inputs_changes_only_the_rounding(standardize):
    X, Y = smooth(513)
    plain = small(standardize=standardize).fit(X, Y).predict(X)
    for moved in X + 1.7e9, (X + 500).astype(np.float32):
        predicted = small(standardize=standardize).fit(moved, Y).predict(moved)
        np.testing.assert_allclose(predicted, plain, atol=2e-3)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("table", ["equal responses", "equal rows", "few rows", "one row"])
def test_degenerate_tables_give_a_proper_fit(method, table):
    X, Y = smooth(30, p=10)
    X, Y = {
        "equal responses": (X, Y[:, [0, 0]]),
        "equal rows": (X[[0] * 30], Y[[0] * 30]),
        "few rows": (X[:3], Y[:3]),
        "one row": (X[:1], Y[:1]),
    }[table]
    dist = small(method).fit(X, Y).predict_dist(X)
    assert np.isfinite(dist.logpdf(Y)).all()
    assert np.linalg.eigvalsh(dist.cov()).min() > 0


@pytest.mark.parametrize("basis", ["kernel", "linear"])
def test_far_inputs_and_responses_get_finite_answers(basis):
    dist = small(basis=basis).fit(*smooth(60, p=1)).predict_dist([[1e6], [0.5]])
    assert np.isfinite([dist.mean(), dist.std(), dist.quantile(0.1)]).all()
    assert np.isfinite(dist.logpdf([1e6, 1e6])).all()


def test_data_frames_give_the_same_numbers_as_arrays():
    X, Y = smooth(50, m=1)
    frame = pd.DataFrame((10 * X).astype(int), columns=["a", "b"], index=np.arange(50)[::-1] * 3)
    series = pd.Series(Y[:, 0], index=frame.index, name="load")
    expected = small().fit(frame.to_numpy(float), Y).predict(frame.to_numpy(float))
    np.testing.assert_array_equal(small().fit(frame, series.to_frame()).predict(frame), expected)
    model = small().fit(frame, series)
    np.testing.assert_array_equal(model.predict(frame), expected[:, 0])
    assert model.predict_dist(frame).mean().shape == (50, 1)
    assert model.predict_dist(frame).names == ["load"]


@pytest.mark.parametrize(("method", "seed"), [("vsugs", 0), ("vsugs", 1), ("stick", 2)])
@pytest.mark.slow
def test_the_best_of_a_few_starts_keeps_two_modes_apart(method, seed):
    rng = np.random.default_rng(seed)
    x = rng.uniform(-1, 1, (1400, 1))
    y = x[:, 0] + rng.choice([-1, 1], 1400) + rng.normal(0, 0.1, 1400)
    model = MDPRegressor(method, max_iter=30, random_state=seed).fit(x[:400], y[:400])
    truth = -np.log(2) - np.log(0.1 * np.sqrt(2 * np.pi * np.e))
    assert model.log_score(x[400:], y[400:]) > truth - 0.2

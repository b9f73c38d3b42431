"""The peers' maths, against SciPy and plain twins."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import approx_fprime
from scipy.stats import multivariate_normal, nbinom
from sklearn.gaussian_process.kernels import Matern
from sklearn.mixture import GaussianMixture

from benchmarks.peers import kernel, negative_binomial
from benchmarks.peers.mixture import MixtureRegression, conditional
from benchmarks.peers.preparation import Training, days_and_deaths, folds
from benchmarks.peers.trees import ConformalLightGBM, ExtraTrees, LightGBM, conformal_quantile
from densreg.evaluation.scores import is_inside

NOISE = 0.09 * np.array([[1, 0.8], [0.8, 1]])


def rows(n):
    rng = np.random.default_rng(0)
    X = rng.uniform(-1, 1, (n, 2))
    return X, X[:, :1] * [2, -1] + rng.multivariate_normal([0, 0], NOISE, n)


def test_a_conditional_mixture_is_the_joint_over_the_marginal():
    X, Y = rows(100)
    joint = GaussianMixture(3, random_state=0).fit(np.hstack([X, Y]))
    parts = zip(joint.weights_, joint.means_, joint.covariances_, strict=True)
    marginal = sum(w * multivariate_normal(mean[:2], cov[:2, :2]).pdf(X) for w, mean, cov in parts)
    expected = joint.score_samples(np.hstack([X, Y])) - np.log(marginal)
    np.testing.assert_allclose(conditional(joint, X).logpdf(Y), expected, atol=1e-9)


@pytest.mark.parametrize("nu", kernel.SMOOTHNESSES)
def test_the_gradient_of_the_marginal_likelihood_matches_differences(nu):
    theta, (X, Y) = np.array([0.2, 1.0, -2.0]), rows(30)
    expected = approx_fprime(theta, lambda theta: kernel.marginal_nll(theta, X, Y, nu)[0], 1e-6)
    np.testing.assert_allclose(kernel.marginal_nll(theta, X, Y, nu)[1], expected, rtol=1e-3)


@pytest.mark.parametrize("nu", kernel.SMOOTHNESSES)
@pytest.mark.parametrize("rows_for_choices", [20, 30])
def test_kernel_residuals_are_those_of_leaving_the_row_out(monkeypatch, nu, rows_for_choices):
    monkeypatch.setattr(kernel, "ROWS_FOR_CHOICES", rows_for_choices)
    X, Y = rows(30)
    fit = kernel.Smoother.tuned(X, Y, nu, np.zeros(3)).on_all_rows(X, Y)
    K = Matern(np.exp(fit.theta[:-1]), nu=nu)(X)
    for t, ridge in enumerate(fit.ridges):
        predicted = K[0, 1:] @ np.linalg.solve(K[1:, 1:] + ridge * np.eye(29), Y[1:, t])
        assert fit.residuals[0, t] == pytest.approx(Y[0, t] - predicted, abs=1e-6)


@pytest.mark.parametrize("peer", [kernel.KernelRegression, LightGBM, ExtraTrees, MixtureRegression])
def test_a_peer_comes_near_the_truth_on_an_easy_table(peer):
    X, Y = rows(1200)
    dist = peer().fit(X[:200], Y[:200]).predict_dist(X[200:])
    # Ignoring the correlation alone would cost 0.51 nats.
    assert -dist.logpdf(Y[200:]).mean() < multivariate_normal(cov=NOISE).entropy() + 0.4
    assert 0.85 < is_inside(dist.interval(0.9), Y[200:]).mean() < 0.95


@pytest.mark.parametrize(("n", "expected"), [(8, np.inf), (10, 10), (25, 24), (125, 114)])
def test_the_conformal_quantile_has_the_finite_sample_rank(n, expected):
    assert conformal_quantile(np.arange(n, 0.0, -1), np.full(n, 3.0), 0.9) == expected


def test_the_conformal_quantile_follows_the_weights():
    # Of the weight 2,000 + 2.5 for the row to come, 90% is first reached at 500 + 3 × 435.
    assert conformal_quantile(np.arange(1.0, 1001), np.repeat([1.0, 3.0], 500), 0.9) == 935


def test_held_out_rows_are_whole_groups_or_the_latest():
    X, Y, groups = pd.DataFrame({"x": range(40)}), np.arange(40.0)[:, None], np.arange(40) % 8
    fit, held = Training(X, Y, np.ones(40), groups, in_order=False).hold_out(0.25)
    assert len(held.Y) == 10 and set(fit.groups).isdisjoint(held.groups)
    assert Training(X, Y, np.ones(40), groups, in_order=True).hold_out(0.25)[1].Y.min() == 30
    assert all(set(groups[kept]).isdisjoint(groups[held]) for kept, held in folds(40, groups))


def test_the_conformal_peer_follows_a_trend_and_ignores_rows_of_weight_zero():
    X = pd.DataFrame({"time": np.linspace(2000, 2024, 2400)})
    Y = 2 * X.to_numpy() + np.random.default_rng(0).normal(size=X.shape)
    weights = np.arange(2000) % 2.0
    corrupt = Y[:2000] + 100 * (weights[:, None] == 0)
    dist = ConformalLightGBM().fit(X[:2000], corrupt, weights).predict_dist(X[2000:])
    error = np.sqrt(0.09 / 250 + 0.09 / 400)  # of the calibration rows, and of the test rows
    assert is_inside(dist.interval(0.9), Y[2000:]).mean() == pytest.approx(0.9, abs=3 * error)
    assert is_inside(dist.interval(0.5), Y[2000:]).mean() == pytest.approx(0.5, abs=5 * error)
    assert np.ptp(dist.interval(0.9), axis=0).mean() == pytest.approx(2 * 1.645, rel=0.2)


def test_the_negative_binomial_finds_known_coefficients_at_the_likelihoods_peak():
    X = np.random.default_rng(0).normal(size=(20_000, 2))
    y = nbinom(1.5, 1.5 / (1.5 + np.exp(0.8 + X @ [0.5, -0.3]))).rvs(random_state=1)
    found = negative_binomial.maximised(X, y)
    np.testing.assert_allclose(found, [np.log(1.5), 0.8, 0.5, -0.3], atol=0.04)
    steps = 0.002 * np.vstack([np.zeros(4), np.eye(4), -np.eye(4)])
    assert (
        np.argmax([negative_binomial.law(found + step, X).logpmf(y).sum() for step in steps]) == 0
    )


def test_a_censored_time_is_no_death():
    found = days_and_deaths(pd.Series([">40", "12", "[7, inf]"]))
    np.testing.assert_allclose(found, [[40, 12, 7], [0, 1, 0]])

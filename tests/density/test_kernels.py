"""The Matérn kernels and kernel ridge regression, against scikit-learn and plain twins."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import approx_fprime
from sklearn.gaussian_process import GaussianProcessRegressor, kernels

from densreg.density.learners.kernel_ridge import (
    KERNEL_RIDGES,
    KernelRidge,
    Matern,
    neg_log_posterior,
)
from tests.density.support import training_set
from tests.samples import smooth


@pytest.mark.parametrize(("is_smooth", "nu", "tolerance"), [(True, 2.5, 1e-9), (False, 0.5, 1e-3)])
def test_the_kernels_are_scikit_learns_matern(is_smooth, nu, tolerance):
    X, scales = smooth(20)[0], np.array([0.5, 2])
    expected = kernels.Matern(scales * np.sqrt(2 * nu), nu=nu)(X)
    assert_allclose(Matern(is_smooth, np.log(scales))(X, X), expected, atol=tolerance)


@pytest.mark.parametrize("is_smooth", [True, False])
def test_the_marginal_likelihoods_gradient_matches_differences(is_smooth):
    (X, Y), theta = smooth(30, p=3), np.array([0.3, -0.5, 1, -2, -1])
    given = is_smooth, X, Y, [np.diag(np.linspace(1, 2, 30)), np.kron(np.eye(10), np.ones((3, 3)))]
    expected = approx_fprime(theta, lambda t: neg_log_posterior(t, *given)[0], 1e-6)
    assert_allclose(neg_log_posterior(theta, *given)[1], expected, atol=1e-5)


@pytest.mark.slow
def test_an_irrelevant_input_gets_a_long_length_scale():
    scales = np.exp(Matern.fit(*smooth(150, p=3), [np.eye(150)], [True])[0].log_scales)
    assert scales[1] > 5 * scales[0]


def test_kernel_ridge_is_a_gaussian_process_and_its_predictions_really_leave_one_out():
    (X, Y), new = smooth(25, m=1), smooth(5, seed=1)[0]
    kernel = kernels.Matern(np.sqrt(5), nu=2.5)

    def process(ridge, rows):
        return GaussianProcessRegressor(kernel, alpha=ridge, optimizer=None).fit(X[rows], Y[rows])

    def left_out(ridge):
        return np.hstack([process(ridge, np.arange(25) != i).predict(X[[i]]) for i in range(25)])

    ridge = min(KERNEL_RIDGES[4:14], key=lambda r: np.sum((left_out(r) - Y[:, 0]) ** 2))
    model, held_out = KernelRidge._solve(
        Matern(True, np.zeros(2)), X, training_set(X, Y), np.ones(25, bool)
    )
    mean, std = process(ridge, slice(None)).predict(new, return_std=True)
    assert_allclose(held_out.mean[:, 0], left_out(ridge), atol=1e-3)
    assert_allclose(model.predict(new).mean[:, 0], mean, atol=1e-3)
    assert_allclose(model.predict(new).spread[:, 0], np.sqrt(model.amplitude) * std, rtol=0.01)


def test_the_centres_that_a_smooth_kernel_drops_change_little():
    rng = np.random.default_rng(0)
    X, new = rng.uniform(-2, 2, (2, 300, 2))
    task = training_set(X, np.sin(X[:, :1]) + X[:, 1:] ** 2 / 4 + rng.normal(0, 0.2, (300, 1)))
    few = KernelRidge.on_centres(task, [True], 300)[0]
    every = KernelRidge._solve(few.kernels[0], X, task, np.ones(300, bool))[0]
    assert len(few.centres) < 100
    assert_allclose(few.predict(new).mean, every.predict(new).mean, atol=0.02)


@pytest.mark.parametrize("n_centres", [30, 4], ids=["small groups", "groups larger than the basis"])
def test_kernel_ridge_leaves_out_whole_groups_of_weighted_rows(n_centres):
    (X, Y), weights = smooth(30, m=1), np.random.default_rng(0).uniform(0.5, 2, 30)
    groups, kernel = np.repeat(np.arange(7), [1, 1, 2, 5, 5, 7, 9]), Matern(True, np.zeros(2))
    centres = X[:n_centres]
    features, penalty = kernel(X, centres), kernel(centres, centres) + 1e-8 * np.eye(n_centres)

    def left_out(ridge):
        means = []
        for group in range(7):
            weighted = features.T * weights * (groups != group)
            coef = np.linalg.solve(weighted @ features + ridge * penalty, weighted @ Y[:, 0])
            means.append(features[groups == group] @ coef)
        return np.hstack(means)

    expected = min(map(left_out, KERNEL_RIDGES), key=lambda mean: weights @ (mean - Y[:, 0]) ** 2)
    task = training_set(X, Y, weights, groups)
    held_out = KernelRidge._solve(kernel, centres, task, np.ones(30, bool))[1]
    assert_allclose(held_out.mean[:, 0], expected, atol=1e-4)

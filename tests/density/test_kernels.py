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


def of_values(order, log_scales):
    return Matern(np.array([order]), np.ones(1), np.array([log_scales]), np.outer([0, 1], [1, 1]))


def correlations(kernel, A, B):
    return kernel(kernel.points(A), kernel.points(B))


@pytest.mark.parametrize(("order", "tolerance"), [(2, 1e-9), (1, 1e-9), (0, 1e-3)])
def test_the_kernels_are_scikit_learns_matern(order, tolerance):
    X, scales, nu = smooth(20)[0], np.array([0.5, 2]), order + 0.5
    expected = kernels.Matern(scales * np.sqrt(2 * nu), nu=nu)(X)
    assert_allclose(correlations(of_values(order, np.log(scales)), X, X), expected, atol=tolerance)


def test_the_second_part_is_a_kernel_of_ranks_that_go_on_past_the_knots():
    X, ranks = np.array([[-1, 0, 0.5, 1, 3, 9]]).T, np.array([[-1, 0, 0.5, 1, 1.5, 3]]).T
    knots, shares = np.array([[0.0], [1], [5]]), np.array([0.25, 0.75])
    kernel = Matern(np.array([2, 1]), shares, np.zeros((2, 1)), knots)
    parts = kernels.Matern(np.sqrt(5), nu=2.5)(X), kernels.Matern(np.sqrt(3), nu=1.5)(ranks)
    assert_allclose(correlations(kernel, X, X), np.tensordot(shares, parts, 1), atol=1e-9)


@pytest.mark.parametrize("rank_order", [0, 1])
def test_the_marginal_likelihoods_gradient_matches_differences(rank_order):
    (X, Y), theta = smooth(30, p=3), np.array([0.3, -0.5, 1, 0.8, 0, -0.2, -0.7, -2, -1])
    noises = [np.diag(np.linspace(1, 2, 30)), np.kron(np.eye(10), np.ones((3, 3)))]
    given = np.array([2, rank_order]), np.stack([X, np.tanh(X)]), Y, noises
    expected = approx_fprime(theta, lambda t: neg_log_posterior(t, *given)[0], 1e-6)
    assert_allclose(neg_log_posterior(theta, *given)[1], expected, atol=1e-5)


@pytest.mark.slow
def test_an_irrelevant_input_gets_a_long_length_scale():
    scales = np.exp(Matern.fit(*smooth(150, p=3), [np.eye(150)], 1)[0].log_scales[0])
    assert scales[1] > 5 * scales[0]


def test_the_kernel_sees_detail_where_a_skewed_input_is_dense():
    rng = np.random.default_rng(0)
    logs = rng.normal(size=(2, 300, 1))
    (X, new), (mean, truth) = np.exp(logs) / 2, np.sin(3 * logs)
    ridge = KernelRidge.fit(training_set(X, mean + rng.normal(0, 0.2, (300, 1)))).learner
    assert np.median(np.abs(ridge.predict(new).mean - truth)) < 0.04


def test_kernel_ridge_is_a_gaussian_process_and_its_predictions_really_leave_one_out():
    (X, Y), new = smooth(25, m=1), smooth(5, seed=1)[0]
    kernel = kernels.Matern(np.sqrt(5), nu=2.5)

    def process(ridge, rows):
        return GaussianProcessRegressor(kernel, alpha=ridge, optimizer=None).fit(X[rows], Y[rows])

    def left_out(ridge):
        return np.hstack([process(ridge, np.arange(25) != i).predict(X[[i]]) for i in range(25)])

    ridge = min(KERNEL_RIDGES[4:14], key=lambda r: np.sum((left_out(r) - Y[:, 0]) ** 2))
    model, held_out = KernelRidge._solve(
        of_values(2, [0, 0]), X, training_set(X, Y), np.ones(25, bool)
    )
    mean, std = process(ridge, slice(None)).predict(new, return_std=True)
    assert_allclose(held_out.mean[:, 0], left_out(ridge), atol=1e-3)
    assert_allclose(model.predict(new).mean[:, 0], mean, atol=1e-3)
    assert_allclose(model.predict(new).spread[:, 0], np.sqrt(model.amplitude) * std, rtol=0.01)


def test_the_centres_that_a_smooth_kernel_drops_change_little():
    rng = np.random.default_rng(0)
    X, new = rng.uniform(-2, 2, (2, 300, 2))
    task = training_set(X, np.sin(X[:, :1]) + X[:, 1:] ** 2 / 4 + rng.normal(0, 0.2, (300, 1)))
    few = KernelRidge.on_centres(task, 300)[0]
    every = KernelRidge._solve(few.kernels[0], X, task, np.ones(300, bool))[0]
    assert len(few.centres) < 100
    assert_allclose(few.predict(new).mean, every.predict(new).mean, atol=0.02)


@pytest.mark.parametrize("n_centres", [30, 4], ids=["small groups", "groups larger than the basis"])
def test_kernel_ridge_leaves_out_whole_groups_of_weighted_rows(n_centres):
    (X, Y), weights = smooth(30, m=1), np.random.default_rng(0).uniform(0.5, 2, 30)
    groups, kernel = np.repeat(np.arange(7), [1, 1, 2, 5, 5, 7, 9]), of_values(2, [0, 0])
    centres = X[:n_centres]
    features, penalty = correlations(kernel, X, centres), correlations(kernel, centres, centres)
    penalty += 1e-8 * np.eye(n_centres)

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

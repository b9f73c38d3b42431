from dataclasses import replace
from itertools import product
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import block_diag

from densreg.mdp import gibbs
from densreg.mdp.gibbs import ComponentGrams, SweepSchedule, draw_coefficients
from tests.mdp import twins


def summaries(tau, omega, alpha, sigma, beta, assignments):
    """Functions of the parameters, each with a finite variance; the first axis counts draws."""
    first = beta[np.arange(len(beta)), assignments[:, 0]]
    return np.column_stack(
        [
            np.log(tau),
            np.log(tau) ** 2,
            np.log(omega),
            np.log(alpha),
            np.log(sigma[:, 0, 0]),
            sigma[:, 0, 1] / np.sqrt(sigma[:, 0, 0] * sigma[:, 1, 1]),
            np.tanh(first[:, 1, 0]),
            np.log(first[:, 0, 1] ** 2 + 0.01),
            np.log(omega[:, 1]) * np.tanh(beta[:, 1, 1, 0] ** 2),
            assignments[:, 0] == assignments[:, 1],
            np.log(alpha) * (assignments[:, 2] == assignments[:, 3]),
        ]
    )


def from_the_prior(prior, n, size, rng):
    n_components, n_terms, m = prior.coef_mean.shape
    tau = stats.invgamma(prior.a_tau, scale=prior.b_tau).rvs(size, rng)
    omega = stats.invgamma(prior.a_omega, scale=prior.b_omega).rvs((size, n_terms), rng)
    alpha = rng.gamma(prior.a_alpha, 1 / prior.b_alpha, size)
    sigma = stats.invwishart(prior.nu, prior.scale).rvs(size, rng)
    row_cov = np.linalg.inv([twins.prior_precisions(prior, 1 / value) for value in omega])
    noise = rng.normal(size=(size, n_components, n_terms, m))
    beta = (
        prior.coef_mean
        + np.linalg.cholesky(row_cov) @ noise @ np.linalg.cholesky(sigma).mT[:, None]
    )
    weights = [rng.dirichlet(np.full(n_components, value / n_components)) for value in alpha]
    assignments = np.array([rng.choice(n_components, size=n, p=p) for p in weights])
    return tau, omega, alpha, sigma, beta, assignments


@pytest.mark.parametrize("general", [False, True])
@pytest.mark.slow
def test_gewekes_joint_distribution_test(general):
    """Alternating a sweep with fresh data must leave the prior unchanged.

    Four rows in three components, with D = 3, use the dual and the primal form alike.
    """
    settings = {"nu": 7.0, "scale": 4.0, "a_tau": 4.0, "b_tau": 5.0, "a_alpha": 4.0, "b_alpha": 2.0}
    prior, E, Y = twins.problem(4, n_terms=3, general=general, **settings)
    rng, size = np.random.default_rng(0), 12_000
    independent = summaries(*from_the_prior(prior, 4, size, rng))

    state, visited = gibbs.initial_state(prior, 4, rng), []
    for _ in range(size + 200):
        result = gibbs.sweep(prior, ComponentGrams(E, Y, 3), state, True, rng)
        state, colour = result.state, np.linalg.inv(result.whiten)
        beta = result.white_coef @ colour
        Y = np.einsum("ik,ikt->it", E, beta[state.assignments])
        Y += np.sqrt(state.tau) * rng.normal(size=(4, 2)) @ colour
        visited.append(
            (state.tau, state.omega, state.alpha, colour.T @ colour, beta, state.assignments)
        )
    chain = summaries(*map(np.array, zip(*visited[200:], strict=True)))

    batch_means = chain.reshape(40, -1, chain.shape[1]).mean(axis=1)
    error = np.hypot(stats.sem(batch_means), stats.sem(independent))
    assert np.abs((chain.mean(axis=0) - independent.mean(axis=0)) / error).max() < 4


@pytest.mark.parametrize("dual_below", [0, np.inf])
def test_both_forms_draw_from_the_conjugate_posterior(dual_below, monkeypatch):
    monkeypatch.setattr(gibbs, "DUAL_BELOW", dual_below)
    prior, E, Y = twins.problem(15, n_components=1, general=True)
    prior, omega, tau = replace(prior, coef_precision=None), np.linspace(0.5, 2, 5), 0.7
    rng, size, M = np.random.default_rng(0), 3000, prior.coef_mean[0]
    A = np.diag(1 / omega)
    V = A + E.T @ E / tau
    B = np.linalg.solve(V, A @ M + E.T @ Y / tau)
    S = prior.scale + Y.T @ Y / tau + M.T @ A @ M - B.T @ V @ B

    data, precisions, white = ComponentGrams(E, Y, 1), [], []
    for _ in range(size):
        whiten, coef = draw_coefficients(prior, data, np.zeros(15, int), tau, omega, rng)
        precisions.append(whiten @ whiten.T)
        white.append((np.linalg.cholesky(V).T @ (coef[0] - B @ whiten)).ravel())
    expected = (prior.nu + 15) * np.linalg.inv(S)
    assert np.all(np.abs(np.mean(precisions, axis=0) - expected) < 4 * stats.sem(precisions))
    assert np.abs(np.mean(white, axis=0)).max() < 4 / np.sqrt(size)
    assert np.abs(np.cov(np.transpose(white)) - np.eye(10)).max() < 4 * np.sqrt(2 / size)


def test_mixed_forms_have_the_exact_means_covariances_and_scale(monkeypatch):
    """The draw is linear in its normals, so one unit normal at a time gives its covariance."""
    prior, E, Y = twins.problem(12, n_components=5, general=True)
    prior, omega, tau = replace(prior, coef_precision=None), np.linspace(0.5, 2, 5), 0.7
    assignments, scales = np.array([1, 0, 4, 2, 4, 0, 2, 4, 2, 2, 4, 4]), []
    n_of_coef, whiten = prior.coef_mean.size, np.array([[1.0, 0.3], [-0.2, 2.0]])
    monkeypatch.setattr(gibbs, "_wishart_root", lambda nu, S, rng: scales.append(S) or whiten)

    def drawn(normals):
        of_coef, of_rows = np.split(normals, [n_of_coef])
        monkeypatch.setattr(gibbs, "_standard_normals", lambda rng, size: of_coef.reshape(size))
        rng = SimpleNamespace(normal=lambda mean, sd, size: mean + sd * of_rows.reshape(size))
        return draw_coefficients(prior, ComponentGrams(E, Y, 5), assignments, tau, omega, rng)[1]

    units = np.eye(n_of_coef + 3 * 2)  # three rows are in dual components
    mean = drawn(0 * units[0])
    root = np.array([(drawn(unit) - mean).ravel() for unit in units])
    A, S, covariances = np.diag(1 / omega), prior.scale.copy(), []
    for j, M in enumerate(prior.coef_mean):
        E_j, Y_j = E[assignments == j], Y[assignments == j]
        V = A + E_j.T @ E_j / tau
        B = np.linalg.solve(V, A @ M + E_j.T @ Y_j / tau)
        S += Y_j.T @ Y_j / tau + M.T @ A @ M - B.T @ V @ B
        covariances.append(np.kron(np.linalg.inv(V), np.eye(2)))
        np.testing.assert_allclose(mean[j], B @ whiten, atol=1e-12)
    np.testing.assert_allclose(root.T @ root, block_diag(*covariances), atol=1e-12)
    np.testing.assert_allclose(scales[0], S, atol=1e-11)


def test_the_gram_matrices_follow_the_rows_that_move():
    _, E, Y = twins.problem(600)
    data, rng = ComponentGrams(E, Y, 3), np.random.default_rng(0)
    assignments = rng.integers(3, size=600)
    for share, components in product([0.05, 0.4, 1.0, 0.0], [[0, 1, 2], [0, 2], [1]]):
        assignments = np.where(rng.random(600) < share, rng.integers(3, size=600), assignments)
        for j, gram in zip(components, data.grams(components, assignments), strict=True):
            rows = np.hstack([E, Y])[assignments == j]
            np.testing.assert_allclose(np.tril(gram), np.tril(rows.T @ rows), atol=1e-9)


def test_the_papers_schedule_keeps_every_tenth_of_the_last_ten_thousand():
    assert list(SweepSchedule(25_000, 15_000, 10).kept) == list(range(15_009, 25_000, 10))
    assert list(SweepSchedule(12, 10, 5).kept) == [11]

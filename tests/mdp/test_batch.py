"""The two batch variational methods."""

from itertools import islice

import numpy as np
import pytest
from scipy import stats

from densreg.mdp import batch
from densreg.mdp.batch import STICKS, URN, variational_omega
from tests.mdp import twins

TRUNCATIONS = {"polya": URN, "stick": STICKS}


def run(prior, method, E, Y, n_iterations):
    q = batch.random_assignments(len(E), len(prior.coef_mean), np.random.default_rng(0))
    return q, list(islice(batch.iterate(prior, TRUNCATIONS[method], E, Y, q), n_iterations))


@pytest.mark.parametrize("general", [False, True])
@pytest.mark.parametrize("method", TRUNCATIONS)
def test_the_updates_match_their_plain_twin(method, general):
    prior, E, Y = twins.problem(60, general=general)
    q, iterates = run(prior, method, E, Y, 15)
    twins.assert_posterior(iterates[-1].posterior(), twins.batch(prior, method, E, Y, q, 15))


@pytest.mark.parametrize("method", TRUNCATIONS)
def test_negligible_shares_and_a_wide_basis_change_nothing(method):
    prior, E, Y = twins.problem(150, n_terms=batch.INVERTED_WHOLE + 3)
    q, iterates = run(prior, method, E, Y, 8)
    assert 0 < np.mean(iterates[-1].coefficients.leverage == 0) < 1
    twins.assert_posterior(iterates[-1].posterior(), twins.batch(prior, method, E, Y, q, 8))


@pytest.mark.parametrize("general", [False, True])
@pytest.mark.parametrize("seed", range(5))
def test_the_stick_bound_never_falls(seed, general):
    prior, E, Y = twins.problem(
        50, m=1 + seed % 3, n_components=2 + seed, general=general, seed=seed
    )
    bounds = [state.lower_bound for state in run(prior, "stick", E, Y, 80)[1]]
    assert np.diff(bounds).min() > -1e-9
    assert bounds[-1] > bounds[0] + 1


@pytest.mark.parametrize("method", TRUNCATIONS)
@pytest.mark.slow
def test_the_bound_is_the_expected_log_ratio_of_model_to_approximation(method):
    prior, E, Y = twins.problem(12, n_terms=2, n_components=2)
    last = run(prior, method, E, Y, 4)[1][-1]
    post, rng, size = last.posterior(), np.random.default_rng(0), 750

    def draw(approximation, model):
        values = approximation.rvs(random_state=rng)
        return values, np.sum(model.logpdf(values) - approximation.logpdf(values))

    a_omega, b_omega = variational_omega(prior, post)
    share = prior.alpha / 2
    first_weight = {
        "stick": (
            stats.beta(1 + post.counts[0], prior.alpha + post.counts[1]),
            stats.beta(1, prior.alpha),
        ),
        "polya": (stats.beta(*post.counts + share), stats.beta(share, share)),
    }[method]
    pairs = [
        (
            stats.invgamma(post.a_tau, scale=post.b_tau),
            stats.invgamma(prior.a_tau, scale=prior.b_tau),
        ),
        (
            stats.invgamma(a_omega, scale=b_omega),
            stats.invgamma(prior.a_omega, scale=prior.b_omega),
        ),
        (stats.invwishart(post.nu, post.scale), stats.invwishart(prior.nu, prior.scale)),
        first_weight,
    ]
    ratios = []
    for _ in range(size):
        (tau, omega, sigma, weight), terms = zip(*(draw(*pair) for pair in pairs), strict=True)
        ratio = sum(terms) + np.sum(
            last.q * (np.log([weight, 1 - weight]) - np.log(last.q + 1e-300))
        )
        for j in range(2):
            beta, term = draw(
                stats.matrix_normal(post.coef[j], post.coef_cov[j], sigma),
                stats.matrix_normal(prior.coef_mean[j], np.diag(omega), sigma),
            )
            ratio += term + last.q[:, j] @ stats.multivariate_normal.logpdf(
                Y - E @ beta, cov=tau * sigma
            )
        ratios.append(ratio)
    assert stats.sem(ratios) < 0.15
    assert last.lower_bound == pytest.approx(np.mean(ratios), abs=4 * stats.sem(ratios))


def test_stick_weights_are_the_mean_of_broken_sticks():
    counts, rng = np.array([4.0, 0.5, 7.0]), np.random.default_rng(0)
    first, second = rng.beta(5, 2 + 7.5, 100_000), rng.beta(1.5, 2 + 7, 100_000)
    pieces = np.array([first, (1 - first) * second, (1 - first) * (1 - second)])
    assert np.all(
        np.abs(STICKS.weights(counts, 2.0) - pieces.mean(axis=1)) < 4 * stats.sem(pieces, axis=1)
    )

from dataclasses import asdict

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from densreg.mdp.inference import vsugs
from densreg.mdp.inference.model import before_any_row
from densreg.mdp.inference.weights import sequential_weights
from tests.mdp import twins


@pytest.mark.parametrize(
    "sizes",
    [
        {},
        {"general": True},
        {"m": 1, "n_components": 1},
        {"m": 4, "n_terms": 40, "n_components": 6},
    ],
)
def test_the_fast_form_matches_the_row_by_row_precision_form(sizes):
    prior, E, Y = twins.problem(75, **sizes)
    fast = vsugs.update(before_any_row(prior), prior.alpha, E, Y)
    state, q, gains = twins.vsugs(prior, E, Y)
    twins.assert_posterior(fast.posterior, state)
    np.testing.assert_allclose(fast.q, q, atol=1e-8)
    np.testing.assert_allclose(fast.gains, gains, atol=1e-8)


@settings(max_examples=25, deadline=None, derandomize=True, database=None)
@given(cuts=st.sets(st.integers(1, 149), max_size=12))
def test_any_chunking_gives_one_posterior(cuts):
    prior, E, Y = twins.problem(150)
    posterior = before_any_row(prior)
    whole = vsugs.update(posterior, prior.alpha, E, Y).posterior
    for rows in np.split(np.arange(150), sorted(cuts)):
        posterior = vsugs.update(posterior, prior.alpha, E[rows], Y[rows]).posterior
    twins.assert_posterior(posterior, asdict(whole), 1e-9)


def test_one_component_reaches_the_closed_form_posterior():
    # So sure a prior holds λ at 4, and the model is then a conjugate linear regression.
    prior, E, Y = twins.problem(1000, n_terms=20, n_components=1, a_tau=4e14, b_tau=1e14)
    posterior = before_any_row(prior)
    for row in range(1000):
        posterior = vsugs.update(posterior, prior.alpha, E[[row]], Y[[row]]).posterior
    V = np.diag(prior.a_omega / prior.b_omega) + 4 * E.T @ E
    B = np.linalg.solve(V, 4 * E.T @ Y)
    scale = prior.scale + 4 * Y.T @ Y - B.T @ V @ B
    twins.assert_posterior(posterior, {"coef": [B], "coef_cov": [np.linalg.inv(V)], "scale": scale})
    np.testing.assert_array_equal(posterior.coef_cov, posterior.coef_cov.mT)
    assert np.linalg.eigvalsh(posterior.coef_cov).min() > 0


def test_alpha_sets_the_chance_of_a_new_component():
    counts = np.array([1.5, 0.5, 0, 0, 0])
    for alpha in 1e-3, 1e3:
        weights = sequential_weights(counts, alpha)
        assert weights[2] == pytest.approx(alpha * (1 - 2 / 5) / (alpha + 2))
        assert weights.sum() == pytest.approx(1)
        assert not weights[3:].any()

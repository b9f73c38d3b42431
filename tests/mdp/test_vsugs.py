from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from densreg.mdp import vsugs
from densreg.mdp.batch import variational_omega
from densreg.mdp.model import Posterior
from densreg.mdp.predictive import sequential_weights, variational_predictive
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
    fast = vsugs.update(vsugs.before_any_row(prior), prior.alpha, E, Y)
    state, q, gains = twins.vsugs(prior, E, Y)
    twins.assert_posterior(fast.posterior, state)
    np.testing.assert_allclose(fast.q, q, atol=1e-8)
    np.testing.assert_allclose(fast.gains, gains, atol=1e-8)


@pytest.mark.parametrize("cuts", [[], [1, 2, 40], range(1, 50)])
def test_equal_components_are_worked_out_once_and_change_nothing(cuts):
    prior, E, Y = twins.problem(50, n_components=6, general=True)
    # Components 1, 3 and 4 are equal, as are 0 and 5. Component 2 differs from 1 in P alone.
    means, precisions = [0, 1, 1, 1, 1, 0], [0, 1, 2, 1, 1, 0]
    prior = replace(
        prior, coef_mean=prior.coef_mean[means], coef_precision=prior.coef_precision[precisions]
    )
    state, q, gains = twins.vsugs(prior, E, Y, seen=6)
    posterior = replace(vsugs.before_any_row(prior), n_rows=6)
    for rows in np.split(np.arange(50), cuts):
        posterior, fast_q, fast_gains = vsugs.update(posterior, prior.alpha, E[rows], Y[rows])
        np.testing.assert_allclose(fast_q, q[rows], atol=1e-8)
        np.testing.assert_allclose(fast_gains, gains[rows], atol=1e-8)
    twins.assert_posterior(posterior, state)
    assert posterior.shared_cov.groups.tolist() == precisions


def test_shared_matrices_predict_as_whole_ones_do():
    prior, E, Y = twins.problem(40, n_components=4)
    start = replace(vsugs.before_any_row(prior), n_rows=4, counts=np.array([0.0, 3, 0, 1]))
    shared = vsugs.update(start, prior.alpha, E, Y).posterior
    whole, weights = Posterior(**twins.fields(shared)), np.full(4, 0.25)
    assert len(shared.shared_cov.distinct) == 3
    np.testing.assert_allclose(
        *(variational_predictive(each, weights, E).logpdf(Y) for each in (shared, whole))
    )
    np.testing.assert_allclose(*(variational_omega(prior, each) for each in (shared, whole)))
    with pytest.raises(ValueError, match="differ in size"):
        replace(shared, coef=shared.coef[:3])


@settings(max_examples=25)
@given(cuts=st.sets(st.integers(1, 149), max_size=12))
def test_any_chunking_gives_one_posterior(cuts):
    prior, E, Y = twins.problem(150)
    posterior = vsugs.before_any_row(prior)
    whole = vsugs.update(posterior, prior.alpha, E, Y).posterior
    for rows in np.split(np.arange(150), sorted(cuts)):
        posterior = vsugs.update(posterior, prior.alpha, E[rows], Y[rows]).posterior
    twins.assert_posterior(posterior, twins.fields(whole), 1e-9)


def test_one_component_reaches_the_closed_form_posterior():
    # So sure a prior holds λ at 4, and the model is then a conjugate linear regression.
    prior, E, Y = twins.problem(1000, n_terms=20, n_components=1, a_tau=4e14, b_tau=1e14)
    posterior = vsugs.before_any_row(prior)
    for row in range(1000):
        posterior = vsugs.update(posterior, prior.alpha, E[[row]], Y[[row]]).posterior
    V = np.diag(prior.a_omega / prior.b_omega) + 4 * E.T @ E
    B = np.linalg.solve(V, 4 * E.T @ Y)
    scale = prior.scale + 4 * Y.T @ Y - B.T @ V @ B
    twins.assert_posterior(posterior, {"coef": [B], "coef_cov": [np.linalg.inv(V)], "scale": scale})
    P = posterior.shared_cov.distinct
    np.testing.assert_array_equal(P, P.mT)
    assert np.linalg.eigvalsh(P).min() > 0


def test_alpha_sets_the_chance_of_a_new_component():
    counts = np.array([1.5, 0.5, 0, 0, 0])
    for alpha in 1e-3, 1e3:
        weights = sequential_weights(counts, alpha)
        assert weights[2] == pytest.approx(alpha * (1 - 2 / 5) / (alpha + 2))
        assert weights.sum() == pytest.approx(1)
        assert not weights[3:].any()

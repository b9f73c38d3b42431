"""The gated mixture and the choice of its gates, on simulated rows."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from densreg.density.folds import Folds
from densreg.density.shape import GatedMixture, _products, rank_features
from tests.samples import two_modes, two_modes_logpdf

V = np.hstack(two_modes(2000))
NEW = np.hstack(two_modes(3000, seed=1))


def learn(rows, n_components=2):
    return GatedMixture.fit(
        rows,
        np.ones(len(rows)),
        n_gates=1,
        n_components=n_components,
        df=100,
        floor=np.zeros(3),
        folds=Folds(np.arange(len(rows)), np.arange(len(rows)) % 4),
        seed=0,
    )


def test_it_recovers_a_known_two_mode_density():
    fitted = learn(V, 3)[0].given(NEW[:, :1]).logpdf(NEW[:, 1:])
    assert np.mean(two_modes_logpdf(NEW[:, :1], NEW[:, 1:]) - fitted) < 0.02


def test_the_quadratic_form_of_the_e_step_matches_scipy():
    mixture = learn(V)[0]
    parts = zip(*mixture._components(mixture.batch_moments), strict=True)
    each = [np.exp(w) * stats.multivariate_t(*component).pdf(NEW) for w, *component in parts]
    by_fold = np.reshape(each, (4, 2, -1)).sum(axis=1)
    assert_allclose(mixture._weigh(_products(NEW))[1], np.log(by_fold), atol=1e-8)


@pytest.mark.parametrize("n_gates", [1, 2])
def test_the_target_given_the_gates_is_the_joint_density_over_theirs(n_gates):
    mixture, rows = replace(learn(V)[0], n_gates=n_gates), NEW[:50]
    components = list(zip(*mixture._components(mixture.moments), strict=True))

    def by_fold(d):
        each = [
            np.exp(w) * stats.multivariate_t(loc[:d], shape[:d, :d], df).pdf(rows[:, :d])
            for w, loc, shape, df in components
        ]
        return np.reshape(each, (4, 2, -1)).sum(axis=1)

    found = mixture.given(rows[:, :n_gates]).logpdf(rows[:, n_gates:])
    assert_allclose(found, np.log(np.mean(by_fold(3) / by_fold(n_gates), axis=0)), atol=1e-8)


def test_the_held_out_score_is_not_flattered_by_too_many_components():
    mixture, held_out = learn(V[:200], 20)
    in_sample = mixture.given(V[:200, :1]).logpdf(V[:200, 1:]).mean()
    fresh = mixture.given(NEW[:, :1]).logpdf(NEW[:, 1:]).mean()
    assert held_out.mean() < fresh < in_sample


def test_later_rows_give_the_same_moments_in_any_order_and_chunks():
    mixture, ordered = learn(V)[0], NEW[np.argsort(NEW[:, 0])]
    in_pieces = mixture.updated(ordered[:7]).updated(ordered[7:])
    assert_allclose(in_pieces.moments, mixture.updated(NEW).moments, atol=1e-8)


def test_later_rows_move_the_weights_and_decay_forgets_the_old_ones():
    mixture, upper = learn(V)[0], NEW[NEW[:, 1] > NEW[:, 0]]

    def chance_of_upper(model):
        return 1 - model.given(np.zeros((1, 1))).marginal_cdf([0, 0])[0, 0]

    share = (np.sum(V[:, 1] > V[:, 0]) + len(upper)) / (len(V) + len(upper))
    assert chance_of_upper(mixture.updated(upper)) == pytest.approx(share, abs=0.02)
    assert chance_of_upper(mixture.updated(upper, decay=0)) > 0.99


def test_gates_are_the_features_that_change_spread_or_correlation():
    rng = np.random.default_rng(0)
    X, (a, b) = rng.uniform(-1, 1, (2000, 8)), rng.normal(size=(2, 2000))
    target = np.column_stack([a * np.exp(X[:, 2]), X[:, 5] * a + np.sqrt(1 - X[:, 5] ** 2) * b])
    assert set(rank_features(X, target)[:2]) == {2, 5}
    assert len(rank_features(X, np.column_stack([a, b]))) <= 1

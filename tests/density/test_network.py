"""The network as a part of the model, on simulated rows."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import stats

from densreg.density import folds, refit
from tests.density.support import fit, streamed_with_saves
from tests.samples import assert_same_predictions, smooth


def modes(n, seed):
    rng = np.random.default_rng(seed)
    X, noise = rng.uniform(-1, 1, (n, 3)), rng.choice([-1, 1], n) + rng.normal(0, 0.1, n)
    truth = np.log(stats.norm.pdf(np.abs(noise), 1, 0.1) / 2)
    return X, np.sin(3 * X[:, 0]) + X[:, 1] * (X[:, 1] + X[:, 2]) + noise, truth


@pytest.mark.slow
def test_separated_modes_round_a_curved_mean_are_found_and_honestly_scored():
    model, (X, y, truth) = fit(*modes(2400, 0)[:2]), modes(3000, 1)
    assert truth.mean() - model.log_score(X, y) < 0.1
    assert model.held_out_["log_score"] == pytest.approx(model.log_score(X, y), abs=0.06)


@pytest.fixture
def small_network(monkeypatch):
    """A network for few rows and few steps."""
    monkeypatch.setattr("densreg.density.learners.network.MIN_NETWORK_ROWS", 100)
    monkeypatch.setattr(refit, "MIN_NETWORK_ROWS", 100)
    monkeypatch.setattr(folds, "MIN_HASHED_IDENTITIES", 100)
    monkeypatch.setattr("densreg.density.learners.network.MAX_TRAINING_STEPS", 100)


def network_of(model):
    return model._state.model.network


def test_few_rows_get_no_network():
    assert network_of(fit(*modes(60, 0)[:2])) is None


@pytest.mark.slow
def test_threads_change_no_prediction(small_network):
    X, Y = smooth(150)
    assert_same_predictions(fit(X, Y, n_jobs=3), fit(X, Y), X[:9], 0)


@pytest.mark.slow
@pytest.mark.parametrize("counted", [False, True], ids=["real", "a count, with weights"])
def test_a_network_lives_through_relearnings_whatever_the_chunks(small_network, counted, tmp_path):
    X, y, _ = modes(700, 0)
    y, weights = (np.round(np.exp(y)), 1 + np.arange(700) % 3) if counted else (y, np.ones(700))
    streamed = partial(streamed_with_saves, tmp_path, X, y, weights, memory=120)
    whole = streamed()
    assert network_of(whole).live.n_steps >= (700 - 160) // 64
    assert_same_predictions(streamed(cuts=[130, 333, 334, 650]), whole, X[:9])


@pytest.mark.slow
def test_a_network_trains_on_until_the_rows_double_whatever_the_chunks(small_network):
    X, y, _ = modes(400, 0)
    model, whole = fit(X[:210], y[:210]), fit(X[:210], y[:210]).partial_fit(X[210:], y[210:])
    first = network_of(model)
    for rows in np.split(np.arange(210, 400), [40, 60, 130]):
        model.partial_fit(X[rows], y[rows])
    assert network_of(model).architecture is first.architecture
    assert not np.array_equal(network_of(model).members, first.members)
    assert_same_predictions(model, whole, X[:9])
    assert network_of(model.partial_fit(*modes(20, 1)[:2])).architecture is not first.architecture


@pytest.mark.slow
def test_learners_that_add_nothing_are_skipped_until_the_rows_double(small_network):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(840, 2))
    y = X.sum(axis=1) + rng.normal(0, 0.1, 840)

    def learners(model):
        return {each.name for each in model._state.model.mean.learners}

    model = fit(X[:530], y[:530])
    assert "boosting" in learners(model)
    assert "boosting" not in learners(model.partial_fit(X[530:700], y[530:700]))
    assert "boosting" in learners(model.partial_fit(X[700:], y[700:]))


@pytest.mark.slow
def test_a_streamed_row_never_trains_the_member_that_will_hold_it_out(small_network):
    X, y, _ = modes(400, 0)
    groups = np.arange(400) // 2
    model = fit(X[:300], y[:300], groups=groups[:300], memory=250)
    before = model._state
    rows = before.variables.read(X, y, None, groups)[1]
    sample = folds.assign_folds(rows, before.variables.is_text, before.seed)
    assert_array_equal(before.groups.buckets(sample.rows, before.seed), sample.folds.buckets)

    network, cells = network_of(model), X[:64]
    network = replace(network, live=replace(network.live, waiting=network.live.waiting[:0]))
    first, second = (
        network.updated(cells, np.full((64, 1), value), np.ones(64), np.full(64, 7)).live.parameters
        for value in (0, 1)
    )
    assert np.all(first == second, axis=1).tolist() == [False, False, True, False, False]


def gain_from_later_rows(X, y):
    model, (new, truth, _) = fit(X, y, memory=400), modes(2000, 1)
    network, standard = (
        network_of(model),
        model._state.model.transform.scaler.transform(truth[:, None]),
    )
    after, before = (
        each.mixture(network.encoded(new)).logpdf(standard).mean()
        for each in (network, network.as_fitted())
    )
    return after - before


@pytest.mark.slow
def test_rows_past_the_memory_go_on_teaching(small_network):
    assert gain_from_later_rows(*modes(40_000, 0)[:2]) > 0.2


@pytest.mark.slow
@pytest.mark.parametrize("by", ["input", "response"])
def test_sorted_rows_past_the_memory_do_no_harm(small_network, by, monkeypatch):
    monkeypatch.setattr("densreg.density.learners.network.MAX_TRAINING_STEPS", 400)
    X, y, _ = modes(10_000, 0)
    order = np.argsort(X[:, 0] if by == "input" else y)
    assert gain_from_later_rows(X[order], y[order]) > -0.02


@pytest.mark.slow
def test_a_network_whose_parts_disagree_is_refused(small_network):
    network = network_of(fit(*modes(120, 0)[:2], memory=110))
    with pytest.raises(ValueError, match="do not fit together"):
        replace(network, members=network.members[:, :-1])
    with pytest.raises(ValueError, match="do not fit together"):
        replace(network, live=replace(network.live, replayed=network.live.replayed[:0]))

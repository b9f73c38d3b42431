"""Copies, repeated measurements and groups, on simulated rows."""

import warnings
from functools import partial

import numpy as np
import pytest
from scipy import stats

from densreg import DataWarning
from tests.density.support import covered, fit, streamed_with_saves
from tests.samples import assert_same_predictions

pytestmark = pytest.mark.filterwarnings("error::densreg.DataWarning")


def plain(n, seed):
    rng = np.random.default_rng(seed)
    X = rng.uniform(-2, 2, (n, 3))
    return X, np.sin(X[:, 0]) + X[:, 1] + rng.normal(0, 0.5, n)


def subjects(n, visits, seed):
    """Three fixed inputs and an effect of its own for each subject, and one input that varies."""
    rng, group = np.random.default_rng(seed), np.repeat(np.arange(n), visits)
    X = np.column_stack([rng.normal(size=(n, 3))[group], rng.uniform(size=len(group))])
    return X, X[:, 0] + X[:, 3] + rng.normal(size=n)[group] + rng.normal(0, 0.3, len(group)), group


X, Y = plain(200, 0)
NEW = plain(2000, 1)


@pytest.fixture(scope="module")
def once():
    return fit(X, Y)


@pytest.mark.parametrize("n_copied", [200, 100])
def test_copies_are_counted_and_fool_nothing(once, n_copied):
    rows = np.append(np.arange(200), np.arange(n_copied))
    with pytest.warns(DataWarning, match=f"{n_copied} of the {len(rows)} stored rows are copies"):
        model = fit(X[rows], Y[rows])
    assert model.log_score(*NEW) == pytest.approx(once.log_score(*NEW), abs=0.15)
    assert model.held_out_["log_score"] == pytest.approx(once.held_out_["log_score"], abs=0.15)


@pytest.mark.parametrize("n_copied", [45, 200], ids=["between relearnings", "through one"])
@pytest.mark.slow
def test_copies_in_later_updates_fool_nothing(once, n_copied):
    with warnings.catch_warnings(action="ignore"):
        model = fit(X, Y).partial_fit(X[:n_copied], Y[:n_copied])
    assert model.log_score(*NEW) == pytest.approx(once.log_score(*NEW), abs=0.05)


@pytest.mark.parametrize("n_prices", [12, 13, 36])
@pytest.mark.parametrize("amount", [False, True], ids=["yes or no", "amount"])
@pytest.mark.slow
def test_a_rare_response_keeps_its_share_however_often_the_inputs_repeat(n_prices, amount):
    rng = np.random.default_rng(0)
    X = rng.choice(rng.uniform(1, 50, n_prices).round(2), (1500, 1))
    y = (rng.random(1500) < 0.05) * (rng.lognormal(5, 0.5, 1500) if amount else 1)
    chance = 1 - fit(X, y).predict_dist(X[:300]).probability(upper=[0])
    assert chance.mean() == pytest.approx(np.mean(y > 0), abs=3 * np.sqrt(0.05 * 0.95 / 1500))


def test_a_later_row_of_a_new_group_counts_whatever_its_response():
    rng = np.random.default_rng(0)
    X, y = rng.choice(rng.uniform(1, 50, 13), (249, 1)), np.append(rng.normal(size=100), [0] * 149)
    model = fit(X[:200], y[:200], groups=np.arange(200))
    before = model.log_score(X[200:], y[200:])
    model.partial_fit(X[200:], y[200:], groups=np.arange(200, 249))
    assert model.log_score(X[200:], y[200:]) > before + 0.05


@pytest.mark.slow
def test_several_readings_of_a_specimen_are_no_worse_than_one(once):
    rng = np.random.default_rng(2)
    model = fit(np.repeat(X, 3, axis=0), np.repeat(Y, 3) + rng.normal(0, 0.1, 600))
    assert model.held_out_["rmse"][0] > 0.45
    assert model.log_score(*NEW) > once.log_score(*NEW) - 0.03


@pytest.mark.parametrize("decimals", [9, 0], ids=["measured", "so coarse that replicates tie"])
def test_a_designed_experiment_with_real_replicates_stays_sharp(decimals):
    rng = np.random.default_rng(0)
    grid = np.array([(a, b) for a in range(4) for b in range(5)], float)
    X, means = np.tile(grid, (60, 1)), np.tile(rng.normal(0, 5, 20), 60)
    y = np.round(means + rng.normal(size=1200), decimals)
    model = fit(X[:300], y[:300])
    assert np.mean(model.predict_dist(grid).std()) < 1.3
    assert model.log_score(X[300:], y[300:]) > -stats.norm.entropy() - 0.2


@pytest.mark.slow
def test_with_groups_the_intervals_hold_for_new_subjects():
    new = subjects(1000, 2, 9)[:2]
    fits = [fit(X, y, groups=group) for X, y, group in (subjects(100, 5, s) for s in range(2))]
    assert 0.85 < np.mean([covered(model, *new) for model in fits]) < 0.95


@pytest.mark.slow
@pytest.mark.parametrize(("n_subjects", "visits"), [(15, 30), (60, 8)])
def test_without_groups_new_subjects_are_covered_and_known_ones_stay_sharp(n_subjects, visits):
    new, hits, scores = subjects(1000, 1, 9)[:2], [], []
    for seed in range(4):
        X, y, _ = subjects(n_subjects, 2 * visits, seed)
        model = fit(X[::2], y[::2])
        hits.append(covered(model, *new))
        scores.append(model.log_score(X[1::2], y[1::2]))
    assert 0.85 < np.mean(hits) < 0.95
    # Even the true model has the error of a subject's own mean.
    assert np.mean(scores) > -stats.norm(0, 0.3 * np.sqrt(1 + 1 / visits)).entropy() - 0.1


@pytest.mark.slow
def test_a_new_site_costs_little_where_sites_have_no_effect_of_their_own():
    rng = np.random.default_rng(0)
    sites, site = plain(530, 2)[0], np.append(rng.integers(30, size=600), np.arange(30, 530))
    X = np.column_stack([sites[site], rng.normal(size=1100)])
    y = X[:, 0] + X[:, 3] + rng.normal(0, 0.5, 1100)
    assert fit(X[:600], y[:600]).log_score(X[600:], y[600:]) > -stats.norm(0, 0.5).entropy() - 0.08


@pytest.mark.parametrize("n_prices", [12, 13, 36])
def test_known_prices_are_sharp_however_many_there_are(n_prices):
    rng = np.random.default_rng(0)
    price = rng.integers(n_prices, size=1500)
    X, y = rng.uniform(1, 50, (n_prices, 1))[price], rng.normal(0, 5, n_prices)[price]
    y += rng.normal(size=1500)
    assert fit(X[:500], y[:500]).log_score(X[500:], y[500:]) > -stats.norm.entropy() - 0.25


def test_near_copies_fool_nothing(once):
    jitter = np.random.default_rng(0).normal(0, 1e-3, (400, 4))
    model = fit(np.tile(X, (2, 1)) + jitter[:, :3], np.tile(Y, 2) + jitter[:, 3])
    assert model.log_score(*NEW) == pytest.approx(once.log_score(*NEW), abs=0.1)


def test_one_group_cannot_be_held_out_and_is_warned_of():
    with pytest.warns(DataWarning, match="All rows are of one group"):
        fit(X[:30], Y[:30], groups=["a"] * 30)


@pytest.mark.slow
def test_a_grouped_weighted_stream_is_honest_whatever_its_chunks(tmp_path):
    X, y, group = subjects(80, 5, 0)
    weights = np.random.default_rng(0).uniform(0.5, 2, 400)
    streamed = partial(streamed_with_saves, tmp_path, X, y, weights, group)
    whole = streamed()
    assert_same_predictions(streamed(cuts=[7, 333, 377, 391]), whole, X[:20])
    assert 0.82 < covered(whole, *subjects(1000, 2, 9)[:2]).mean() < 0.96


@pytest.mark.slow
def test_a_level_seen_once_or_never_is_covered_as_well_as_a_common_one():
    rng = np.random.default_rng(0)
    level, x = rng.integers(1000, size=6000), rng.normal(size=6000)
    X = np.column_stack([x.astype(object), np.char.add("level ", level.astype(str))])
    y = x + rng.normal(size=1000)[level] + rng.normal(0, 0.3, 6000)
    hits = covered(fit(X[:2000], y[:2000]), X[2000:], y[2000:])
    times_seen = np.bincount(level[:2000], minlength=1000)[level[2000:]].clip(0, 3)
    assert min(hits[times_seen == k].mean() for k in range(4)) > 0.86


def test_a_rounded_input_makes_no_clusters_that_blunt_the_mean():
    X = np.random.default_rng(0).uniform(-1, 1, (600, 4))
    X[:100, 0] = X[:100, 0].round(1)
    y = (
        np.sin(2 * X[:, 0]) * X[:, 1]
        + X[:, 2] ** 2
        + 0.01 * np.random.default_rng(1).normal(size=600)
    )
    model, rounded = fit(X[:100], y[:100]), np.c_[X[100:, :1].round(1), X[100:, 1:]]
    nudged = rounded + np.array([1e-6, 0, 0, 0])
    assert model.predict(nudged) == pytest.approx(model.predict(rounded), abs=0.02)

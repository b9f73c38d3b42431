import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy import stats

from densreg.density.reservoir import MAX_WAITING_BLOCKS, Reservoir, StoredRows
from tests.density.support import filled, fit


@settings(max_examples=25)
@given(st.lists(st.integers(0, 300)).map(sorted), st.sampled_from([None, 8.0]))
def test_any_chunking_keeps_the_same_rows(cuts, half_life):
    rows = filled(300, 40, half_life, cuts=cuts).sample()
    assert_array_equal(rows.numbers, filled(300, 40, half_life).sample().numbers)
    assert_array_equal(rows.cells[:, 0], rows.numbers)
    assert_array_equal(rows.Y[:, 0], -rows.numbers)


def test_memory_is_bounded_however_the_rows_come():
    store = filled(2000, 500, cuts=range(1, 2000))
    assert sum(map(len, store.blocks)) <= 500 + MAX_WAITING_BLOCKS


def test_every_row_has_the_same_chance():
    kept = np.concatenate([filled(100, 10, seed=seed).sample().numbers for seed in range(500)])
    assert stats.chisquare(np.bincount(kept, minlength=100)).pvalue > 0.001


def test_the_chance_halves_with_each_half_life():
    kept = np.concatenate([filled(1000, 999, 100.0, seed).sample().numbers for seed in range(100)])
    newer, older = np.bincount((999 - kept) // 100, minlength=7)[[3, 4]]
    assert stats.binomtest(older, newer + older, 1 / 3).pvalue > 0.001
    assert kept.min() >= 399


def varied(memory, seed=0, cuts=()):
    """A reservoir of simulated rows with levels, IDs, gaps, ties and uneven weights."""
    rng, n = np.random.default_rng(0), 600
    cells = np.c_[rng.geometric(0.5, n), rng.permutation(n)].astype(float)
    Y, weights = np.c_[rng.lognormal(0, 2, n), rng.poisson(1, n)], rng.lognormal(size=n)
    cells[:200, 1], Y[300::2, 1] = np.nan, np.nan
    rows = StoredRows(np.arange(n), cells, Y, weights, weights * np.nan, Y * np.nan)
    store = Reservoir(memory, None, seed, 0, [], np.empty(0, int))
    for chunk in np.split(np.arange(n), cuts):
        store = store.extended(rows[chunk], np.array([True, True])).compacted()
    return store.sample(), rows


@settings(max_examples=40)
@given(st.lists(st.integers(1, 600)).map(sorted), st.sampled_from([10, 40, 250]))
def test_any_chunking_favours_the_same_rare_rows(cuts, memory):
    whole, in_parts = varied(memory)[0], varied(memory, cuts=cuts)[0]
    assert len(whole) <= memory
    assert_array_equal(in_parts.numbers, whole.numbers)
    assert_array_equal(in_parts.weights, whole.weights)


def test_favoured_rows_are_weighted_down_again():
    samples, rows = [varied(200, seed)[0] for seed in range(100)], varied(200)[1]
    means = [np.average(each.Y[:, 0], weights=each.weights) for each in samples]
    assert np.mean(means) == pytest.approx(np.average(rows.Y[:, 0], weights=rows.weights), rel=0.07)


RNG = np.random.default_rng(0)
X, NOISE = RNG.normal(size=(2, 10_000))
FEW = RNG.choice(10_000, 40, replace=False)


@pytest.mark.slow
def test_a_few_large_claims_survive_past_the_memory():
    y = 100 + 10 * NOISE
    y[FEW[:8]] = np.linspace(8e4, 1.2e5, 8)
    predicted = fit(X[:, None], y, memory=300).predict(X[:2000, None])
    assert predicted.mean() == pytest.approx(y.mean(), rel=0.15)


@pytest.mark.slow
def test_a_rare_level_survives_past_the_memory():
    level = np.resize(list("abcd"), 10_000)
    level[FEW[:12]] = "z"
    model = fit(pd.DataFrame({"x": X, "level": level}), X + 5 * (level == "z") + NOISE, memory=1000)
    predicted = model.predict(pd.DataFrame({"x": 0, "level": ["z", "a"]}))
    assert predicted == pytest.approx([5, 0], abs=0.8)


@pytest.mark.slow
def test_a_response_with_few_values_survives_past_the_memory():
    Y = np.c_[X + NOISE, np.full(10_000, np.nan)]
    Y[FEW, 1] = 2 * X[FEW] + NOISE[:40] / 2
    predicted = fit(X[:, None], Y, memory=1000).predict([[-1], [1]])
    assert predicted[:, 1] == pytest.approx([-2, 2], abs=0.4)


@pytest.mark.slow
def test_a_few_heavy_rows_keep_their_weight_past_the_memory():
    is_heavy = np.arange(10_000) < 20
    y, weights = 1 + 2 * is_heavy + 0.3 * NOISE, np.where(is_heavy, 499, 1)
    predicted = fit(X[:, None], y, weights, memory=1000).predict(X[:500, None])
    assert predicted.mean() == pytest.approx(np.average(y, weights=weights), abs=0.15)

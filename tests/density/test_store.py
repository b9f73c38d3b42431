import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy import stats

from densreg.density.reservoir import MAX_WAITING_BLOCKS
from tests.density.support import filled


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

import io

import numpy as np
from scipy import stats

from densreg.cli.learning import Shuffled


def test_shuffling_keeps_every_row_and_sends_it_anywhere_with_equal_chance():
    rng, numbers = np.random.default_rng(0), np.arange(7.0)[:, None]
    counts = np.zeros((7, 7))
    for _ in range(1400):
        shuffled = Shuffled(np.split(numbers, [3, 6]), io.BytesIO(), rng)
        order = np.concatenate(list(shuffled))[:, 0].astype(int)
        assert sorted(order) == list(range(7))
        counts[np.arange(7), order] += 1
    assert stats.chisquare(counts).pvalue.min() > 1e-4

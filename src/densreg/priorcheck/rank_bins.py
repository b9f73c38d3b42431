"""Bins of a statistic's sorted values, which are small where its density changes fast."""

import numpy as np

from densreg._typing import Floats, Ints

_MIN_BIN_DRAWS = 5
_BIN_GROWTH = 1.3
_MIDDLE_BINS = 40
_UNEVEN_DEVIANCE = 17.0  # the deviance that a bin's quarters exceed by chance once in a thousand
_MAX_RANK_BINS = 200


def bin_starts(ranks: Floats, n_draws: int) -> Ints:
    """The first value of each bin. Bins grow from both tails towards the middle."""
    largest = max(n_draws / _MIDDLE_BINS, _MIN_BIN_DRAWS)
    lower = np.minimum(_MIN_BIN_DRAWS * _BIN_GROWTH ** np.arange(100), largest).cumsum() / n_draws
    lower = lower[lower < 0.5 - largest / (2 * n_draws)]
    starts = np.unique(np.searchsorted(ranks, np.r_[0, lower, 0.5, 1 - lower[::-1]]))
    return starts[starts < len(ranks)]


def refined(starts: Ints, counts: Ints, widths: Floats) -> Ints:
    """Halve bins until the density is even within each, which opens up valleys between modes."""
    while len(starts) < _MAX_RANK_BINS:
        lengths = np.diff(starts, append=len(counts))
        cuts = starts[:, None] + lengths[:, None] * np.arange(4) // 4
        sizes, spans = (np.add.reduceat(x, cuts.ravel()).reshape(-1, 4) for x in (counts, widths))
        # G = 2 Σ size × log(the quarter's density / the bin's)
        densities = (sizes.sum(axis=1) / spans.sum(axis=1))[:, None]
        deviances = 2 * (sizes * np.log(sizes / spans / densities)).sum(axis=1)
        uneven = (deviances > _UNEVEN_DEVIANCE) & (lengths >= 2 * _MIN_BIN_DRAWS)
        if not uneven.any():
            break
        starts = np.union1d(starts, cuts[uneven, 2])
    return starts

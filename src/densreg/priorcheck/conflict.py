"""Conflict p-values, P(p(S|λ) ≤ p(s|λ)) with S ~ p(·|λ), from a sample of S at λ."""

import numpy as np

from densreg._random import stream
from densreg._typing import Floats, Ints
from densreg.priorcheck.kde import KernelEstimate
from densreg.priorcheck.rank_estimate import RankEstimate

_TIED_HEIGHTS = 1e-12


class ConflictCheck:
    """Ranks the density of a statistic among the densities of the draws in `sample`.

    `bandwidth` is a factor on Scott's for the paper's kernel estimate; None gives `RankEstimate`.

    Each draw's density leaves out its own kernel or count, which a new statistic does not have
    either. Counting it would make the p-values too small: with 1,000 normal draws of five
    statistics, about a quarter of new draws from the same distribution would get a p-value of 0.
    """

    def __init__(self, sample: Floats, bandwidth: float | None = 1.0) -> None:
        self._estimate = (
            RankEstimate(sample) if bandwidth is None else KernelEstimate(sample, bandwidth)
        )
        self._held_out = self._estimate.held_out_heights()
        self._heights = np.sort(self._held_out)

    def pvalues(self, statistics: Floats) -> Floats:
        """The share of draws whose density is at most that of each row of `statistics`."""
        return self._share_at_most(self._estimate.heights(statistics))

    def own_pvalues(self) -> Floats:
        """The p-values of the draws themselves, in their order."""
        return self._share_at_most(self._held_out)

    def _share_at_most(self, heights: Floats) -> Floats:
        reach = heights + _TIED_HEIGHTS * np.abs(heights)
        return np.searchsorted(self._heights, reach, side="right") / len(self._heights)


def half(n_rows: int, purpose: str, count: int) -> Ints:
    """A random half of the rows. An estimate varies among halves as much as the whole one would
    among new simulations. A bootstrap would do too, but its copies of a draw look like atoms.
    """
    return np.sort(stream(0, purpose, count).permutation(n_rows)[: (n_rows + 1) // 2])

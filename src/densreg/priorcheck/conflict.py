"""Conflict p-values from a sample, and Evans and Jang's (2011) degree of weak informativity, ζ.

The conflict p-value of s under the prior λ is P(p(S|λ) ≤ p(s|λ)), with S ~ p(·|λ). With statistics
drawn under the base prior, p_γ is the γ-quantile of their p-values at the base prior, and q_γ(λ) is
the share of their p-values at a candidate λ that are at most p_γ.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias, cast

import numpy as np
import pandas as pd

from densreg._random import hashed, stream
from densreg._typing import Floats, Ints
from densreg.priorcheck.kde import KernelEstimate, RankEstimate
from densreg.priorcheck.margins import highest_tied, rounded
from densreg.priorcheck.sizes import check_level

N_HALVES = 12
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
        if isinstance(self._estimate, RankEstimate):
            heights = self._estimate.raised_to_ties(heights)
        reach = heights + _TIED_HEIGHTS * np.abs(heights)
        return np.searchsorted(self._heights, reach, side="right") / len(self._heights)


@dataclass(frozen=True)
class RowChances:
    """The estimated chance of each row of discrete statistics, under one prior."""

    keys: np.ndarray
    """The rows' `row_keys`, in rising order. Any other row has no chance."""
    log_chances: Floats
    variances: Floats
    """Of the log chances."""

    def pvalues(self, statistics: Floats) -> Floats:
        """The chance of a row that is no likelier than each of these, or tied with it."""
        order = np.argsort(self.log_chances)
        rising, pvalues = self.log_chances[order], np.empty(len(order))
        last = np.searchsorted(rising, highest_tied(rising, self.variances[order]), side="right")
        pvalues[order] = np.exp(rising).cumsum()[last - 1]
        keys = row_keys(statistics)
        rows = np.searchsorted(self.keys, keys).clip(max=len(order) - 1)
        return np.where(self.keys[rows] == keys, pvalues[rows], 0)


Predictive: TypeAlias = Floats | RowChances
"""What is known of a prior's statistics: a sample of them, or their chances."""


def row_keys(statistics: Floats) -> np.ndarray:
    """One number for each row, which equal rows share."""
    bits = (rounded(statistics) + 0.0).view(np.int64)  # the sum turns −0 into 0
    return np.bitwise_xor.reduce([hashed(column, t) for t, column in enumerate(bits.T)])


class BaseDraws:
    """Statistics drawn under the base prior, by which every candidate is judged.

    They are also the best sample of the base prior predictive at hand, so p_γ ranks them among
    themselves. As in the exact calculation, p_γ is then the very share of draws in conflict at
    the base prior: γ, or more where draws tie. So ties do not move ζ from 0 there, and every
    method shares one p_γ.
    """

    def __init__(self, draws: Floats, gamma: float = 0.05, bandwidth: float | None = 1.0) -> None:
        check_level(gamma, len(draws))
        own = ConflictCheck(draws, bandwidth).own_pvalues()
        self.p_gamma = float(np.quantile(own, gamma, method="inverted_cdf"))
        self._draws, self._gamma, self._bandwidth = draws, gamma, bandwidth
        # A discrete statistic repeats, and each distinct value needs only one density.
        self._distinct, self._positions = np.unique(draws, axis=0, return_inverse=True)

    def pvalues(self, sample: Predictive) -> Floats:
        """Each base draw's conflict p-value at the candidate that gave `sample`."""
        check = sample if isinstance(sample, RowChances) else ConflictCheck(sample, self._bandwidth)
        return check.pvalues(self._distinct)[self._positions.ravel()]

    def score(self, samples: Iterable[Predictive]) -> pd.DataFrame:
        """A row of `zeta` and `q_gamma` for each candidate, from its sample."""
        return self.score_pvalues(map(self.pvalues, samples))

    def score_pvalues(self, pvalues: Iterable[Floats]) -> pd.DataFrame:
        """The same, from the base draws' p-values at each candidate."""
        q_gamma = np.array([np.mean(each <= self.p_gamma) for each in pvalues])
        # ζ = max(0, 1 − q_γ/p_γ)
        return pd.DataFrame({"zeta": np.maximum(0, 1 - q_gamma / self.p_gamma), "q_gamma": q_gamma})

    def score_with_se(
        self,
        samples: Sequence[Predictive],
        replicates: Iterable[Iterable[Predictive]] | None = None,
    ) -> pd.DataFrame:
        """A row of `zeta`, `zeta_se` and `q_gamma` for each candidate, from its sample.

        `replicates` holds the samples again as each of N_HALVES halves of the simulations gives
        them. By default they are halves of the samples themselves.
        """
        if replicates is None:
            drawn = cast(list[Floats], samples)
            replicates = (
                [sample[half(len(sample), "sample", count)] for sample in drawn]
                for count in range(N_HALVES)
            )
        scores = self.score(samples)
        ratios = np.array(
            [
                base.score(again)["q_gamma"] / base.p_gamma
                for base, again in zip(self._halves, replicates, strict=True)
            ]
        )
        # Halving shifts all replicates alike, so centre them on the estimate before clipping.
        ratios += scores["q_gamma"].to_numpy() / self.p_gamma - ratios.mean(axis=0)
        scores.insert(1, "zeta_se", np.clip(1 - ratios, 0, 1).std(axis=0, ddof=1))
        return scores

    @cached_property
    def _halves(self) -> list["BaseDraws"]:
        n = len(self._draws)
        gamma = max(self._gamma, 3 / n)  # so that a half has a draw in conflict
        rows = (half(n, "base", count) for count in range(N_HALVES))
        return [BaseDraws(self._draws[each], gamma, self._bandwidth) for each in rows]


def half(n_rows: int, purpose: str, count: int) -> Ints:
    """A random half of the rows. An estimate varies among halves as much as the whole one would
    among new simulations. A bootstrap would do too, but its copies of a draw look like atoms.
    """
    return np.sort(stream(0, purpose, count).permutation(n_rows)[: (n_rows + 1) // 2])

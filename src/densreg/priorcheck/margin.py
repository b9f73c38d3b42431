"""The distribution of one statistic: continuous, discrete, or continuous with a few atoms."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, ndtri

from densreg._typing import Floats, Ints
from densreg.priorcheck.atoms import (
    MIN_DRAWS_FOR_ATOM,
    blended,
    frequency_weight,
    is_discrete,
    lattice_step,
    rounded,
)
from densreg.priorcheck.rank_bins import bin_starts, refined
from densreg.priorcheck.rank_curve import RankCurve

_ATOM_WIDTH = 0.05
"""An atom among continuous values is spread over this share of their range, to compare the two."""
_MAX_MISSED_BY_CHANCE = 10.0  # expected draws, past which an empty stretch is no accident
_MAX_MISSED_DRAWS = 1e6


class MarginValues(NamedTuple):
    log_heights: Floats
    """The log density; of a discrete statistic, the log probability."""
    scores: Floats
    """Φ⁻¹ of the middle of each value's range of ranks."""
    codes: Ints
    """Each value's place among the distinct draws, or −1."""


class Margin:
    def __init__(self, draws: Floats) -> None:
        self._n = len(draws)
        self._values, self._codes, self._counts = np.unique(
            rounded(draws), return_inverse=True, return_counts=True
        )
        self._ranks = _middles(self._counts)
        self._step = lattice_step(self._values) if len(self._values) < self._n else None
        self.discrete = self._step is not None or is_discrete(self._counts)
        self._atoms = (self._counts >= MIN_DRAWS_FOR_ATOM) & (not self.discrete)
        self.has_atoms = self.discrete or bool(self._atoms.any())

        self._body, counts = self._values[~self._atoms], self._counts[~self._atoms]
        self._log_heights, self._steepness = self._fit(counts)
        if self.discrete:
            self._log_heights -= max(logsumexp(self._log_heights), 0)
            self._weight = frequency_weight(np.exp(self._log_heights), counts)
        else:
            # The range is exp(entropy), the length of a uniform density of the same usual height.
            usual = np.average(self._log_heights, weights=counts) - np.log(counts.sum() / self._n)
            self._log_atom_width = np.log(_ATOM_WIDTH) - usual

    def place(self, values: Floats) -> MarginValues:
        values = rounded(values)
        above = np.searchsorted(self._values, values).clip(max=len(self._values) - 1)
        codes = np.where(self._values[above] == values, above, -1)
        log_heights, past = self._smooth(values)
        seen = np.where(codes >= 0, self._counts[codes], 0)
        log_heights = self._with_atoms(log_heights, seen, self._atoms[codes] & (codes >= 0))
        # Past the last draw, the share of draws that lie farther out falls as exp(−past).
        ranks = np.interp(values, self._values, self._ranks)
        outside = (values < self._values[0]) | (values > self._values[-1])
        farther = np.minimum(ranks, 1 - ranks)
        farther[outside] = 0.5 / self._n * np.exp(-past[outside].clip(max=_MAX_MISSED_BY_CHANCE))
        return MarginValues(log_heights, np.copysign(ndtri(farther), ranks - 0.5), codes)

    @cached_property
    def own(self) -> MarginValues:
        """The draws themselves, each without its own count."""
        smooth = self._smooth(self._values)[0] if self._atoms.any() else self._log_heights
        log_heights = self._with_atoms(smooth, self._counts - 1, self._atoms)
        return MarginValues(log_heights[self._codes], ndtri(self._ranks)[self._codes], self._codes)

    def spread_scores(self, n_first: int, rng: np.random.Generator) -> Floats:
        """The first draws' scores, each at a random place in its value's range of ranks."""
        codes = self._codes[:n_first]
        offsets = (self._counts[codes] - 1) * (rng.random(len(codes)) - 0.5)
        return ndtri(self._ranks[codes] + offsets / self._n)

    def _fit(self, counts: Ints) -> tuple[Floats, Floats]:
        """The log height at each value of the body, and d log height/d log rank at its two ends."""
        ranks = _middles(counts)
        starts = bin_starts(ranks, counts.sum())
        if self.discrete and self._step is None:
            sizes = np.add.reduceat(counts, starts)
            # With no lattice to count the unseen values on, a draw's mass shows in its ties.
            ties = np.add.reduceat(counts * (counts - 1), starts) + 1
            heights, variances = ties / sizes, 1 / sizes + 2 / ties
        else:
            widths = self._cell_widths()
            starts = refined(starts, counts, widths)
            sizes = np.add.reduceat(counts, starts)
            heights, variances = sizes / np.add.reduceat(widths, starts), 1 / (sizes - 0.5)
        middles = _middles(sizes)
        curve = RankCurve(middles, np.log(heights / self._n), variances)
        first, last = middles[0] * np.array([1, np.e]), (1 - middles[-1]) * np.array([1, np.e])
        slopes = np.diff([curve(first.clip(max=0.99)), curve(1 - last.clip(max=0.99))])[:, 0]
        return curve(ranks), slopes.clip(0, 1)

    def _cell_widths(self) -> Floats:
        """Each value owns the stretch that is nearest to it, in steps if there is a lattice."""
        gaps = np.diff(self._body) / (self._step or 1)
        ends = [1, 1] if self._step else gaps[[0, -1]]
        return (np.r_[ends[0], gaps] + np.r_[gaps, ends[1]]) / 2

    def _smooth(self, values: Floats) -> tuple[Floats, Floats]:
        """The log height without atoms, and the draws that it expects up to the nearest one."""
        body = self._body
        log_heights = np.interp(values, body, self._log_heights)
        above = np.searchsorted(body, values).clip(max=len(body) - 1)
        distances = np.minimum(np.abs(body[above] - values), np.abs(body[above - 1] - values))
        if self.discrete:
            distances = np.ceil(distances / self._step) if self._step else np.sign(distances)
        with np.errstate(over="ignore"):
            missed = np.minimum(self._n * np.exp(log_heights) * distances, _MAX_MISSED_DRAWS)
        # A tail that falls goes on falling, and a sharp edge stays level until draws are missed.
        falls = (values < body[0]) * self._steepness[0] + (values > body[-1]) * self._steepness[1]
        return log_heights - np.maximum(falls * missed, missed - _MAX_MISSED_BY_CHANCE), missed

    def _with_atoms(self, log_heights: Floats, counts: Ints, atoms: np.ndarray) -> Floats:
        if self.discrete:
            return blended(log_heights, counts / self._n, self._weight)
        log_heights = log_heights.copy()
        spikes = np.log(counts[atoms] / self._n) - self._log_atom_width
        log_heights[atoms] = np.logaddexp(log_heights[atoms], spikes)
        return log_heights


def _middles(counts: Ints) -> Floats:
    return (counts.cumsum() - counts / 2) / counts.sum()

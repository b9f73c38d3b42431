"""What values a response takes: its lattice, its limits, its atoms, and the share of each."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import ndtri

from densreg._typing import Floats, Ints
from densreg.density.outliers import UNLIMITED
from densreg.distributions.maps import Lattice
from densreg.estimators.target_types import COUNT, POSITIVE, TargetType

CONTRARY_SHARE = 0.01
"""This share of the rows may contradict a lattice, or responses that are zero together."""
MIN_SUPPORT_ROWS = 10
MAX_STEPS_FOR_SPREAD = 20
"""Fractions with more steps than this to a standard deviation are taken for continuous."""
ATOM_ROWS, ATOM_SHARE, ATOM_LIFT = 5, 0.02, 3
"""An atom has this many rows and this share of them, and is this many times its neighbours."""
NATURAL_TOPS, NEAR_TOP = (1.0, 100.0), 0.95
"""Values from 0 up to nearly one of these are taken for shares or percentages."""
MIN_GAP_SHARE = 0.2
"""The values on both sides of a gap that takes this share of their range are landmarks."""
END_ROWS = 0.25
"""The rows' worth of probability that is left past each end of the common values."""


class Landmarks(NamedTuple):
    """Points of a response's distribution function. An atom off any lattice has two."""

    heights: Floats
    shares: Floats
    is_edge: np.ndarray
    """Whether each is the edge of a common value's cell, and not the middle of a rare one's."""


@dataclass(frozen=True)
class Support:
    kind: TargetType
    lattice: Lattice | None
    values: Floats
    """The distinct ones, in rising order."""
    counts: Floats
    """How many rows have each of them exactly."""
    below: Floats
    masses: Floats
    """The share of the distribution below each value, and at it."""
    n_rows: int
    n_effective: float
    """How many rows of equal weight would tell as much."""

    @classmethod
    def of(cls, y: Floats, y_end: Floats, weights: Floats, kind: TargetType) -> Self:
        """From a response's filled cells: see `StoredRows.Y_end`."""
        if not (n_rows := len(y)):  # only a declaration can say anything yet
            y, y_end, weights = np.clip([1.0], *kind.limits), np.full(1, np.nan), np.ones(1)
        exact, is_open = np.isnan(y_end), np.abs(y_end) >= UNLIMITED
        lattice = Lattice() if kind.name == COUNT or kind.levels else None
        if not lattice and kind.name != POSITIVE:
            lattice = find_lattice(y[exact])
        y = np.where(exact | is_open, y, (y + y_end) / 2).clip(*_inside(kind.limits, lattice))
        y = np.where(is_open, y, lattice.nearest(y)) if lattice else y
        values, index = np.unique(y, return_inverse=True)
        masses = _turnbull(index, np.sign(y_end) * is_open, weights)
        counts, below = np.bincount(index, exact).astype(float), np.cumsum(masses) - masses
        # A limit of detection is no value of the response, unless little else is known.
        seen = np.bincount(index, ~is_open) > 0
        seen |= seen.sum() < 2 and is_open.mean() > 0.5
        by_value = values[seen], counts[seen], below[seen], masses[seen]
        return cls(kind, lattice, *by_value, n_rows, weights.sum() ** 2 / (weights @ weights))

    @cached_property
    def bounds(self) -> tuple[float, float]:
        """The declared ones."""
        levels = self.kind.levels
        return (0, len(levels) - 1) if levels else _inside(self.kind.limits, self.lattice)

    @cached_property
    def limits(self) -> tuple[float, float]:
        """The declared bounds, or else the natural limits that no value passes."""
        (low, high), first, last = self.bounds, self.values[0], self.values[-1]
        if low == -np.inf and first >= 0:
            low = 0.0
        if high == np.inf and last <= 0 and low < 0:
            high = 0.0
        # A count that is 0 or 1 so far may be no yes or no, so that limit is not taken on trust.
        if high == np.inf and low == 0 and len(self.values) > 2:
            high = next((top for top in NATURAL_TOPS if NEAR_TOP * top <= last <= top), high)
        return _inside((low, high), self.lattice)

    @cached_property
    def is_atom(self) -> np.ndarray:
        """Mark the values that are far commoner than their neighbours."""
        values, counts = self.values, self.counts
        if self.kind.name == POSITIVE:
            return np.zeros(len(values), bool)
        if self.lattice:
            beside = np.diff(values) < 1.5 * self.lattice.step
            around = (np.r_[0, counts[:-1] * beside] + np.r_[counts[1:] * beside, 0]) / 2
        else:  # a sensor's steps may have stray values between them, so those farther off count
            reach = ATOM_ROWS + len(counts) // 20
            most = sliding_window_view(np.pad(counts, reach), reach).max(axis=1)
            around = (most[: len(counts)] + most[-len(counts) :]) / 2
        stands_out, common = counts > ATOM_LIFT * (around + 1), _is_common(counts, self.n_rows)
        if self.lattice:
            return common & stands_out
        is_special = np.isin(values, (0, values[0], values[-1]))
        on_limit = np.isin(values, self.limits) & (counts > 1) | np.isin(values, self.bounds)
        return (common | is_special) & stands_out | on_limit | common.all()

    @cached_property
    def landmarks(self) -> Landmarks:
        """An atom, or a lattice's common value, gives both edges of its cell.

        The other values give about one for each step of their own normal scores, however rare they
        are together.
        """
        has_cell = self.is_atom | (_is_common(self.counts, self.n_rows) & bool(self.lattice))
        smooth = self.masses * ~has_cell
        n, ranks = self.n_rows * smooth.sum(), (np.cumsum(smooth) - smooth / 2)
        scores = ndtri((self.n_rows * ranks + 3) / (n + 6))
        is_point = np.diff(np.round(scores * n**0.25 / 2.5 + 0.5), prepend=-np.inf) > 0
        # Where most rows are censored, one row's value is a large step, and no place for a knot.
        is_point &= self.masses * self.n_effective < MIN_SUPPORT_ROWS * self.counts.clip(1)
        is_gap = np.diff(self.values) > MIN_GAP_SHARE * np.ptp(self.values)
        is_point |= np.r_[is_gap, True] | np.r_[True, is_gap]
        # The lower edge, the middle and the upper edge of each value
        places, sides = np.nonzero(np.column_stack([has_cell, is_point & ~has_cell, has_cell]))
        half = self.lattice.step / 2 if self.lattice else 0
        heights = self.values[places] + half * (sides - 1)
        shares = self.below[places] + self.masses[places] * sides / 2
        new = np.diff(heights, prepend=-np.inf) >= half / 2  # neighbouring cells share an edge
        return Landmarks(heights[new], self.off_the_ends(shares[new]), sides[new] != 1)

    def standard_errors(self, shares: Floats) -> Floats:
        """Those of these shares below a value. Where many rows are censored, few tell them."""
        excess = np.cumsum(self.masses * (self.masses / self.counts.clip(1) - 1 / self.n_effective))
        of_censoring = np.interp(shares, self.below, excess).clip(0)
        return np.sqrt(shares * (1 - shares) / self.n_effective + of_censoring)

    def off_the_ends(self, shares: Floats) -> Floats:
        """Rising shares, moved in from 0 and 1, and apart where no row lies between two."""
        least = END_ROWS / max(self.n_rows, 1)
        return shares.clip(least, 1 - least) + least * np.linspace(-0.1, 0.1, shares.shape[-1])


def find_lattice(y: Floats) -> Lattice | None:
    """The coarsest lattice that nearly all values lie on, unless it is too fine to matter."""
    if len(y) < MIN_SUPPORT_ROWS:
        return None
    values, counts = np.unique(y, return_counts=True)
    candidates, origin = [Lattice()], float(values[np.argmax(counts)])
    # With heaps, even a fine lattice tells what their probabilities are to be compared with.
    has_heaps = np.any(_is_common(counts, len(y)) & ~np.isin(values, (0, *NATURAL_TOPS)))
    n_others = len(y) - counts.max()
    # Any two values lie on a lattice, so others must confirm it. A stray one is seldom repeated.
    for seen in (values, values[counts > 1]) if n_others > ATOM_ROWS else ():
        if len(seen) > 1 and np.ptp(seen) < 1e9 * np.diff(seen).min():
            step = float(f"{np.ptp(seen) / np.rint(np.ptp(seen) / np.diff(seen).min()):.12g}")
            if has_heaps or step % 1 == 0 or step * MAX_STEPS_FOR_SPREAD > y.std():
                candidates.append(Lattice(0.0 if origin % step == 0 else origin, step))
    # The commonest value, such as 0, may be on a lattice whatever the others are.
    allowed = min(CONTRARY_SHARE * n_others + 1, n_others / MIN_SUPPORT_ROWS)
    for lattice in sorted(candidates, key=lambda each: -each.step):
        errors = np.abs(y - lattice.nearest(y))
        is_on = errors <= 1e-5 * min(lattice.step, float(np.ptp(y)) or abs(origin))
        if np.sum(~is_on) <= allowed and np.abs(values).max() < 1e14 * lattice.step:
            return Lattice(lattice.origin, lattice.step, 2 * float(errors[is_on].max()))
    return None


def _is_common(counts: np.ndarray, n_rows: int) -> np.ndarray:
    return counts >= max(ATOM_ROWS, ATOM_SHARE * n_rows)


def _inside(limits: tuple[float, float], lattice: Lattice | None) -> tuple[float, float]:
    """The limits, moved in to a lattice's nearest values if it has two between them."""
    if lattice:
        ends = np.array(limits, float)
        low, high = lattice.nearest(np.array([lattice.ceil(ends)[0], lattice.floor(ends)[1]]))
        return (float(low), float(high)) if low < high else limits
    return limits


def _turnbull(index: Ints, sides: Floats, weights: Floats) -> Floats:
    """The distinct values' shares. A row with a side, ±1, is shared among the values on that side.

    For lower limits alone, this is the estimate of Kaplan and Meier.
    """
    shares = weights / weights.sum()
    up_to, from_on = (np.bincount(index, shares * (sides == side)) for side in (-1, 1))
    masses = np.bincount(index, shares).astype(float)
    exact = np.maximum(masses - up_to - from_on, 0)
    for _ in range(200 if np.any(up_to + from_on) else 0):
        below, above = np.cumsum(masses) + 1e-300, np.cumsum(masses[::-1])[::-1] + 1e-300
        pull = np.cumsum((up_to / below)[::-1])[::-1] + np.cumsum(from_on / above)
        masses = exact + masses * pull
    return masses

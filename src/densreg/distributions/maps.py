"""Non-decreasing maps from a latent line, on which the mixtures live, to a response's values.

Where a map is flat, one value owns a whole cell of the line, and has that cell's probability.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Annotated

import numpy as np

from densreg._arrays import from_root, to_root
from densreg._typing import Floats
from densreg.io.records import stored

LINEAR, ROOT_SCALE, LOG_SCALE = WARP_SCALES = "linear", "root", "log"
MIN_LOG = -700.0
"""The lower bound of a positive response is the exponential of this."""


@stored("Lattice")
@dataclass(frozen=True)
class Lattice:
    """The values origin + k · step, for every whole k."""

    origin: float = 0.0
    step: float = 1.0
    slack: float = 0.0
    """How far rounding has moved a user's values from these."""

    def __post_init__(self) -> None:
        if not 0 <= self.slack < self.step:
            raise ValueError("a lattice has no step")

    def nearest(self, y: Floats) -> Floats:
        value = self.origin + self.step * np.rint((y - self.origin) / self.step) + 0.0
        if self.step % 1 or self.origin % 1:  # 0.3, as users have it, and not 3 · 0.1
            return np.round(value, 9 - math.floor(math.log10(self.step))) + 0.0
        return value

    def floor(self, y: Floats) -> Floats:
        value = self.nearest(y)
        return value - self.step * (y + self.slack < value)

    def ceil(self, y: Floats) -> Floats:
        value = self.nearest(y)
        return value + self.step * (y - self.slack > value)

    def misses(self, y: Floats) -> np.ndarray:
        return np.abs(y - self.nearest(y)) > max(self.slack, 1e-6 * self.step)


class Map:
    """The identity. Every method works on arrays of any shape, and lets NaN through."""

    @property
    def keeps_moments(self) -> bool:
        """Whether the values have the moments of the latent line."""
        return True

    def values(self, x: Floats) -> Floats:
        return x

    def latent(self, y: Floats) -> Floats:
        """The last x whose value is at most y."""
        return y

    def latent_below(self, y: Floats) -> Floats:
        """The last x whose value is less than y."""
        return y

    def cell(self, y: Floats) -> tuple[Floats, Floats]:
        """The ends of the x whose value is y. They are equal and infinite if there is none."""
        return y, y

    def log_slope(self, y: Floats) -> Floats:
        """The log of what turns the latent density, or the cell's probability, into y's density."""
        return np.zeros(y.shape)

    def refusal(self, y: Floats) -> tuple[np.ndarray, str]:
        """Mark the values that are never taken, and say what the others are."""
        return np.zeros(y.shape, bool), "numbers"


IDENTITY = Map()


@stored("Warp")
@dataclass(frozen=True)
class Warp(Map):
    """A broken line through (knot, height) pairs, whose values may then be rounded to a lattice.

    A bound owns all of the line past its knot. Where there is none, the map goes on along its
    tangent, so that the response has a finite mean and variance under a Student t.
    """

    knots: Annotated[Floats, "knots"]
    heights: Annotated[Floats, "knots"]
    """One that repeats is an atom."""
    low: float | None = None
    high: float | None = None
    scale: str = LINEAR
    """Between knots, x is linear in y, in √(y − low) − √(high − y), or in log y."""
    lattice: Lattice | None = None
    point_width: float = 0.0
    """A lattice's cell that is narrower than this is taken for a point, which costs far less."""
    summed: list[float] = field(default_factory=list)
    """The run of a lattice's values whose rounding matters to the moments."""

    def __post_init__(self) -> None:
        sound = (
            len(self.knots) > 1 and np.all(np.diff(self.knots) > 0) and self.scale in WARP_SCALES
        )
        if sound:
            rises, (low, high) = np.diff(self.heights), self.limits
            sound = rises.min() >= 0 and min(rises[0], rises[-1]) > 0
            sound = (
                sound and low in (-np.inf, self.heights[0]) and high in (np.inf, self.heights[-1])
            )
        if (
            not sound
            or (self.scale == LOG_SCALE and low <= 0)
            or (self.summed and not self.lattice)
        ):
            raise ValueError("a response's map does not rise")

    @property
    def limits(self) -> tuple[float, float]:
        return as_limits(self.low, self.high)

    @property
    def keeps_moments(self) -> bool:
        is_line = len(self.knots) == 2 and np.array_equal(self.knots, self.heights)
        return is_line and self.low is self.high is None and not self.summed

    @cached_property
    def flats(self) -> Floats:
        """The start, end and value of each stretch of the line that one value owns, (flats, 3)."""
        heights = np.r_[self.limits[0], self.heights, self.limits[1]]
        knots, flat = np.r_[-np.inf, self.knots, np.inf], np.flatnonzero(np.diff(heights) == 0)
        return np.column_stack([knots[flat], knots[flat + 1], heights[flat]])

    def values(self, x: Floats) -> Floats:
        y = self.unrounded(x)
        return self.lattice.nearest(y) if self.lattice else y

    def unrounded(self, x: Floats) -> Floats:
        y = self._from_scale(np.interp(x, self.knots, self._on_scale))
        if self.scale != LINEAR:  # the way back from the scale is not exact
            for start, end, value in self.flats:
                y = np.where((start <= x) & (x <= end), value, y)
        if self.low is None:
            y = y + np.minimum(x - self.knots[0], 0) / self._end_slopes[0]
        if self.high is None:
            y = y + np.maximum(x - self.knots[-1], 0) / self._end_slopes[1]
        return y

    def latent(self, y: Floats) -> Floats:
        return self._last(self.lattice.floor(y) + self.lattice.step / 2 if self.lattice else y)

    def latent_below(self, y: Floats) -> Floats:
        if self.lattice:
            return self._last(self.lattice.ceil(y) - self.lattice.step / 2)
        x = self._last(y)
        for start, _, value in self.flats[::-1]:
            x = np.where(y == value, start, x)
        return x

    def cell(self, y: Floats) -> tuple[Floats, Floats]:
        if not self.lattice:
            return self.latent_below(y), self.latent(y)
        y = self.lattice.nearest(y)
        start, end = self.latent_below(y), self.latent(y)
        with np.errstate(invalid="ignore"):
            is_point = end - start < self.point_width
            middle = (start + end) / 2
        return np.where(is_point, middle, start), np.where(is_point, middle, end)

    def log_slope(self, y: Floats) -> Floats:
        start, end = self.cell(y)
        is_point = (start == end) & np.isfinite(end)
        y = self.lattice.nearest(y) if self.lattice else y
        with np.errstate(divide="ignore", invalid="ignore"):
            slope = self._slope(np.clip(y, self.heights[0], self.heights[-1]))
            if self.lattice:  # the cell's own width, unless rounding has lost that
                width = self.latent(y) - self.latent_below(y)
                slope = np.where(width > 1e-9 * np.abs(end), width / self.lattice.step, slope)
        return np.log(np.where(is_point, slope, 1 / self.lattice.step if self.lattice else 1))

    def refusal(self, y: Floats) -> tuple[np.ndarray, str]:
        low, high = self.limits
        never = (y < low) | (y > high)
        if self.scale == LOG_SCALE:
            return never, "positive"
        if self.lattice == Lattice() and low == 0:
            return never | self.lattice.misses(y), f"whole numbers from 0 to {high:g}"
        return never, f"from {low:g} to {high:g}"

    def _last(self, y: Floats) -> Floats:
        """`latent`, without the lattice."""
        (low, high), inside = self.limits, np.clip(y, self.heights[0], self.heights[-1])
        piece = np.searchsorted(self.heights[1:-1], inside, "right")
        x = self.knots[piece] + self._rates[piece] * (
            self._to_scale(inside) - self._on_scale[piece]
        )
        with np.errstate(invalid="ignore", over="ignore"):
            past = (y - inside) * np.where(y < inside, *self._end_slopes)
        return np.where(
            y < low, -np.inf, np.where(y >= high, np.inf, x + np.where(y == inside, 0, past))
        )

    def _slope(self, y: Floats) -> Floats:
        """dx/dy, within the heights."""
        rate = self._rates[np.searchsorted(self.heights[1:-1], y, "right")]
        if self.scale == ROOT_SCALE:
            ends = [end for end in (self.low, self.high) if end is not None]
            return rate * sum(0.5 / np.sqrt(np.abs(y - end)) for end in ends)
        return rate / y if self.scale == LOG_SCALE else rate

    @cached_property
    def _on_scale(self) -> Floats:
        return self._to_scale(self.heights)

    @cached_property
    def _rates(self) -> Floats:
        return np.diff(self.knots) / np.maximum(np.diff(self._on_scale), 1e-280)

    @cached_property
    def _end_slopes(self) -> Floats:
        with np.errstate(divide="ignore", over="ignore"):
            return self._slope(self.heights[[0, -1]])

    def _to_scale(self, y: Floats) -> Floats:
        if self.scale == ROOT_SCALE:
            return to_root(y, self.low, self.high)
        return np.log(y) if self.scale == LOG_SCALE else y

    def _from_scale(self, scaled: Floats) -> Floats:
        if self.scale == ROOT_SCALE:
            return from_root(scaled, self.low, self.high)
        return np.exp(scaled) if self.scale == LOG_SCALE else scaled


def logarithm(top: float) -> Warp:
    """The map of a positive response: exp(x), up to x = `top`."""
    knots = np.array([MIN_LOG, top])
    return Warp(knots, np.exp(knots), float(np.exp(knots)[0]), scale=LOG_SCALE)


def as_limits(low: float | None, high: float | None) -> tuple[float, float]:
    """Files hold no infinity, so there a missing bound is None."""
    return -np.inf if low is None else float(low), np.inf if high is None else float(high)

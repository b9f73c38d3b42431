"""Non-decreasing maps from a latent line, on which the mixtures live, to a response's values.

Where a map is flat, one value owns a whole cell of the line, and has that cell's probability.
"""

from dataclasses import dataclass
from typing import Annotated, ClassVar

import numpy as np

from densreg._typing import Floats
from densreg.io.records import stored

MAX_LOG = 700.0
"""Values stay positive and finite."""
MAX_ROOT = 1e100


class Map:
    """The identity. Every method works on arrays of any shape, and lets NaN through."""

    is_identity: ClassVar[bool] = True

    def values(self, x: Floats) -> Floats:
        return x

    def latent(self, y: Floats) -> Floats:
        """The last x whose value is at most y."""
        return y

    def cell(self, y: Floats) -> tuple[Floats, Floats]:
        """The ends of the x whose value is y. They are equal and infinite if there is none."""
        x = self.latent(y)
        return x, x

    def log_slope(self, y: Floats) -> Floats:
        """log dx/dy where the map rises, and 0 elsewhere."""
        return np.zeros(y.shape)

    def refusal(self, y: Floats) -> tuple[np.ndarray, str]:
        """Mark the values that are never taken, and say what the others are."""
        return np.zeros(y.shape, bool), "numbers"


class Exponential(Map):
    is_identity = False

    def values(self, x: Floats) -> Floats:
        return np.exp(np.clip(x, -MAX_LOG, MAX_LOG))

    def latent(self, y: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(y, 0))

    def log_slope(self, y: Floats) -> Floats:
        x = self.latent(y)
        return np.where(np.isfinite(x), -x, 0)

    def refusal(self, y: Floats) -> tuple[np.ndarray, str]:
        return y <= 0, "positive"


IDENTITY, EXPONENTIAL = Map(), Exponential()


@stored("Warp")
@dataclass(frozen=True)
class Warp(Map):
    """For a response with a bound. x is piecewise linear in the root, √(y − low) − √(high − y).

    A bound owns all of the line past its knot. Where there is none, its term is left out and the
    last piece carries on, so y grows as x²: a real tail, and yet a finite mean under a Student t.
    """

    is_identity = False

    low: float | None
    high: float | None
    whole: bool
    """Values are rounded, and so each owns a cell."""
    roots: Annotated[Floats, "knots"]
    knots: Annotated[Floats, "knots"]

    def __post_init__(self) -> None:
        rising = np.all(np.diff(self.roots) > 0) and np.all(np.diff(self.knots) > 0)
        if len(self.knots) < 2 or not rising or (self.low is None and self.high is None):
            raise ValueError("a response's map does not rise")

    @property
    def limits(self) -> tuple[float, float]:
        return as_limits(self.low, self.high)

    def values(self, x: Floats) -> Floats:
        y = self.unrounded(x)
        return np.ceil(y - 0.5) + 0.0 if self.whole else y

    def unrounded(self, x: Floats) -> Floats:
        y = _from_root(_broken_line(x, self.knots, self.roots), self.low, self.high)
        if self.low is not None:
            y = np.where(x <= self.knots[0], self.low, y)
        return y if self.high is None else np.where(x >= self.knots[-1], self.high, y)

    def latent(self, y: Floats) -> Floats:
        low, high = self.limits
        x = self._inside(np.floor(y) + 0.5 if self.whole else y)
        return np.where(y < low, -np.inf, np.where(y >= high, np.inf, x))

    def cell(self, y: Floats) -> tuple[Floats, Floats]:
        (low, high), y = self.limits, np.rint(y) if self.whole else y
        start = self._inside(y - 0.5 if self.whole else y)
        return np.where(y <= low, -np.inf, np.where(y > high, np.inf, start)), self.latent(y)

    def log_slope(self, y: Floats) -> Floats:
        low, high = self.limits
        rises = (low < y) & (y < high) & (not self.whole)
        pieces = np.searchsorted(self.roots[1:-1], to_root(y, self.low, self.high))
        slope = (np.diff(self.knots) / np.diff(self.roots))[pieces]
        ends = [np.abs(y - end) for end in (self.low, self.high) if end is not None]
        slope *= sum(0.5 / np.sqrt(np.where(rises, distance, 1)) for distance in ends)
        return np.where(rises, np.log(slope), 0)

    def refusal(self, y: Floats) -> tuple[np.ndarray, str]:
        low, high = self.limits
        never = (y < low) | (y > high) | (self.whole & (np.floor(y) < y))
        return never, f"{'whole numbers ' * self.whole}from {low:g} to {high:g}"

    def _inside(self, y: Floats) -> Floats:
        return _broken_line(to_root(y, self.low, self.high), self.roots, self.knots)


def as_limits(low: float | None, high: float | None) -> tuple[float, float]:
    """Files hold no infinity, so there a missing bound is None."""
    return -np.inf if low is None else float(low), np.inf if high is None else float(high)


def to_root(y: Floats, low: float | None, high: float | None) -> Floats:
    y = np.clip(y, *as_limits(low, high))
    root = np.zeros(np.shape(y)) if low is None else np.sqrt(y - low)
    return root if high is None else root - np.sqrt(high - y)


def _from_root(root: Floats, low: float | None, high: float | None) -> Floats:
    if low is not None and high is not None:
        # With a = √(y − low) and b = √(high − y): a − b = root, and a² + b² = high − low.
        root = np.clip(root, -np.sqrt(high - low), np.sqrt(high - low))
        total = np.sqrt(2 * (high - low) - root**2)
        return np.where(root < 0, low + (total + root) ** 2 / 4, high - (total - root) ** 2 / 4)
    if low is not None:
        return low + np.clip(root, 0, MAX_ROOT) ** 2
    assert high is not None
    return high - np.clip(root, -MAX_ROOT, 0) ** 2


def _broken_line(x: Floats, xs: Floats, ys: Floats) -> Floats:
    """Linear interpolation, whose first and last pieces carry on."""
    first, last = (ys[1] - ys[0]) / (xs[1] - xs[0]), (ys[-1] - ys[-2]) / (xs[-1] - xs[-2])
    return (
        np.interp(x, xs, ys) + first * np.minimum(x - xs[0], 0) + last * np.maximum(x - xs[-1], 0)
    )

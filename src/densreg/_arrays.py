"""What several packages do with the rows of an array."""

from typing import Any

import numpy as np

from densreg._typing import Floats, Ints


def row_codes(values: np.ndarray) -> Ints:
    """Each row's rank among the distinct rows. Empty cells are equal."""
    values = np.where(np.isnan(values), np.inf, values)
    order = np.lexsort(values.T[::-1])
    changes = np.any(values[order[1:]] != values[order[:-1]], axis=1)
    return np.append(0, np.cumsum(changes))[np.argsort(order)]


def slices(stop: int, size: int, start: int = 0) -> list[slice]:
    """Consecutive blocks of at most `size` rows."""
    return [slice(first, min(first + size, stop)) for first in range(start, stop, size)]


def as_numbers(values: Any) -> Floats:
    """Floats, with NaN wherever a value is missing or masked."""
    if hasattr(values, "isna"):  # pandas' NA is no float
        return values.to_numpy(float, na_value=np.nan)
    return np.ma.filled(np.ma.asarray(values, dtype=float), np.nan)


def mean_of_known(values: Floats) -> Floats:
    """The mean over the rows, without the empty cells; NaN where all are empty."""
    with np.errstate(invalid="ignore"):
        return np.nansum(values, axis=0) / np.sum(~np.isnan(values), axis=0)


def compressed(distance: Floats, unit: Floats | float) -> Floats:
    """arcsinh(distance/unit): linear within a unit, logarithmic beyond, and always finite."""
    with np.errstate(over="ignore"):
        return np.arcsinh(np.clip(distance / unit, -1e300, 1e300))


def to_root(y: Floats, low: float | None, high: float | None) -> Floats:
    """√(y − low) − √(high − y), without the term of a missing bound."""
    root = np.zeros(np.shape(y)) if low is None else np.sqrt(y - low)
    return root if high is None else root - np.sqrt(high - y)


def from_root(root: Floats, low: float | None, high: float | None) -> Floats:
    if low is not None and high is not None:
        # With a = √(y − low) and b = √(high − y): a − b = root, and a² + b² = high − low.
        total = np.sqrt(2 * (high - low) - root**2)
        return np.where(root < 0, low + (total + root) ** 2 / 4, high - (total - root) ** 2 / 4)
    return low + root**2 if low is not None else (high or 0.0) - root**2

"""Sorting a response's far values into rare extremes, which are real, and gross errors."""

import numpy as np

from densreg._typing import Floats
from densreg.estimators.findings import Range

FAR_GAP = 5.0
"""A far value is this many times as far from the median as the last one before the gap."""
FAR_SHARE, MAX_FAR_VALUES = 0.05, 200
"""More values than this are a mode of the distribution, which the mixtures can hold."""
MIN_ALIKE_VALUES = 3
MAX_CODE_SHARE = 0.01
"""A code such as −9999 is left out while it is this rare. Past that, the user must decide."""
MIN_ROWS_FOR_OUTLIERS = 10
UNLIMITED = 1e300


def body_range(Y: Floats) -> Range:
    """The limits of each column's values that are not far. A long tail without a gap is not."""
    centre = _medians(Y)
    reach = np.array([_reach(np.abs(y - c)) for y, c in zip(Y.T, centre, strict=True)])
    if np.mean((np.abs(Y - centre) > reach).any(axis=1)) > 0.5:  # few rows, and many responses
        reach = np.full_like(reach, UNLIMITED)
    return Range(centre - reach, centre + reach)


def _medians(Y: Floats) -> Floats:
    return np.array([np.median(y[~np.isnan(y)]) if not np.isnan(y).all() else 0.0 for y in Y.T])


def _reach(distances: Floats) -> float:
    distances = np.sort(distances[distances > 0])
    if len(distances) < MIN_ROWS_FOR_OUTLIERS:
        return UNLIMITED
    outer = distances[-2 - min(int(FAR_SHARE * len(distances)), MAX_FAR_VALUES) :]
    gaps = np.flatnonzero(outer[1:] > FAR_GAP * outer[:-1])
    return float(FAR_GAP * outer[gaps[0] if len(gaps) else -1])


def inlier_range(Y: Floats, bulk: Range, codes: np.ndarray | None = None) -> Range:
    """The bulk, and on each side the far values as far out as they have company."""
    centre, limits = _medians(Y), np.array([bulk.low, bulk.high])
    real = bulk.outside(Y)
    if codes is not None:
        real &= ~(codes & (codes.sum(axis=0) <= 1 + MAX_CODE_SHARE * len(Y)))
    for end, sign in enumerate([-1, 1]):
        for t, distances in enumerate((sign * (Y - centre)).T):
            far = np.sort(distances[real[:, t] & (distances > 0)])
            last = far[MIN_ALIKE_VALUES - 1 :]
            accompanied = last[last <= FAR_GAP * far[: len(last)]]
            if len(accompanied):
                limits[end, t] = centre[t] + sign * FAR_GAP * accompanied[-1]
    return Range(*limits)


def code_cells(Y: Floats) -> np.ndarray:
    """Mark repeated values that look like a code for an empty cell, such as −200 or 9999."""
    is_code = np.zeros(Y.shape, bool)
    for t, y in enumerate(Y.T):
        values, counts = np.unique(y[~np.isnan(y)], return_counts=True)
        if len(values) > 3:
            for end, rest in (0, values[1:]), (-1, values[:-1]):
                if counts[end] > 1 and _looks_like_a_code(values[end], rest):
                    is_code[:, t] |= y == values[end]
    return is_code


def _looks_like_a_code(value: float, rest: Floats) -> bool:
    digits, gap = f"{abs(value):.9g}".replace(".", ""), np.abs(rest - value).min()
    is_nines = len(digits) > 1 and set(digits) == {"9"}
    is_round = is_nines or (value <= -1 and len(digits.rstrip("0")) == 1)
    lone_negative = value < 0 <= rest[0] and gap > 3 * np.median(np.diff(rest))
    return is_round and (gap > np.ptp(rest) or lone_negative)

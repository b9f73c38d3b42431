"""What a column's own values say of it: how finely it is recorded, and which values are gross."""

import numpy as np

from densreg._typing import Floats

GAP = 5.0
"""A gross value is this many times as far from the median as the last ordinary one."""
MOST_GROSS = 0.01
LEAST_ROWS = 10
UNLIMITED = 1e300
ATOM_WIDTH = 0.05


def ordinary_range(Y: Floats) -> tuple[Floats, Floats]:
    """The limits of each column's ordinary values. A long tail without a wide gap is ordinary."""
    centre = np.median(Y, axis=0)
    reach = np.array([_reach(np.abs(y - c)) for y, c in zip(Y.T, centre, strict=True)])
    if np.mean((np.abs(Y - centre) > reach).any(axis=1)) > 0.5:  # few rows, and many responses
        reach = np.full_like(reach, UNLIMITED)
    return centre - reach, centre + reach


def _reach(distances: Floats) -> float:
    distances = np.sort(distances[distances > 0])
    if len(distances) < LEAST_ROWS:
        return UNLIMITED
    outer = distances[-2 - int(MOST_GROSS * len(distances)) :]
    gaps = np.flatnonzero(outer[1:] > GAP * outer[:-1])
    return float(GAP * outer[gaps[0] if len(gaps) else -1])


def resolution(values: Floats) -> Floats:
    """For each standardised column, the least standard deviation that a density should have.

    A value recorded in steps of w stands for a uniform error of w/√12. One value that many rows
    share, such as a zero, gets a width in proportion to their share.
    """
    least = np.full(values.shape[1], 1e-5)
    for t, column in enumerate(values.T):
        distinct, level, counts = np.unique(column, return_inverse=True, return_counts=True)
        steps = np.diff(distinct)
        if len(steps):
            nearest = np.minimum(np.append(steps, np.inf), np.append(np.inf, steps))
            step = np.median(np.where(counts > 1, nearest, 0)[level])
            least[t] = max(least[t], min(step / np.sqrt(12), 0.5))
        least[t] = max(least[t], ATOM_WIDTH * (counts.max() - 1) / len(column))
    return least

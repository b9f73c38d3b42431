"""How finely a column is recorded."""

import numpy as np

from densreg._typing import Floats

ATOM_WIDTH = 0.05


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

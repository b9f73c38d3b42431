"""The chance that a mixture's density is lower than a given one.

A row's fixed points are ranked by their density, and their weights are summed from the lowest.
The points do not depend on the value that is asked about, so the answer rises with its density.
"""

from itertools import pairwise

import numpy as np

from densreg._arrays import slices
from densreg._typing import Floats
from densreg.distributions.points import Shells
from densreg.distributions.student import student_logpdf

MIN_DENSITY_PVALUE = 1e-300
COMPONENTS_AT_ONCE = 16
"""This many components at a time stay in the processor's cache."""


def chance_of_lower_density(
    log_weights: Floats,
    loc: Floats,
    spread: Floats,
    shape: Floats,
    df: Floats,
    log_density: Floats,
) -> Floats:
    """P(log f(x) < log_density), (n,), for x from the `Mixture` with density f."""
    n, _, m = loc.shape
    shells, inverse_root = Shells(shape, df), np.linalg.inv(np.linalg.cholesky(shape))
    log_peaks = student_logpdf(np.zeros(()), np.linalg.slogdet(shape)[1], df, m)
    # One distribution that is asked about many values needs its points only once.
    differs = np.ones(n, bool)
    differs[1:] = (log_weights[1:] != log_weights[:-1]).any(axis=1)
    differs[1:] |= ((loc[1:] != loc[:-1]) | (spread[1:] != spread[:-1])).any(axis=(1, 2))

    chance = np.empty(n)
    for i, end in pairwise([*np.flatnonzero(differs), n]):
        offset = loc[i] - loc[i, np.argmax(log_weights[i])]
        x, weights, kept = shells.points(log_weights[i], offset, spread[i])
        levels = _log_density(
            x,
            (log_weights[i] + log_peaks - np.log(spread[i]).sum(axis=1))[kept],
            offset[kept],
            inverse_root[kept] / spread[i, kept, None],
            df[kept],
        )
        chance[i:end] = _share_below(levels, weights, log_density[i:end])
    return chance


def _log_density(x: Floats, log_peaks: Floats, loc: Floats, whiten: Floats, df: Floats) -> Floats:
    """The mixture's log density at the columns of x: nearly all the work, so done in place."""
    m, size = x.shape
    affine = np.concatenate([whiten, -whiten @ loc[..., None]], axis=2) / np.sqrt(df)[:, None, None]
    x, top, total = np.vstack([x, np.ones(size)]), log_peaks.max(), np.zeros(size)
    for part in slices(len(df), COMPONENTS_AT_ONCE):
        white = (affine[part].reshape(-1, m + 1) @ x).reshape(-1, m, size)
        terms = np.einsum("jtp,jtp->jp", white, white)
        np.log1p(terms, out=terms)
        terms *= -(df[part, None] + m) / 2
        np.maximum(terms, -600, out=terms)  # exp is slow where it underflows
        total += np.exp(log_peaks[part] - top) @ np.exp(terms, out=terms)
    return top + np.log(total)


def _share_below(levels: Floats, weights: Floats, log_density: Floats) -> Floats:
    order = np.argsort(levels)
    levels, weights = levels[order], weights[order]
    below = np.log(np.maximum(np.cumsum(weights) - weights / 2, MIN_DENSITY_PVALUE))
    chance = np.exp(np.interp(log_density, levels, below, right=0))
    # Past the last point only the order is known, so the chance falls slowly.
    return np.maximum(chance / (1 + np.maximum(levels[0] - log_density, 0)), MIN_DENSITY_PVALUE)

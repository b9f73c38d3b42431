"""Correcting a map by what the finished model predicts for its own rows, taken together.

The mixtures' tails are heavy on purpose. Left alone, they would make a rare value too common, and
a large one far too large.
"""

import numpy as np
from scipy.special import ndtr

from densreg._typing import Floats
from densreg.density.responses.warps import HEAPED_ROWS, HEAPED_SHARE, normal_scores, rising
from densreg.distributions.maps import Warp, to_root

KNOT_SLACK = 0.25
"""A knot stays where it is if its share of the rows is right to this many standard errors."""
LAST_CELL_WIDTH = 50.0
"""The width of a likely last count's cell on the latent line."""
TAIL_INDEX = 3
"""Past the largest value, the share of the rows above y falls at least as y to minus this."""


def with_shares_of(y: Floats, weights: Floats, warp: Warp, draws: Floats) -> Warp:
    """Move the knots until latent `draws`, (n, k), have about the same shares of values as y."""
    edges, scores = normal_scores(y, weights, warp)
    old = np.interp(to_root(edges, warp.low, warp.high), warp.roots, warp.knots)
    below, weights = ndtr(scores), np.broadcast_to(weights[:, None], draws.shape)
    slack = np.full(len(below), KNOT_SLACK)
    slack[1:-1] += 3 * (below * (1 - below))[1:-1]  # or noise would roughen a smooth map's middle
    slack *= np.sqrt(below * (1 - below) / len(y))
    levels = np.clip([below - slack, below + slack], 0, 1)
    new = np.clip(old, *np.quantile(draws, levels, weights=weights, method="inverted_cdf"))
    knots = warp.knots + np.interp(warp.knots, old, new - old)
    return rising(warp.roots, 0.99 * knots + 0.01 * warp.knots, warp)  # no piece becomes flat


def with_tamed_tail(y: Floats, warp: Warp, grid: Floats, above: Floats) -> Warp:
    """Cap the upper tail, given the share of the predictions that lie `above` each latent value."""
    if warp.low is None or warp.high is not None or y.max() == warp.low:
        return warp
    top = y.max() + warp.whole / 2
    if warp.whole and np.sum(y == y.max()) >= max(HEAPED_ROWS, HEAPED_SHARE * len(y)):
        # So many rows stop at one count, as at 1 of a yes or no, that it is likely the last.
        last_cell = to_root(top - np.array([0.5, 0]), warp.low, None)
        roots = np.union1d(warp.roots, last_cell)
        knots = np.interp(roots, warp.roots, warp.knots) + np.interp(
            roots, last_cell, [0, LAST_CELL_WIDTH]
        )
        return rising(roots, knots, warp)
    start, log_above = warp.latent(np.array(y.max())), np.log(above + 1e-300)
    knots = np.union1d(warp.knots, np.append(grid[grid > start], start))
    fall = np.interp(start, grid, log_above) - np.interp(knots, grid, log_above)
    cap = np.sqrt(top - warp.low) * np.exp(fall / (2 * TAIL_INDEX))
    roots = to_root(warp.unrounded(knots), warp.low, None)
    return rising(np.where(knots > start, np.minimum(roots, cap), roots), knots, warp)

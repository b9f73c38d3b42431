"""Exact nearest neighbours, by whichever search suits the dimension."""

import numpy as np
from scipy.spatial import KDTree

from densreg._arrays import slices
from densreg._typing import Floats, Ints

MAX_KD_TREE_DIMENSIONS = 10
"""Past this a tree prunes little: in 21 dimensions, matrix products are many times as fast."""
MANY_POINTS = 2000
"""Past this, scanning larger leaves is clearly quicker than descending to small ones."""
TIE_BREAK = 1e-6
MAX_SEARCHED = 2**22


class NeighbourIndex:
    """An index of standardised points. A query's answer does not depend on its batch."""

    def __init__(self, points: Floats) -> None:
        self.points = points
        if points.shape[1] <= MAX_KD_TREE_DIMENSIONS:
            self._tree = KDTree(points, leafsize=64 if len(points) > MANY_POINTS else 10)
            return
        from sklearn.neighbors import NearestNeighbors

        # A product's rounding depends on the batch, so a tiny extra coordinate settles ties.
        order = np.sqrt(np.linspace(0, TIE_BREAK, len(points)))
        self._tree = None
        self._search = NearestNeighbors(algorithm="brute").fit(np.column_stack([points, order]))

    def nearest(self, queries: Floats, k: int) -> Ints:
        """The k nearest points of each query, nearest first, (n, k)."""
        if not len(queries):
            return np.empty((0, k), dtype=np.int64)
        if self._tree is not None:
            return self._tree.query(queries, k)[1].reshape(len(queries), k)
        return self._search.kneighbors(np.pad(queries, [(0, 0), (0, 1)]), k, return_distance=False)

    def others(self, rows: Ints, k: int, groups: Ints) -> Ints:
        """The k nearest points of some of the points, outside their own groups, which are codes."""
        n_searched, blocks = k + np.bincount(groups).max(), []
        for some in slices(len(rows), max(1, MAX_SEARCHED // n_searched)):
            found = self.nearest(self.points[rows[some]], n_searched)
            # Among duplicates a point need not come first, or be found at all.
            own_last = np.argsort(groups[found] == groups[rows[some], None], axis=1, kind="stable")
            blocks.append(np.take_along_axis(found, own_last[:, :k], axis=1))
        return np.concatenate(blocks)

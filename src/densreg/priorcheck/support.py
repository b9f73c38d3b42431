"""Whether observed statistics lie where the simulations do."""

from typing import NamedTuple, Self

import numpy as np
from sklearn.neighbors import NearestNeighbors

from densreg._arrays import compressed
from densreg._typing import Floats

SPACING_NEIGHBOURS = 10
MAX_ISOLATION = 1.5
"""Statistics are far if they are this many times as isolated as any simulation is."""


class Compression(NamedTuple):
    """Nearly linear over the central 98% of each statistic, and logarithmic beyond."""

    centre: Floats
    width: Floats

    @classmethod
    def of(cls, statistics: Floats) -> Self:
        low, centre, high = np.quantile(statistics, [0.01, 0.5, 0.99], axis=0)
        width = np.where(high > low, high - low, np.ptp(statistics, axis=0))
        return cls(centre, np.where(width > 0, width, 1))

    def applied(self, statistics: Floats) -> Floats:
        return compressed(statistics - self.centre, self.width)

    def undone(self, scores: Floats) -> Floats:
        return self.centre + self.width * np.sinh(scores.clip(-100, 100))


class SimulatedSupport:
    """A point's isolation is its distance to the nearest simulation, over the spacing there.

    So a gap counts for less in a sparse tail than past a sharp edge, and statistics that are each
    ordinary can still be far together.
    """

    def __init__(self, statistics: Floats) -> None:
        self.compression = Compression.of(statistics)
        scores = self.compression.applied(statistics)
        variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(scores.T)))
        self.whitener = axes / np.sqrt(variances + 1e-10)
        # Rounded, so that counts that differ only by rounding error are one point.
        points = np.unique(scores.round(9), axis=0) @ self.whitener
        self.index = NearestNeighbors(n_neighbors=min(SPACING_NEIGHBOURS, len(points) - 1)).fit(
            points
        )
        distances, nearest = self.index.kneighbors()
        self.spacing = distances[:, -1].clip(1e-6)
        self.limit = MAX_ISOLATION * max(np.max(distances[:, 0] / self.spacing[nearest[:, 0]]), 1)

    def is_far(self, statistics: Floats) -> np.ndarray:
        points = self.compression.applied(statistics) @ self.whitener
        distances, nearest = self.index.kneighbors(points, 1)
        return (distances > self.limit * self.spacing[nearest])[:, 0]

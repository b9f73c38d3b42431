"""The default estimate of a prior predictive density: each statistic's own, and their copula.

Where every statistic is discrete, the frequencies of whole rows are blended in as well. Where
none is, and the copula is far from Gaussian, so is a mixture of normals.
"""

import numpy as np

from densreg._random import hashed, stream
from densreg._typing import Floats
from densreg.priorcheck.atoms import blended, frequency_weight
from densreg.priorcheck.clusters import Clusters
from densreg.priorcheck.copula import Copula
from densreg.priorcheck.margin import Margin, MarginValues

_MIN_COPULA_CENTRES = 2000
_DRAWS_A_CENTRE = 4
_RARE_ROWS_SHARE = 0.05  # of the draws
_TWISTED_COPULA_GAIN = 0.03  # nats a draw that the Gaussian copula loses
_CLUSTERS_WEIGHT = 0.9


class RankEstimate:
    """Its heights are logarithms: of a density, of a probability, or of the product of the two."""

    def __init__(self, sample: Floats) -> None:
        self._n = len(sample)
        self.margins = [Margin(column) for column in sample.T]
        own = [margin.own for margin in self.margins]
        self._varying = [t for t, placed in enumerate(own) if placed.codes.any()]
        self._copula: Copula | None = None
        self._weight = 0.0
        several = len(self._varying) > 1
        counted = several and all(margin.discrete for margin in self.margins)
        if counted:
            self._keys, first, rows, self._counts = np.unique(
                _keys(own), return_index=True, return_inverse=True, return_counts=True
            )
        if several:
            self._copula = Copula(self._scores(own))
            # Where nearly every row recurs, frequencies say all that kernels could.
            if not counted or np.sum(self._counts == 1) > _RARE_ROWS_SHARE * self._n:
                size, rng = max(_MIN_COPULA_CENTRES, self._n // _DRAWS_A_CENTRE), stream(0, "ties")
                centres = [self.margins[t].spread_scores(size, rng) for t in self._varying]
                self._copula.mend(np.column_stack(centres))

        if counted:
            smooth = self._smooth(
                [MarginValues._make(field[first] for field in each) for each in own]
            )
            self._weight = frequency_weight(np.exp(smooth.clip(max=0)), self._counts)
            self._held_out = blended(smooth, (self._counts - 1) / self._n, self._weight)[rows]
        else:
            self._held_out = self._smooth(own, own=True)
        self._clusters: Clusters | None = None
        twisted = self._copula and self._copula.gain > _TWISTED_COPULA_GAIN
        if twisted and not any(margin.has_atoms for margin in self.margins):
            self._try_clusters(sample)

    def heights(self, points: Floats) -> Floats:
        placed = [each.place(x) for each, x in zip(self.margins, points.T, strict=True)]
        smooth = self._smooth(placed)
        if self._clusters:
            return _with_clusters(smooth, self._clusters, points)
        if not self._weight:
            return smooth
        keys = _keys(placed)
        rows = np.searchsorted(self._keys, keys).clip(max=len(self._keys) - 1)
        counts = np.where(self._keys[rows] == keys, self._counts[rows], 0)
        return blended(smooth, counts / self._n, self._weight)

    def held_out_heights(self) -> Floats:
        return self._held_out

    def _try_clusters(self, sample: Floats) -> None:
        clusters = Clusters(sample)
        heights = _with_clusters(self._held_out, clusters, sample)
        if (heights - self._held_out)[clusters.held_out].mean() > 0:
            self._clusters, self._held_out = clusters, heights

    def _smooth(self, placed: list[MarginValues], own: bool = False) -> Floats:
        margins = np.sum([each.log_heights for each in placed], axis=0)
        if self._copula is None:
            return margins
        return margins + self._copula.log_density(self._scores(placed), own=own)

    def _scores(self, placed: list[MarginValues]) -> Floats:
        return np.column_stack([placed[t].scores for t in self._varying])


def _with_clusters(smooth: Floats, clusters: Clusters, points: Floats) -> Floats:
    theirs = np.log(_CLUSTERS_WEIGHT) + clusters.log_density(points)
    return np.logaddexp(np.log1p(-_CLUSTERS_WEIGHT) + smooth, theirs)


def _keys(placed: list[MarginValues]) -> np.ndarray:
    """One number for each row of values."""
    return np.bitwise_xor.reduce([hashed(each.codes, t) for t, each in enumerate(placed)])

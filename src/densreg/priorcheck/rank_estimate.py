"""The default estimate of a prior predictive density: each statistic's own, and their copula.

Where every statistic is discrete, the frequencies of whole rows are blended in as well. Where
none is, and the copula is far from Gaussian, so is a mixture of normals.
"""

import warnings
from functools import cache
from math import comb

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc
from sklearn.exceptions import ConvergenceWarning
from sklearn.mixture import GaussianMixture

from densreg._random import hashed, stream
from densreg._typing import Floats
from densreg.priorcheck.kde import KernelEstimate, mean_and_root
from densreg.priorcheck.margins import Margin, MarginValues, blended, frequency_weight

_MIN_COPULA_CENTRES = 2000
_DRAWS_A_CENTRE = 4
_RARE_ROWS_SHARE = 0.05  # of the draws
_TWISTED_COPULA_GAIN = 0.03  # nats a draw that the Gaussian copula loses
_CLUSTERS_WEIGHT = 0.9

_COPULA_BANDWIDTHS = (1.2, 0.7, 0.4, 0.2)  # times Scott's
_COPULA_PRIOR_DRAWS = 0.5  # κ, or E where that is less
_MIN_KERNEL_GAIN = 0.005  # in nats a draw
_CHANCE_CORRELATION = 4.0  # standard errors
_NODE_SCALE = 1.3

_MAX_CLUSTERS = 10
_DRAWS_A_PARAMETER = 25  # so many that a fitted draw is as good as a held-out one
_CLUSTER_ROUNDS = 40
_MAX_CLUSTER_DRAWS = 10_000
_CLUSTER_RIDGE = 1e-4  # on the variance of a standardised statistic


class RankEstimate:
    """Its heights are logarithms: of a density, of a probability, or of the product of the two."""

    def __init__(self, sample: Floats) -> None:
        self._n = len(sample)
        self.margins = [Margin(column) for column in sample.T]
        own = [margin.own for margin in self.margins]
        self._varying = [t for t, placed in enumerate(own) if placed.codes.any()]
        self._copula: _Copula | None = None
        self._weight = 0.0
        several = len(self._varying) > 1
        counted = several and all(margin.discrete for margin in self.margins)
        if counted:
            self._keys, first, rows, self._counts = np.unique(
                _keys(own), return_index=True, return_inverse=True, return_counts=True
            )
        if several:
            self._copula = _Copula(self._scores(own))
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


def _with_clusters(smooth: Floats, clusters: "Clusters", points: Floats) -> Floats:
    theirs = np.log(_CLUSTERS_WEIGHT) + clusters.log_density(points)
    return np.logaddexp(np.log1p(-_CLUSTERS_WEIGHT) + smooth, theirs)


def _keys(placed: list[MarginValues]) -> np.ndarray:
    """One number for each row of values."""
    return np.bitwise_xor.reduce([hashed(each.codes, t) for t, each in enumerate(placed)])


class _Copula:
    """How statistics depend on each other: the density of their normal scores z, over Π φ(z_t).

        c(z) = N(z; 0, R) / Π φ(z_t) × (S(z) + κ)/(E(z) + κ)

    S is a sum of kernels over the draws, and E is what that sum would be if the scores were normal.
    Their ratio mends the Gaussian copula where it is wrong. Held-out likelihood chooses the
    kernels' width, or leaves them out.
    """

    def __init__(self, scores: Floats) -> None:
        self._d = scores.shape[1]
        correlation = np.corrcoef(scores.T) - np.eye(self._d)
        related = np.abs(correlation).max() > _CHANCE_CORRELATION / np.sqrt(len(scores))
        self._root = mean_and_root(scores)[1] if related else np.eye(self._d)
        self._whitener = np.linalg.inv(self._root).T
        self._kernels: KernelEstimate | None = None
        self._log_total = 0.0
        self.gain = 0.0
        """What the kernels add, in nats a draw."""

    def mend(self, centres: Floats) -> None:
        """Add kernels if they help. `centres` are the first draws' scores, with ties broken."""
        self._n = len(centres)
        nodes, weights = _nodes(self._d)
        nodes = nodes @ self._root.T
        for bandwidth in _COPULA_BANDWIDTHS:
            kernels = KernelEstimate(centres, bandwidth)
            ratios = np.exp(self._log_ratios(kernels, nodes, kernels.heights(nodes)))
            log_total = float(np.log(weights @ ratios))
            gain = self._log_ratios(kernels, centres, kernels.held_out_heights()).mean() - log_total
            if gain <= max(self.gain, _MIN_KERNEL_GAIN):
                break
            self._kernels, self._log_total, self.gain = kernels, log_total, gain

    def log_density(self, scores: Floats, *, own: bool = False) -> Floats:
        """With `own`, the rows are the draws in order, and each leaves out its kernel."""
        # Without correlation the two squares are equal to the last bit, so ties stay ties.
        gaussian = (_squares(scores) - _squares(scores @ self._whitener)) / 2
        gaussian -= np.log(self._root.diagonal()).sum()
        if self._kernels is None:
            return gaussian
        sums = self._kernels.heights(scores)
        if own:
            sums[: self._n] = np.maximum(sums[: self._n] - 1, 0)
        return gaussian + self._log_ratios(self._kernels, scores, sums) - self._log_total

    def _log_ratios(self, kernels: KernelEstimate, scores: Floats, sums: Floats) -> Floats:
        # E = n (h²/(1 + h²))^(d/2) exp(−zᵀR⁻¹z / 2(1 + h²))
        variance = 1 + kernels.width**2
        peak = self._n * (kernels.width**2 / variance) ** (self._d / 2)
        exponents = np.minimum(_squares(scores @ self._whitener) / (2 * variance), 500)
        expected = peak * np.exp(-exponents)
        prior = np.minimum(expected, _COPULA_PRIOR_DRAWS)
        return np.log(sums + prior) - np.log(expected + prior)


def _squares(points: Floats) -> Floats:
    return np.einsum("ij,ij->i", points, points)


@cache
def _nodes(d: int) -> tuple[Floats, Floats]:
    """Points and weights that average over N(0, I), spread wider so as to reach its tails."""
    nodes = _NODE_SCALE * ndtri(qmc.Sobol(d, rng=0).random_base2(10))
    weights = np.exp(-_squares(nodes) * (1 - _NODE_SCALE**-2) / 2)
    return nodes, weights / weights.sum()


class Clusters:
    """A mixture of normals for continuous statistics that lie in clusters or along a curve.

    There, normal scores twist a simple shape into a hard one. So this keeps the statistics' own
    scale, or takes logarithms or logits where those make a statistic more nearly normal.
    """

    def __init__(self, sample: Floats) -> None:
        self._ends = [max(_ends_of(x), key=lambda ends: _normality(x, ends)) for x in sample.T]
        self.held_out = slice(1, None, 2)
        line = self._on_line(sample[::2][:_MAX_CLUSTER_DRAWS])[0]
        self._centre, self._scale = line.mean(axis=0), line.std(axis=0)
        (n, d), z = line.shape, (line - self._centre) / self._scale
        self._mixture = GaussianMixture(
            np.clip(n // (_DRAWS_A_PARAMETER * comb(d + 2, 2)), 2, _MAX_CLUSTERS),
            reg_covar=_CLUSTER_RIDGE,
            max_iter=_CLUSTER_ROUNDS,
            init_params="k-means++",
            random_state=0,
        )
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            self._mixture.fit(z)

    def log_density(self, points: Floats) -> Floats:
        line, log_slopes = self._on_line(points)
        z = np.nan_to_num((line - self._centre) / self._scale).clip(-1e6, 1e6)
        on_line = self._mixture.score_samples(z) - np.log(self._scale).sum()
        return np.nan_to_num(on_line + log_slopes, nan=-np.inf, neginf=-np.inf)

    def _on_line(self, points: Floats) -> tuple[Floats, Floats]:
        columns, log_slopes = zip(*map(_stretched, points.T, self._ends), strict=True)
        return np.column_stack(columns), np.sum(log_slopes, axis=0)


def _ends_of(x: Floats) -> range:
    """How many of the ends 0 and 1 may be bounds."""
    positive = bool(x.min() > 0)
    return range(1 + positive + (positive and x.max() < 1))


def _stretched(x: Floats, ends: int) -> tuple[Floats, Floats]:
    """x, log x or logit x, and the logarithm of its slope; NaN out of bounds."""
    if not ends:
        return x, np.zeros(len(x))
    with np.errstate(invalid="ignore", divide="ignore"):
        low, high = np.log(np.where(x > 0, [x, np.where(ends == 2, 1 - x, 1)], np.nan))
    return low - high, -low - high


def _normality(x: Floats, ends: int) -> float:
    line, log_slopes = _stretched(x, ends)
    return log_slopes.mean() - np.log(line.std())

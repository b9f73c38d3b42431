"""Estimates of a prior predictive density, from a sample of statistics.

The paper's is a Gaussian kernel estimate. Its heights are sums Σ_i exp(−½‖z − z_i‖²), over centres
z_i in units of the bandwidth.

The default is each statistic's own density times their copula. Where every statistic is discrete,
the frequencies of whole rows are blended in as well. Where none is, and the copula is far from
Gaussian, so is a mixture of normals.
"""

import warnings
from functools import cache
from math import comb

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import ndtri
from scipy.stats import qmc
from sklearn.exceptions import ConvergenceWarning
from sklearn.mixture import GaussianMixture

from densreg._arrays import slices
from densreg._compiled import compiled
from densreg._random import hashed, stream
from densreg._typing import Floats, Ints
from densreg.priorcheck.margins import (
    Margin,
    MarginValues,
    blended,
    frequency_weight,
    highest_tied,
)

_CORRELATION_RIDGE = 1e-12
_NEGLIGIBLE_HEIGHT = 1e-9
"""Sums below this share of one kernel's peak are not resolved."""
_MIN_KERNEL_EXPONENT = -60.0  # far below _NEGLIGIBLE_HEIGHT; underflow is slow
_MAX_COORDINATE = 1e100  # whose square is finite
_BLOCK_PAIRS = 2**16  # kernels that fit in a processor's cache

# Along an axis, by dimension. Beyond three, nothing is binned.
_MAX_LATTICE_CELLS = {1: 512, 2: 512, 3: 128}
_CELLS_PER_BANDWIDTH = 4
_KERNEL_REACH = 5 * _CELLS_PER_BANDWIDTH  # in cells; a kernel ends there, at 3e-6 of its peak
# Linear binning and interpolation each add a variance of 1/6 cell², which the smoothing leaves out.
_TAP_VARIANCE = _CELLS_PER_BANDWIDTH**2 - 1 / 3
_TAPS = np.exp(-0.5 * np.arange(-_KERNEL_REACH, _KERNEL_REACH + 1) ** 2 / _TAP_VARIANCE)
_TAPS *= _CELLS_PER_BANDWIDTH / np.sqrt(_TAP_VARIANCE)


class KernelEstimate:
    """A kernel estimate with the sample's full covariance and `bandwidth` times Scott's factor.

    Draws near the mean are binned. The few that would stretch the lattice past a fixed size are
    summed directly, so that heavy tails cost neither memory nor accuracy.

    A sample confined to a point or a plane gives a very thin estimate around it, and no density
    anywhere else.
    """

    def __init__(self, sample: Floats, bandwidth: float = 1.0) -> None:
        n, d = sample.shape
        if n < 2:
            raise ValueError(f"A kernel estimate needs at least 2 draws, not {n}.")
        if not 0 < bandwidth < np.inf:
            raise ValueError(f"bandwidth must be a positive factor, not {bandwidth}.")
        self._mean, root = mean_and_root(sample)
        self.width = bandwidth * n ** (-1 / (d + 4))
        """The kernel's standard deviation, as a share of the sample's."""
        self._whitener = np.linalg.inv(self.width * root).T

        self._centres = self._whiten(sample)
        radius = _MAX_LATTICE_CELLS.get(d, 0) / (2 * _CELLS_PER_BANDWIDTH)
        self._is_binned = (np.abs(self._centres.T, order="C") < radius).all(axis=0)
        near, far = self._centres[self._is_binned], self._centres[~self._is_binned]
        self._binned = _BinnedSums(near) if len(near) else None
        self._direct = _DirectSums(far) if len(far) else None

    def heights(self, points: Floats) -> Floats:
        """The density at each point, in units of one draw's peak, which cannot overflow."""
        return _resolved(self._sums(self._whiten(points)))

    def held_out_heights(self) -> Floats:
        """The height at each draw of the sample, without that draw's own kernel."""
        own = np.ones(len(self._centres))
        if self._binned:
            own[self._is_binned] = self._binned.own_kernels(self._centres[self._is_binned])
        return _resolved(self._sums(self._centres) - own)

    def _whiten(self, points: Floats) -> Floats:
        return (points - self._mean) @ self._whitener

    def _sums(self, points: Floats) -> Floats:
        return np.sum([part(points) for part in (self._binned, self._direct) if part], axis=0)


def _resolved(heights: Floats) -> Floats:
    """Negligible heights as exact zeros, so that rounding errors do not rank isolated points."""
    return np.where(heights < _NEGLIGIBLE_HEIGHT, 0.0, heights)


def mean_and_root(sample: Floats) -> tuple[Floats, Floats]:
    """The mean, and a lower triangular root of the covariance that is never singular."""
    shifted = np.ascontiguousarray((sample - sample[0]).T)  # a constant column is now exactly 0
    offset = shifted.mean(axis=1)
    shifted -= offset[:, None]
    covariance = shifted @ shifted.T / (len(sample) - 1)
    sd = np.sqrt(covariance.diagonal())
    sd = np.where(sd > 0, sd, np.maximum(1e-6 * np.abs(sample[0]), 1e-100))
    correlation = covariance / np.outer(sd, sd) + _CORRELATION_RIDGE * np.eye(len(sd))
    return sample[0] + offset, sd[:, None] * np.linalg.cholesky(correlation)


class _DirectSums:
    """The exact sums: every kernel, by matrix products."""

    def __init__(self, centres: Floats) -> None:
        # −½‖z − c‖² = (z, 1, −½‖z‖²) · (c, −½‖c‖², 1)
        self._centres = np.vstack([centres.T, _half_square(centres), np.ones(len(centres))])

    def __call__(self, points: Floats) -> Floats:
        points = points.clip(-_MAX_COORDINATE, _MAX_COORDINATE)
        extended = np.column_stack([points, np.ones(len(points)), _half_square(points)])
        sums, ones = np.empty(len(points)), np.ones(self._centres.shape[1])
        step = max(_BLOCK_PAIRS // len(ones), 16)
        for rows in slices(len(points), step):
            kernels = extended[rows] @ self._centres
            np.exp(np.maximum(kernels, _MIN_KERNEL_EXPONENT, out=kernels), out=kernels)
            sums[rows] = kernels @ ones
        return sums


def _half_square(points: Floats) -> Floats:
    return -0.5 * np.einsum("ij,ij->i", points, points)


class _BinnedSums:
    """Kernels on a lattice that just holds the centres and their reach.

    The centres are spread over it, it is smoothed one axis at a time, and points are interpolated.
    So the cost hardly depends on the number of centres.
    """

    def __init__(self, centres: Floats) -> None:
        centres = np.asfortranarray(centres)  # in which a column's extremes are quick to find
        corner = centres.min(axis=0)
        cells = (centres - corner) * _CELLS_PER_BANDWIDTH
        shape = cells.max(axis=0).astype(np.int64) + 2
        lattice = _bin(np.ascontiguousarray(cells), shape)
        for size in shape:
            # Smooth the first axis and move it last, so that each axis comes first once.
            lattice = lattice.reshape(size, -1).T @ _smoother(size)
        self._lattice = lattice.ravel()
        self._shape = shape + 2 * _KERNEL_REACH
        self._corner = corner

    def __call__(self, points: Floats) -> Floats:
        return _interpolate(self._lattice, self._shape, self._cells(points) + _KERNEL_REACH)

    def own_kernels(self, centres: Floats) -> Floats:
        """What each centre adds to the sum at its own place: 1, but for the lattice's error."""
        # For a centre a fraction t into its cell: Π_axes (k₀ − 2t(1 − t)(k₀ − k₁))
        cells = self._cells(np.asfortranarray(centres))
        t = cells - np.floor(cells)
        k0, k1 = _TAPS[_KERNEL_REACH : _KERNEL_REACH + 2]
        return (k0 - 2 * t * (1 - t) * (k0 - k1)).prod(axis=1)

    def _cells(self, points: Floats) -> Floats:
        return (points - self._corner) * _CELLS_PER_BANDWIDTH


def _smoother(size: int) -> Floats:
    """The banded matrix whose row i is a kernel around cell i, on an axis padded by its reach."""
    zeros = np.zeros(size - 1)
    windows = sliding_window_view(np.concatenate([zeros, _TAPS, zeros]), size + 2 * _KERNEL_REACH)
    return windows[::-1].copy()


@compiled(inline="always")
def _vertex(cells: Floats, row: int, shape: Ints, vertex: int) -> tuple[int, float]:
    """The flat index and linear weight of a vertex of a point's cell; each bit picks a side."""
    index, weight = 0, 1.0
    for axis in range(len(shape)):
        below, side = int(cells[row, axis]), (vertex >> axis) & 1
        t = cells[row, axis] - below
        index = index * shape[axis] + below + side
        weight *= t if side else 1 - t
    return index, weight


@compiled()
def _bin(cells: Floats, shape: Ints) -> Floats:
    lattice = np.zeros(shape.prod())
    for row in range(len(cells)):
        for vertex in range(1 << len(shape)):
            index, weight = _vertex(cells, row, shape, vertex)
            lattice[index] += weight
    return lattice


@compiled()
def _interpolate(lattice: Floats, shape: Ints, cells: Floats) -> Floats:
    values = np.zeros(len(cells))
    for row in range(len(cells)):
        inside = True
        for axis in range(len(shape)):
            inside &= 0 <= cells[row, axis] < shape[axis] - 1
        if inside:
            for vertex in range(1 << len(shape)):
                index, weight = _vertex(cells, row, shape, vertex)
                values[row] += weight * lattice[index]
    return values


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
        self.discrete = all(margin.discrete for margin in self.margins)
        counted = several and self.discrete
        if self.discrete:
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
        if self.discrete:
            self._levels = np.sort(self._held_out[first])
            expected = np.maximum(self._n * np.exp(self._levels), 1)
            self._tied = highest_tied(self._levels, 1 / expected)

    def raised_to_ties(self, heights: Floats) -> Floats:
        """Each height, or the highest that the sample cannot tell from it."""
        if not self.discrete:
            return heights
        below = np.searchsorted(self._levels, heights, side="right")
        return np.maximum(heights, np.r_[-np.inf, self._tied][below])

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

"""The paper's Gaussian kernel estimate of a prior predictive density, from a sample of statistics.

Its heights are sums Σ_i exp(−½‖z − z_i‖²), over centres z_i in units of the bandwidth.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from densreg._arrays import slices
from densreg._compiled import compiled
from densreg._typing import Floats, Ints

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

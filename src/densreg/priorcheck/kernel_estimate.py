"""The Gaussian kernel estimate of a prior predictive density, from a sample of statistics."""

import numpy as np

from densreg._typing import Floats
from densreg.priorcheck.kernel_sums import (
    _CELLS_PER_BANDWIDTH,
    _NEGLIGIBLE_HEIGHT,
    BinnedSums,
    DirectSums,
)

_MAX_LATTICE_CELLS = {
    1: 512,
    2: 512,
    3: 128,
}  # an axis, by dimension; beyond three, nothing is binned
_CORRELATION_RIDGE = 1e-12  # on the correlation matrix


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
        self._binned = BinnedSums(near) if len(near) else None
        self._direct = DirectSums(far) if len(far) else None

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

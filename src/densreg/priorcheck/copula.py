"""How statistics depend on each other: the density of their normal scores z, over Π φ(z_t).

    c(z) = N(z; 0, R) / Π φ(z_t) × (S(z) + κ)/(E(z) + κ)

S is a sum of kernels over the draws, and E is what that sum would be if the scores were normal.
Their ratio mends the Gaussian copula where it is wrong. Held-out likelihood chooses the kernels'
width, or leaves them out.
"""

from functools import cache

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from densreg._typing import Floats
from densreg.priorcheck.kernel_estimate import KernelEstimate, mean_and_root

_COPULA_BANDWIDTHS = (1.2, 0.7, 0.4, 0.2)  # times Scott's
_COPULA_PRIOR_DRAWS = 0.5  # κ, or E where that is less
_MIN_KERNEL_GAIN = 0.005  # in nats a draw
_CHANCE_CORRELATION = 4.0  # standard errors
_NODE_SCALE = 1.3


class Copula:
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

"""Distributions given by a sample."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from scipy.special import expit, logit

from densreg._typing import Floats
from densreg.distributions.base import Explicit, RowIndex
from densreg.distributions.maps import Lattice


class Particles(Explicit):
    """For each of n rows, k equally likely values of the responses: `particles` is (n, k, m).

    A new draw falls below the i-th smallest of k with probability i/(k + 1), so that is the
    level at which quantiles pass through it. Intervals then cover what they claim, as far as k
    allows: k particles span at most (k − 1)/(k + 1).

    The few particles that give the best mean cannot give a wide interval. So a larger `sample`,
    with the same mean, may answer the questions in their place.

    A quantile lies between two particles, so it is rounded for a response that has a lattice.
    """

    has_density = False

    def __init__(
        self,
        particles: Floats,
        names: Sequence[str],
        sample: Floats | None = None,
        lattices: Mapping[str, Lattice] = {},
    ) -> None:
        self.sample = particles if sample is None else sample
        self.particles = particles
        self.names = list(names)
        self.lattices = lattices

    def __len__(self) -> int:
        return len(self.sample)

    @property
    def _row_size(self) -> int:
        return self.sample.shape[1] * self.sample.shape[2]

    def _take(self, rows: RowIndex) -> "Particles":
        return Particles(self.particles[rows], self.names, self.sample[rows], self.lattices)

    def _select(self, responses: list[int]) -> "Particles":
        names = [self.names[t] for t in responses]
        particles, sample = self.particles[..., responses], self.sample[..., responses]
        return Particles(particles, names, sample, self.lattices)

    def _mean(self) -> Floats:
        return self.particles.mean(axis=1)

    def _cov(self) -> Floats:
        offset = self.sample - self._mean()[:, None]
        return offset.swapaxes(1, 2) @ offset / offset.shape[1]

    def _logpdf(self, y: Floats) -> Floats:
        raise _no_density("logpdf")

    def _marginal_cdf(self, y: Floats) -> Floats:
        return np.mean(self.sample <= y[:, None], axis=1)

    def _log_odds(self, y: Floats) -> Floats:
        k = self.sample.shape[1]
        return logit((self._marginal_cdf(y) * k + 0.5) / (k + 1))

    def _from_log_odds(self, log_odds: Floats) -> Floats:
        ordered, k = np.sort(self.sample, axis=1), self.sample.shape[1]
        rank = np.clip(expit(log_odds) * (k + 1) - 1, 0, k - 1)
        below = np.take_along_axis(ordered, np.floor(rank).astype(int), axis=1)
        above = np.take_along_axis(ordered, np.ceil(rank).astype(int), axis=1)
        values = below + (above - below) * (rank % 1)
        for t, name in enumerate(self.names):
            if name in self.lattices:
                values[..., t] = self.lattices[name].nearest(values[..., t])
        return values

    def _probability(self, lower: Floats, upper: Floats) -> Floats:
        inside = (lower[:, None] < self.sample) & (self.sample <= upper[:, None])
        return inside.all(axis=2).mean(axis=1)

    def _joint_miss(self, level: float) -> Floats:
        # The box through each response's r-th values from both ends misses a new draw about as
        # often as it has particles on or outside its sides, out of k + 1.
        k = self.sample.shape[1]
        rank = np.argsort(np.argsort(self.sample, axis=1, kind="stable"), axis=1) + 1
        depth = np.sort(np.minimum(rank, k + 1 - rank).min(axis=2), axis=1)
        allowed = min((1 - level) * (k + 1), k)
        r = depth[:, math.ceil(allowed) - 1]
        before, through = (np.sum(depth <= (r - back)[:, None], axis=1) for back in (1, 0))
        return 2 * (r - 1 + (allowed - before) / (through - before)) / (k + 1)

    def _pvalue(self, y: Floats) -> Floats:
        raise _no_density("pvalue")

    def _check_given(self, given: list[int], values: Floats) -> None:
        raise _no_density("condition")

    def _condition(self, given: list[int], values: Floats) -> Explicit:
        raise _no_density("condition")

    def _draw(self, size: int, rng: np.random.Generator) -> Floats:
        n, k, _ = self.sample.shape
        return self.sample[np.arange(n)[:, None], rng.integers(k, size=(n, size))]


def _no_density(question: str) -> TypeError:
    return TypeError(
        f"Adjusted predictions are particles, which have no density, and {question} needs one. "
        "Ask the unadjusted model, `estimator_`, instead."
    )

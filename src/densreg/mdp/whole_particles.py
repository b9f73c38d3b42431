"""Particles of which some responses are counts."""

from collections.abc import Sequence

import numpy as np

from densreg._typing import Floats
from densreg.distributions.base import Rows
from densreg.distributions.particles import Particles


class WholeParticles(Particles):
    """A quantile lies between two particles, so it is rounded for the responses in `counts`."""

    def __init__(self, plain: Particles, counts: Sequence[str]) -> None:
        super().__init__(plain.particles, plain.names, plain.sample)
        self.counts = counts

    def _take(self, rows: Rows) -> Particles:
        return WholeParticles(super()._take(rows), self.counts)

    def _select(self, responses: list[int]) -> Particles:
        return WholeParticles(super()._select(responses), self.counts)

    def _from_log_odds(self, log_odds: Floats) -> Floats:
        values = super()._from_log_odds(log_odds)
        return np.where(np.isin(self.names, self.counts), np.rint(values), values)

"""What `DensityRegressor` learns from a sample of rows: y = μ(x) + σ(x) ⊙ z, and z's shape."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from densreg._random import stream
from densreg._typing import Floats
from densreg.density.encoding.encoder import Encoder
from densreg.density.experts.blend import Blend, Context
from densreg.density.folds import Folds
from densreg.density.learners.base import Task
from densreg.density.learners.mean import LEARNERS, Mean
from densreg.density.learners.spread import Spread
from densreg.density.responses.values import ordinary_range, resolution
from densreg.density.rows import Rows
from densreg.distributions.mixture import Mixture
from densreg.estimators.findings import Range
from densreg.estimators.scaling import Scaler
from densreg.io.records import stored

STEPS = (*(learner.name for learner in LEARNERS), "spread", "shape")
BLOCK_ROWS = 2048
BAGGING, CHOICES = 0.95, 3
"""New errors are about BAGGING + CHOICES/n times the held-out ones of n rows.

The folds' average errs less than each fold, but the same errors also chose ridges and weights.
"""
FARTHEST = 1e50
"""In standard deviations. A mixture ignores a row long before this, but must square it."""


class HeldOut(NamedTuple):
    """The rows that were learnt from, and how each was predicted without itself."""

    Y: Floats
    mean: Floats
    log_density: Floats


@stored("DensityModel")
@dataclass(frozen=True)
class DensityModel:
    ordinary: Range
    """Rows with a response outside it reach no learner."""
    responses: Scaler
    encoder: Encoder
    mean: Mean
    spread: Spread
    blend: Blend
    spread_factor: float
    """A factor on every spread: the size of new errors over that of held-out ones."""

    @classmethod
    def learn(
        cls, rows: Rows, folds: Folds, kinds: list[str], seed: int, begin: Callable[[str], None]
    ) -> tuple[Self, HeldOut]:
        """Learn each part from the held-out predictions of the last. `begin` is told of STEPS."""
        ordinary = Range(*ordinary_range(rows.Y))
        used = np.flatnonzero(~ordinary.outside(rows.Y).any(axis=1))
        used = stream(seed, "order").permutation(used)
        rows, folds = rows[used], Folds(folds.buckets[used])
        responses = Scaler.from_rows(rows.Y)
        standard = responses.transform(rows.Y)
        least = resolution(standard)
        encoder, X = Encoder.learn(rows.cells, kinds, standard, folds)
        task = Task(X, standard, folds, seed)

        mean, stacked = Mean.learn(task, begin)
        begin("spread")
        spread, held_out_spread = Spread.learn(task, stacked, least)
        begin("shape")
        context = Context(X, stacked.mean, stacked.level, held_out_spread)
        blend, log_density = Blend.learn(context, standard, least, folds, seed)
        log_density -= np.log(responses.scale).sum()
        spread_factor = BAGGING + CHOICES / max(len(rows), 30)
        model = cls(ordinary, responses, encoder, mean, spread, blend, spread_factor)
        return model, HeldOut(rows.Y, responses.restore(stacked.mean), log_density)

    def updated(self, cells: Floats, Y: Floats, row_weights: Floats, decay: float) -> Self:
        """New rows are held out by construction, so they can refine the mixtures at once."""
        used = np.flatnonzero(~self.ordinary.outside(Y).any(axis=1) & (row_weights > 0))
        blend = self.blend
        for start in range(0, max(len(used), 1), BLOCK_ROWS):
            rows = used[start : start + BLOCK_ROWS]
            context = self._context(cells[rows])[0]
            standard = self.responses.transform(Y[rows]).clip(-FARTHEST, FARTHEST)
            blend = blend.updated(context, standard, row_weights[rows], 1 if start else decay)
        return replace(self, blend=blend)

    @property
    def row_size(self) -> int:
        """About how many numbers it takes to predict one row. Kernels work in blocks."""
        components = sum(expert.mixture.moments[..., 0].size for expert in self.blend.experts)
        inputs = sum(self.encoder.effects.shape) + len(self.encoder.scaler.centre)
        return 4 * (components + inputs + self.mean.weights.size)

    def predict(self, cells: Floats, names: list[str]) -> Mixture:
        context, extra_variance = self._context(cells)
        mixture = _widened(self.blend.predict(context), extra_variance, self.spread_factor)
        return mixture.rescaled(self.responses.centre, self.responses.scale, names)

    def _context(self, cells: Floats) -> tuple[Context, Floats]:
        """What the experts are given, and the variance to add for rows unlike any learnt from."""
        X = self.encoder.transform(cells)
        stacked = self.mean.predict(X)
        extra_variance = self.spread.beyond_data(stacked) + self.encoder.unknown_variance(cells)
        return Context(
            X, stacked.mean, stacked.level, self.spread.predict(X, stacked)
        ), extra_variance


def _widened(mixture: Mixture, variance: Floats, factor: float) -> Mixture:
    spread = np.sqrt(mixture.spread**2 + variance[:, None] / np.einsum("jtt->jt", mixture.shape))
    return Mixture(mixture.log_weights, mixture.loc, factor * spread, mixture.shape, mixture.df)

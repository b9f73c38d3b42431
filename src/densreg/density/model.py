"""What `DensityRegressor` learns from a sample of rows: y = μ(x) + σ(x) ⊙ z, and z's shape."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from densreg._random import stream
from densreg._typing import Floats
from densreg.density.encoding.encoder import Encoder
from densreg.density.experts.blend import Context, Shape
from densreg.density.learners.base import N_FOLDS, Rows
from densreg.density.learners.mean import Mean
from densreg.density.learners.spread import Spread
from densreg.density.responses.values import ordinary_range, resolution
from densreg.distributions.mixture import Mixture
from densreg.estimators.scaling import Scaler
from densreg.estimators.screening import Range

STEPS = ("Kernel", "Extra trees", "Boosting", "Scale", "Shape")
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


@dataclass(frozen=True)
class DensityModel:
    ordinary: Range
    """Rows with a response outside it reach no learner."""
    responses: Scaler
    encoder: Encoder
    mean: Mean
    spread: Spread
    shape: Shape
    caution: float
    """A factor on every spread: the size of new errors over that of held-out ones."""

    @classmethod
    def learn(
        cls, cells: Floats, Y: Floats, kinds: list[str], seed: int, begin: Callable[[str], None]
    ) -> tuple[Self, HeldOut]:
        """`begin` is told the name of each of STEPS."""
        ordinary = Range(*ordinary_range(Y))
        chosen = stream(seed, "order").permutation(np.flatnonzero(~ordinary.outside(Y).any(axis=1)))
        cells, Y = cells[chosen], Y[chosen]
        responses = Scaler.from_rows(Y)
        standard, folds = responses.transform(Y), np.arange(len(Y)) % N_FOLDS
        least = resolution(standard)
        encoder, X = Encoder.learn(cells, kinds, standard, folds)
        rows = Rows(X, standard, folds, seed)

        mean, stacked = Mean.learn(rows, begin)
        begin("Scale")
        spread, scale = Spread.learn(rows, stacked, least)
        begin("Shape")
        context = Context(X, stacked.mean, stacked.level, scale)
        shape, log_density = Shape.learn(context, standard, least, seed)
        log_density -= np.log(responses.scale).sum()
        caution = BAGGING + CHOICES / max(len(Y), 30)
        model = cls(ordinary, responses, encoder, mean, spread, shape, caution)
        return model, HeldOut(Y, responses.restore(stacked.mean), log_density)

    def updated(self, cells: Floats, Y: Floats, row_weights: Floats, decay: float) -> Self:
        """New rows are held out by construction, so they can refine the mixtures at once."""
        used = np.flatnonzero(~self.ordinary.outside(Y).any(axis=1) & (row_weights > 0))
        shape = self.shape
        for start in range(0, max(len(used), 1), BLOCK_ROWS):
            rows = used[start : start + BLOCK_ROWS]
            context = self._context(cells[rows])[0]
            standard = self.responses.transform(Y[rows]).clip(-FARTHEST, FARTHEST)
            shape = shape.updated(context, standard, row_weights[rows], 1 if start else decay)
        return replace(self, shape=shape)

    @property
    def row_size(self) -> int:
        """About how many numbers it takes to predict one row. Kernels work in blocks."""
        components = sum(expert.mixture.moments[..., 0].size for expert in self.shape.experts)
        inputs = sum(self.encoder.effects.shape) + len(self.encoder.scaler.centre)
        return 4 * (components + inputs + self.mean.weights.size)

    def predict(self, cells: Floats, names: list[str]) -> Mixture:
        context, ignorance = self._context(cells)
        mixture = _widened(self.shape.predict(context), ignorance, self.caution)
        return mixture.rescaled(self.responses.centre, self.responses.scale, names)

    def _context(self, cells: Floats) -> tuple[Context, Floats]:
        """Also returns the variance to add for rows unlike any that were learnt from."""
        X = self.encoder.transform(cells)
        stacked = self.mean.predict(X)
        ignorance = self.spread.beyond_data(stacked) + self.encoder.unknown_variance(cells)
        return Context(X, stacked.mean, stacked.level, self.spread.predict(X, stacked)), ignorance


def _widened(mixture: Mixture, variance: Floats, factor: float) -> Mixture:
    spread = np.sqrt(mixture.spread**2 + variance[:, None] / np.einsum("jtt->jt", mixture.shape))
    return Mixture(mixture.log_weights, mixture.loc, factor * spread, mixture.shape, mixture.df)

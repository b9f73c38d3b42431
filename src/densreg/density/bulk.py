"""The model of all but the extreme rows: y = μ(x) + σ(x) ⊙ z, and z's shape."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Annotated, NamedTuple, Self

import numpy as np

from densreg._typing import Floats, Ints
from densreg.density.encoding.categories import variance_between
from densreg.density.encoding.encoder import Encoder
from densreg.density.experts.blend import Blend, Context
from densreg.density.folds import EXPERT_FOLDS
from densreg.density.learners.base import Task
from densreg.density.learners.edges import Edge, extrapolated
from densreg.density.learners.effects import partial_residuals
from densreg.density.learners.linear import Linear
from densreg.density.learners.mean import LEARNERS, Mean
from densreg.density.learners.spread import Spread
from densreg.density.recent import Recent
from densreg.density.responses.resolution import resolution
from densreg.distributions.mixture import Mixture
from densreg.io.records import stored

STEPS = (*(learner.name for learner in LEARNERS), "spread", "shape")
BLOCK_ROWS, PROBES = 2048, 500
BAGGING, CHOICES = 0.95, 3
"""New errors are about BAGGING + CHOICES/n times the held-out ones of n independent rows.

The folds' average errs less than each fold, but the same errors also chose ridges and weights.
"""


class HeldOut(NamedTuple):
    """How each training row was predicted without itself."""

    task: Task
    """With the encoded inputs, and weights that sum to the effective number of rows."""
    context: Context


@stored("Bulk")
@dataclass(frozen=True)
class Bulk:
    """It works on standardised responses."""

    encoder: Encoder
    mean: Mean
    edges: list[Edge] | None
    """None in files of format version 1."""
    spread: Spread
    blend: Blend
    spread_factor: float
    """A factor on every spread: the size of new errors over that of held-out ones."""
    recent: Recent | None = None
    stretch: Annotated[Floats, "m"] | None = None

    @classmethod
    def learn(
        cls, task: Task, kinds: list[str], begin: Callable[[str], None]
    ) -> tuple[Self, HeldOut]:
        """Learn each part from the held-out predictions of the last. The task's X holds cells."""
        cells, least = task.X, resolution(task.Y)
        encoder, X = Encoder.learn(task, kinds)
        task = task._replace(X=X)
        mean, stacked = Mean.learn(task, begin)
        edges = _edges(cells, task, encoder, mean)

        n_effective = _effective_rows(task, task.Y - stacked.mean)
        task = task._replace(weights=task.weights * n_effective / task.weights.sum())
        begin("spread")
        spread, held_out_spread = Spread.learn(task, stacked, least)
        begin("shape")
        context = Context(X, stacked.mean, stacked.level, held_out_spread, np.zeros(task.Y.shape))
        blend = Blend.learn(context, task, least)
        # A few independent rows give wide mixtures by themselves, but a few large groups do not.
        spread_factor = BAGGING + CHOICES / max(n_effective, 30 * n_effective / len(X), 6)
        bulk = cls(encoder, mean, edges, spread, blend, spread_factor)
        return bulk, HeldOut(task, context)

    def updated(
        self,
        cells: Floats,
        Y: Floats,
        weights: Floats,
        ages: Floats,
        decay: float,
        *,
        watched: bool,
    ) -> Self:
        """Refine the mixtures by new rows, which are held out by construction."""
        blend, recent = self.blend, self.recent
        for start in range(0, max(len(Y), 1), BLOCK_ROWS):
            rows = slice(start, start + BLOCK_ROWS)
            context, shift = self._context(cells[rows])
            counted = weights[rows] * ages[rows]
            if self.edges is not None:  # the error of an unusual row says little of the usual ones'
                counted /= np.max(1 + context.extra_variance / context.spread**2, axis=1) ** 2
            blend = blend.updated(context, Y[rows] - shift, counted, 1 if start else decay)
            if watched:
                recent = Recent(context, Y[rows] - shift, weights[rows]).after(recent)
        return replace(self, blend=blend, recent=recent)

    def anchored(self, folds: slice = slice(None)) -> Self:
        """As it was learnt, and no surer than its held-out errors. Later rows do not change it."""
        factor = max(self.spread_factor, 1)
        return replace(self, blend=self.blend.anchored(folds), spread_factor=factor, stretch=None)

    def unseen(
        self, held_out: HeldOut, cells: Floats, learnt: np.ndarray
    ) -> Iterator[tuple[Ints, Mixture]]:
        """Some rows at a time, each predicted without itself. `learnt` marks the training rows."""
        for fold, out in enumerate(held_out.task.folds.held_out(EXPERT_FOLDS)):
            without = self.anchored(slice(fold, fold + 1))
            for rows in blocks(out):
                yield np.flatnonzero(learnt)[rows], without._mixture(held_out.context[rows])
        for rows in blocks(~learnt):
            yield rows, self.anchored().predict(cells[rows])

    def recalibrated(self) -> Self:
        if self.recent is None or not len(self.recent.Y):
            return self
        return replace(self, stretch=self.recent.stretch(self._mixture(self.recent.context)))

    @property
    def row_size(self) -> int:
        """About how many numbers it takes to predict one row. Kernels work in blocks."""
        components = sum(expert.mixture.moments[..., 0].size for expert in self.blend.experts)
        inputs = sum(self.encoder.effects.shape) + len(self.encoder.scaler.centre)
        return 4 * (components + inputs + self.mean.weights.size)

    def predict(self, cells: Floats) -> Mixture:
        context, shift = self._context(cells)
        mixture = self._mixture(context)
        if self.stretch is None or not len(cells):
            return mixture.rescaled(shift, np.ones(1), None)
        return mixture.rescaled(shift + (1 - self.stretch) * mixture.mean(), self.stretch, None)

    def _mixture(self, context: Context) -> Mixture:
        mixture = self.blend.predict(context)
        added = context.extra_variance[:, None] / np.einsum("jtt->jt", mixture.shape)
        spread = self.spread_factor * np.sqrt(mixture.spread**2 + added)
        return Mixture(mixture.log_weights, mixture.loc, spread, mixture.shape, mixture.df)

    def _context(self, cells: Floats) -> tuple[Context, Floats]:
        """What the experts are given, and the trend to add for inputs past their range."""
        within, shift, variance = extrapolated(self.edges or [], cells, len(self.spread.typical))
        X = self.encoder.transform(within, calendar=cells)
        stacked = self.mean.predict(X)
        variance += self.spread.beyond_data(stacked) + self._unknown_variance(within, stacked.mean)
        if len(past := np.flatnonzero((np.abs(within - cells) > 0).any(axis=1))):
            # At the limit, the kernel cannot tell how far out the row really lies.
            really = self.mean.predict(self.encoder.transform(cells[past])).spread_signals["kernel"]
            variance[past] += np.maximum(really**2 - stacked.spread_signals["kernel"][past] ** 2, 0)
        spread = self.spread.predict(X, stacked)
        return Context(X, stacked.mean, stacked.level, spread, variance), shift

    def _unknown_variance(self, cells: Floats, mean: Floats) -> Floats:
        """How far the mean could lie from here, were the row's gaps and new levels known."""
        encoder, unknown = self.encoder, self.encoder.unknown(cells)
        variance = np.minimum(unknown @ encoder.effects, 1)
        unknown &= np.isin(np.arange(cells.shape[1]), encoder.unfamiliar)
        if len(rows := np.flatnonzero(unknown.any(axis=1))):
            for stand_in in encoder.stand_ins:
                X = encoder.transform(np.where(unknown[rows], stand_in, cells[rows]))
                moved = self.mean.predict(X).mean - mean[rows]
                variance[rows] += moved**2 / len(encoder.stand_ins)
        return variance


def blocks(marks: np.ndarray) -> Iterator[Ints]:
    rows = np.flatnonzero(marks)
    return (rows[start : start + BLOCK_ROWS] for start in range(0, len(rows), BLOCK_ROWS))


def _edges(cells: Floats, task: Task, encoder: Encoder, mean: Mean) -> list[Edge]:
    linear = next((each for each in mean.learners if isinstance(each, Linear)), None)
    if linear is None:
        return []
    ordered = np.setdiff1d(np.arange(cells.shape[1]), encoder.texts).tolist()
    effects = partial_residuals(task, linear, [encoder.positions_of(k) for k in ordered])
    edges = [
        edge
        for k, effect in zip(ordered, effects, strict=True)
        for edge in Edge.both(k, cells[:, k], effect, task.weights)
    ]
    if not edges:
        return []
    # One slope serves all rows, though an interaction gives each its own.
    size = int(np.clip(PROBES // len(edges), 2, 20))
    probes = np.array([edge.probes(cells, size) for edge in edges])
    same_days = np.repeat(probes[:, :1], 2, axis=1)
    X = encoder.transform(*(each.reshape(-1, cells.shape[1]) for each in (probes, same_days)))
    means = mean.predict(X).mean.reshape(*probes.shape[:3], -1)
    return [edge.doubted(at_probes) for edge, at_probes in zip(edges, means, strict=True)]


def _effective_rows(task: Task, residuals: Floats) -> float:
    """How many independent rows of equal weight would tell as much as these (Kish's formula)."""
    identities, weights = task.folds.identities, task.weights
    shared = variance_between(identities, residuals) / np.maximum(residuals.var(axis=0), 1e-300)
    correlation, totals = min(shared.max(), 1), np.bincount(identities, weights)
    squares = (1 - correlation) * weights @ weights + correlation * totals @ totals
    return float(weights.sum() ** 2 / squares)

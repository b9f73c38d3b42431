"""The model of all but the extreme rows: y = μ(x) + σ(x) ⊙ z, and z's shape."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import product
from typing import Annotated, NamedTuple, Self

import numpy as np

from densreg._arrays import slices
from densreg._typing import Floats, Ints
from densreg.density.centre import Centre
from densreg.density.extrapolation import extrapolated
from densreg.density.folds import EXPERT_FOLDS, LEARNER_FOLDS
from densreg.density.learners.base import TrainingSet, resolution
from densreg.density.learners.encoding import variance_between
from densreg.density.learners.network import NetworkEnsemble
from densreg.density.learners.stacking import LEARNERS, NETWORK
from densreg.density.scale import ScaleModel
from densreg.density.shape import Features, MixtureOfExperts
from densreg.density.widening import CoverageMonitor
from densreg.distributions.mixture import Mixture
from densreg.io.records import stored

FIT_STEPS = (*(learner.name for learner in LEARNERS), NETWORK, "spread", "shape")
MODEL_BLOCK_ROWS, MIN_EFFECTIVE_ROWS = 2048, 20
BAGGING_GAIN, SELECTION_COST = 0.95, 3
"""New errors are BAGGING_GAIN + SELECTION_COST/n times the held-out ones of n independent rows.

The folds' average errs less than each fold, but the same errors also chose ridges and weights.
"""


class OutOfFold(NamedTuple):
    """How each training row was predicted without itself."""

    task: TrainingSet
    """With the encoded inputs, and weights that sum to the effective number of rows."""
    context: Features


@stored("Bulk")
@dataclass(frozen=True)
class Bulk:
    """It works on standardised responses."""

    centre: Centre
    spread: ScaleModel
    blend: MixtureOfExperts
    spread_factor: float
    """A factor on every spread: the size of new errors over that of held-out ones."""
    recent: CoverageMonitor | None = None
    stretch: Annotated[Floats, "m"] | None = None

    @classmethod
    def learn(
        cls,
        task: TrainingSet,
        kinds: list[str],
        begin: Callable[[str], None],
        network: NetworkEnsemble | bool,
    ) -> tuple[Self, OutOfFold]:
        """Learn each part from the held-out predictions of the last. See `Centre.learn`."""
        centre, (X, Z, stacked, _) = Centre.learn(task, kinds, begin, network)
        task, least = task._replace(X=X), resolution(task.Y)
        n_effective = _effective_rows(task, task.Y - stacked.mean)
        shares = task.weights / task.weights.sum()
        # A few heavy rows cannot tell the size of the errors, so all rows make up their number.
        lacking = max(min(MIN_EFFECTIVE_ROWS, len(X) / 2) - 1 / (shares @ shares), 0)
        task = task._replace(weights=n_effective * shares + lacking / len(X))
        begin("spread")
        spread, held_out_spread = ScaleModel.learn(task, stacked, least)
        begin("shape")
        context = Features(
            X, stacked.mean, stacked.level, held_out_spread, np.zeros(task.Y.shape), Z
        )
        held_out = OutOfFold(task, context)
        # A few independent rows give wide mixtures by themselves, but a few large groups do not.
        spread_factor = BAGGING_GAIN + SELECTION_COST / max(
            n_effective, 30 * n_effective / len(X), 6
        )
        return cls(centre, spread, blend_of(held_out, centre.network), spread_factor), held_out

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
        context, shift, _ = self._context(cells)
        counted = weights * ages
        if self.centre.edges is not None:  # an unusual row's error says little of the others'
            counted /= np.max(context.widening, axis=1) ** 2
        recent = (
            CoverageMonitor(context, Y - shift, weights).after(self.recent)
            if watched
            else self.recent
        )
        blend = self.blend.updated(context, Y - shift, counted, decay)
        return replace(self, blend=blend, recent=recent)

    @property
    def idle(self) -> tuple[str, ...]:
        """The learners that add nothing to the mean, nor to the shape."""
        is_expert = self.blend.network_share > 0
        return tuple(name for name in self.centre.mean.idle if name != NETWORK or not is_expert)

    def with_network(self, network: NetworkEnsemble | None) -> Self:
        return replace(self, centre=replace(self.centre, network=network))

    def anchored(self, folds: slice = slice(None), members: slice = slice(None)) -> Self:
        """As it was learnt, and no surer than its held-out errors. Later rows do not change it."""
        factor, network = max(self.spread_factor, 1), self.centre.network
        bulk = replace(self, blend=self.blend.anchored(folds), spread_factor=factor, stretch=None)
        return bulk.with_network(network and network.anchored(members))

    def unseen(
        self, held_out: OutOfFold, cells: Floats, learnt: np.ndarray
    ) -> Iterator[tuple[Ints, Mixture]]:
        """Some rows at a time, each predicted without itself. `learnt` marks the training rows."""
        folds = held_out.task.folds
        by_member = folds.held_out(LEARNER_FOLDS if self.centre.network else 1)
        for (fold, out), (member, of_member) in product(
            enumerate(folds.held_out(EXPERT_FOLDS)), enumerate(by_member)
        ):
            without = self.anchored(slice(fold, fold + 1), slice(member, member + 1))
            for rows in blocks(out & of_member):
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
        encoder, network = self.centre.encoder, self.centre.network
        if network:
            components += len(network.members) * int(np.prod(network.architecture.sizes[2:]))
        inputs = sum(encoder.effects.shape) + len(encoder.scaler.centre)
        return 4 * (components + inputs + self.centre.mean.weights.size)

    def predict(self, cells: Floats) -> Mixture:
        context, shift, by_network = self._context(cells)
        mixture = self._mixture(context, by_network)
        if self.stretch is None or not len(cells):
            return mixture.rescaled(shift, np.ones(1), None)
        return mixture.rescaled(shift + (1 - self.stretch) * mixture.mean(), self.stretch, None)

    def doubt(self, cells: Floats) -> Floats:
        """The nats that each row is expected to lose for being unlike those that were learnt."""
        return np.log(self._context(cells)[0].widening).sum(axis=1) / 2

    def _mixture(self, context: Features, by_network: Mixture | None = None) -> Mixture:
        """`by_network` saves a pass, unless a stream has since trained the network further."""
        network = self.centre.network
        if network and self.blend.network_share and (network.live or by_network is None):
            by_network = network.predict(context.Z)
        mixture = self.blend.predict(context, by_network)
        added = context.extra_variance[:, None] / np.linalg.diagonal(mixture.shape)
        spread = self.spread_factor * np.sqrt(mixture.spread**2 + added)
        return Mixture(mixture.log_weights, mixture.loc, spread, mixture.shape, mixture.df)

    def _context(self, cells: Floats) -> tuple[Features, Floats, Mixture | None]:
        """What the experts are given, the trend past the inputs' ranges, and the network's say."""
        centre, m = self.centre, len(self.spread.typical)
        within, shift, variance = extrapolated(centre.edges or [], cells, m)
        X, Z, stacked, by_network = centre.locate(within, calendar=cells)
        variance += self.spread.beyond_data(stacked) + centre.unknown_variance(within, stacked.mean)
        if len(past := np.flatnonzero((np.abs(within - cells) > 0).any(axis=1))):
            # At the limit, the kernel cannot tell how far out the row really lies.
            really = centre.kernel_spread(cells[past])
            variance[past] += np.maximum(really**2 - stacked.spread_signals["kernel"][past] ** 2, 0)
        spread = self.spread.predict(X, stacked)
        return Features(X, stacked.mean, stacked.level, spread, variance, Z), shift, by_network


def blend_of(held_out: OutOfFold, network: NetworkEnsemble | None) -> MixtureOfExperts:
    task, context = held_out
    log_density = network.held_out_log_density(context.Z, task) if network else None
    return MixtureOfExperts.learn(context, task, resolution(task.Y), log_density)


def blocks(marks: np.ndarray) -> Iterator[Ints]:
    rows = np.flatnonzero(marks)
    return (rows[block] for block in slices(len(rows), MODEL_BLOCK_ROWS))


def _effective_rows(task: TrainingSet, residuals: Floats) -> float:
    """How many independent rows of equal weight would tell as much as these (Kish's formula)."""
    identities, weights = task.folds.identities, task.weights
    shared = variance_between(identities, residuals) / np.maximum(residuals.var(axis=0), 1e-300)
    correlation, totals = min(shared.max(), 1), np.bincount(identities, weights)
    squares = (1 - correlation) * weights @ weights + correlation * totals @ totals
    return float(weights.sum() ** 2 / squares)

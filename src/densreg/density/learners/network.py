"""The network as a learner: five members, each trained without one fold of the rows."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Self

import numpy as np

from densreg._random import hashed, stream
from densreg._typing import Floats, Ints, Singles
from densreg.density.folds import LEARNER_FOLDS, Folds
from densreg.density.learners.base import (
    Learner,
    LearnerFit,
    LearnerInputs,
    LearnerPrediction,
    PendingFit,
    TrainingSet,
    resolution,
)
from densreg.density.learners.encoding import MAX_INDICATORS, Encoder
from densreg.density.learners.network_member import (
    AVERAGED_SHARE,
    DECAY_ROWS,
    LEARNING_RATE,
    Architecture,
    trained,
)
from densreg.density.reservoir import RowArrays
from densreg.distributions.mixture import Mixture, blended
from densreg.io.records import stored

MIN_NETWORK_ROWS = 1800
"""With fewer, it gains too little for its time."""
ROWS_FOR_STEP, STEPS_FOR_CHECK, MAX_CHECKED_ROWS = 64, 32, 2000
FIRST_ONLINE_RATE, HEAD_START = LEARNING_RATE / 3, 1000
"""The rate falls, and the average lengthens, as if this many steps had already been taken."""


@stored("Minibatch")
@dataclass(frozen=True)
class Minibatch(RowArrays):
    Z: Annotated[Singles, "n inputs"]
    Y: Annotated[Singles, "n m"]
    weights: Annotated[Singles, "n"]
    members: Annotated[Ints, "n"]
    """The member that holds each row out, or −1."""


@stored("OnlineTrainer")
@dataclass(frozen=True)
class OnlineTrainer:
    """The network's training, carried on through a stream in bounded memory.

    A step is taken for each ROWS_FOR_STEP new rows, counted from the stream's start, so chunks
    cannot matter. As many stored rows join them, or a sorted stream would drag the network along.
    It may still, so a member changes its predictions only when its held-out stored rows gain.
    """

    parameters: Annotated[Singles, "members parameters"]
    average: Annotated[Singles, "members parameters"]
    squares: Annotated[Singles, "members parameters"]
    best: Annotated[Singles, "members parameters"]
    """The average as it was when it scored best."""
    n_steps: int
    replayed: Minibatch
    waiting: Minibatch

    def updated(self, architecture: Architecture, new: Minibatch) -> Self:
        rows, live = Minibatch.joined([self.waiting, new]), self
        while len(rows.Y) >= ROWS_FOR_STEP:
            n_steps = min(
                len(rows.Y) // ROWS_FOR_STEP, STEPS_FOR_CHECK - live.n_steps % STEPS_FOR_CHECK
            )
            batches = np.arange(n_steps * ROWS_FOR_STEP).reshape(n_steps, -1)
            live, rows = live._stepped(architecture, rows[batches]), rows[batches.size :]
            if live.n_steps % STEPS_FOR_CHECK == 0:
                live = live.checked(architecture)
        return replace(live, waiting=rows[np.arange(len(rows.Y))])

    def checked(self, architecture: Architecture) -> Self:
        best = self.best.copy()
        for member, pair in enumerate(zip(self.best, self.average, strict=True)):
            out = self.replayed[np.flatnonzero(self.replayed.members == member)[:MAX_CHECKED_ROWS]]
            scores = [
                out.weights @ architecture.log_densities(theta, out.Z, out.Y) for theta in pair
            ]
            best[member] = pair[int(scores[1] > scores[0])]
        return replace(self, best=best)

    def _stepped(self, architecture: Architecture, new: Minibatch) -> Self:
        steps, n_stored = self.n_steps + np.arange(len(new.Y)), len(self.replayed.Y)
        lots = hashed(steps[:, None] * ROWS_FOR_STEP + np.arange(ROWS_FOR_STEP), 0) % n_stored
        batches, age = Minibatch.joined([new, self.replayed[lots]], axis=1), 1 + steps / HEAD_START
        # There is no momentum, whose state would have to be saved.
        decays = DECAY_ROWS / (n_stored + ROWS_FOR_STEP * steps)
        rates, averaging = FIRST_ONLINE_RATE / np.sqrt(age), 1 / (AVERAGED_SHARE * HEAD_START * age)
        columns = rates, decays, averaging, 0, 1, 1
        settings = np.column_stack(np.broadcast_arrays(*columns)).astype(np.float32)

        states = np.stack([self.parameters, self.average, 0 * self.average, self.squares], axis=1)
        for member, state in enumerate(states):
            weights = batches.weights * (batches.members != member) / np.float32(2 * ROWS_FOR_STEP)
            architecture.descend(state, (batches.Z, batches.Y, weights), settings)
        parameters, average, _, squares = np.ascontiguousarray(states.swapaxes(0, 1))
        n_steps = self.n_steps + len(steps)
        return replace(
            self, parameters=parameters, average=average, squares=squares, n_steps=n_steps
        )


@stored("NetworkEnsemble")
@dataclass(frozen=True)
class NetworkEnsemble(Learner):
    name = "network"
    dispensable = True

    encoder: Encoder
    """Its own, as it may outlast the one that the other learners share."""
    architecture: Architecture
    members: Annotated[Singles, "members parameters"]
    """As they were when the stack was learnt, which relies on their errors."""
    live: OnlineTrainer | None
    """As a stream has since trained them."""

    def __post_init__(self) -> None:
        # The compiled passes check no bounds.
        (n_inputs, *_, m), live = self.architecture.sizes, self.live
        sound = self.members.shape[1:] == self.architecture.decaying.shape and len(self.members)
        if live:
            widths = {(rows.Z.shape[1], rows.Y.shape[1]) for rows in (live.replayed, live.waiting)}
            sound = sound and live.average.shape == self.members.shape and len(live.replayed.Y)
            sound = sound and widths == {(n_inputs, m)} and live.n_steps >= 0
        if not sound or self.architecture.n_inputs != len(self.encoder.scaler.centre):
            raise ValueError("the network's parts do not fit together")

    @classmethod
    def suits(cls, train: TrainingSet) -> bool:
        has_every_fold = len(train.folds.held_out(LEARNER_FOLDS)) == LEARNER_FOLDS
        return len(train.Y) >= MIN_NETWORK_ROWS and has_every_fold

    @classmethod
    def start(cls, raw: TrainingSet, train: TrainingSet, previous: Self | None) -> PendingFit:
        """A `previous` network trains on from where it stopped, unless a stream has trained it."""
        if previous:
            encoder, architecture = previous.encoder, previous.architecture
            X = encoder.transform(raw.X)
        else:
            encoder, X = Encoder.fit(raw)
            architecture = Architecture.of(train, resolution(raw.Y))
        examples = architecture.inputs(X), *singles(raw.Y, raw.weights / raw.weights.mean())
        rows = Minibatch(*examples, raw.folds.buckets % LEARNER_FOLDS)
        if previous and previous.live:
            live = replace(previous.live, replayed=rows).checked(architecture)
            return lambda _: replace(previous, members=live.best, live=live)._fit(rows.Z, raw.folds)
        masks = raw.folds.held_out(LEARNER_FOLDS)

        def member(k: int) -> Singles:
            first = previous.members[k] if previous else None
            return trained(architecture, examples, masks[k], stream(raw.seed, "network", k), first)

        def finish(_: Sequence[LearnerFit]) -> LearnerFit:
            members, squares = np.stack(wait(), axis=1)
            live = OnlineTrainer(members, members, squares, members, 0, rows, rows[:0])
            return cls(encoder, architecture, members, live)._fit(rows.Z, raw.folds)

        wait = raw.workers.start(member, range(LEARNER_FOLDS))
        return finish

    @classmethod
    def fit(cls, train: TrainingSet, earlier: Sequence[LearnerFit] = ()) -> LearnerFit:
        raw = train._replace(kinds=())
        return cls.start(raw, raw._replace(X=Encoder.fit(raw)[1]), None)(earlier)

    @property
    def can_warm_start(self) -> bool:
        """A level without an indicator is encoded by its rows' responses, which then leak.

        That is borne for what a stream has taught, unless many levels have only one row.
        """
        if self.live:
            return bool(np.isin(self.encoder.texts, self.encoder.unfamiliar).all())
        return all(len(column.levels) <= MAX_INDICATORS for column in self.encoder.categories)

    @property
    def row_size(self) -> int:
        return len(self.members) * int(np.prod(self.architecture.sizes[2:]))

    def own_inputs(self, inputs: LearnerInputs) -> Singles:
        return self.encoded(inputs.cells, inputs.calendar)

    def encoded(self, cells: Floats, calendar: Floats | None = None) -> Singles:
        return self.architecture.inputs(self.encoder.transform(cells, calendar))

    def predict(self, X: np.ndarray) -> LearnerPrediction:
        """By the members that the stack knows. Their mixture is offered unless it is outdated."""
        parts = [self.architecture.mixture(theta, X) for theta in self.members]
        mean, spread = np.mean([_moments(part) for part in parts], axis=0)
        return LearnerPrediction(mean, spread, None if self.live else _average(parts), X)

    def mixture(self, Z: Singles) -> Mixture:
        """By the members as they are now."""
        members = self.live.best if self.live else self.members
        return _average([self.architecture.mixture(theta, Z) for theta in members])

    def updated(self, cells: Floats, Y: Floats, weights: Floats, buckets: Ints) -> Self:
        """Train on a stream's next rows. A row whose bucket is −1 is held out by no member."""
        assert self.live
        members = np.where(buckets < 0, -1, buckets % LEARNER_FOLDS)
        new = Minibatch(self.encoded(cells), *singles(Y, weights), members)
        return replace(self, live=self.live.updated(self.architecture, new))

    def as_fitted(self, members: slice = slice(None)) -> Self:
        """Without what a stream has taught it, or needs to teach it."""
        return replace(self, members=self.members[members], live=None)

    def held_out_log_density(self, Z: Singles, train: TrainingSet) -> Floats:
        log_density = np.empty(len(Z))
        for out, mixture in self._held_out(Z, train.folds):
            log_density[out] = mixture.logpdf(train.Y[out])
        return log_density

    def _fit(self, Z: Singles, folds: Folds) -> LearnerFit:
        mean, spread = moments = np.empty((2, len(Z), len(self.architecture.least)))
        for out, mixture in self._held_out(Z, folds):
            moments[:, out] = _moments(mixture)
        return LearnerFit(self, LearnerPrediction(mean, spread, Z=Z))

    def _held_out(self, Z: Singles, folds: Folds) -> Iterator[tuple[np.ndarray, Mixture]]:
        for theta, out in zip(self.members, folds.held_out(LEARNER_FOLDS), strict=True):
            yield out, self.architecture.mixture(theta, Z[out])


def _average(parts: list[Mixture]) -> Mixture:
    return blended(parts, np.full(len(parts), 1 / len(parts)))


def _moments(mixture: Mixture) -> Floats:
    mean, weights = mixture._mean(), mixture._weights[..., None]
    squares = mixture._marginal_scale**2 + (mixture.loc - mean[:, None]) ** 2
    return np.array([mean, np.sqrt(np.sum(weights * squares, axis=1))])


def singles(Y: Floats, weights: Floats) -> tuple[Singles, Singles]:
    """Limited, so that squares stay finite in single precision."""
    return Y.clip(-1e4, 1e4).astype(np.float32, order="C"), weights.clip(0, 1e4).astype(np.float32)

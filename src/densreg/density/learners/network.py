"""The network as a learner: five members, each trained without one fold of the rows."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Self

import numpy as np
from numpy.typing import DTypeLike
from scipy.linalg import block_diag, solve_triangular

from densreg._arrays import slices
from densreg._random import hashed, stream
from densreg._typing import Floats, Ints, Singles
from densreg.density.folds import LEARNER_FOLDS, Folds
from densreg.density.learners import network_passes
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
from densreg.density.learners.network_passes import (
    FREQUENCIES,
    LAYER_WIDTH,
    MEMORY_OF_SQUARES,
    N_RESIDUAL,
    NETWORK_DF,
)
from densreg.density.reservoir import RowArrays
from densreg.distributions.mixture import Mixture
from densreg.distributions.student import log_sum_exp
from densreg.io.records import stored

N_RANK_KNOTS, MAX_PERIODIC_INPUTS = 64, 40
SOFT_CLIP = 3.0
OWN_OUTPUT_SHARE = 0.1
"""A component's own outputs count this much beside those that all share, so they move together."""
FIRST_FREQUENCY = 0.05
NETWORK_BLOCK_ROWS = 512


@stored("Architecture")
@dataclass(frozen=True)
class Architecture:
    n_inputs: int
    periodic: Annotated[Ints, "q"]
    """The inputs that also enter by their rank, and by waves in it."""
    quantiles: Annotated[Floats, "q knots"]
    ranks: Annotated[Floats, "q knots"]
    n_components: int
    correlation: Annotated[Floats, "m m"]
    least: Annotated[Floats, "m"]
    """The responses' resolution, which is added to every spread."""

    def __post_init__(self) -> None:
        if self.n_components < 1 or not np.all(
            (self.periodic >= 0) & (self.periodic < self.n_inputs)
        ):
            raise ValueError("the network's sizes are impossible")

    @classmethod
    def of(cls, train: TrainingSet, least: Floats) -> Self:
        (n, p), m = train.X.shape, train.Y.shape[1]
        ordered = np.sort(train.X, axis=0)
        n_values = np.count_nonzero(np.diff(ordered, axis=0), axis=0) + 1
        periodic = np.sort(
            np.argsort(-n_values, kind="stable")[: min(np.sum(n_values > 2), MAX_PERIODIC_INPUTS)]
        )
        quantiles = ordered[np.linspace(0, n - 1, N_RANK_KNOTS).astype(int)].T[periodic]
        # Equal values share their middle rank.
        ranks = [
            sum(np.searchsorted(ordered[:, k], knots, side) for side in ("left", "right")) / n - 1
            for k, knots in zip(periodic, quantiles, strict=True)
        ]
        correlation = (train.Y.T * train.weights) @ train.Y / train.weights.sum() + np.diag(
            least**2 + 1e-6
        )
        size = 8 if m <= 8 else 4 if m <= 30 else 2
        return cls(
            p, periodic, quantiles, np.reshape(ranks, quantiles.shape), size, correlation, least
        )

    def inputs(self, X: Floats) -> Singles:
        """Softly clipped z-scores, and then ranks from −1 to 1."""
        tables = zip(self.periodic, self.quantiles, self.ranks, strict=True)
        ranks = [np.interp(X[:, k], knots, rank) for k, knots, rank in tables]
        return np.column_stack([X / np.hypot(1, X / SOFT_CLIP), *ranks]).astype(
            np.float32, order="C"
        )

    @cached_property
    def sizes(self) -> Ints:
        q = len(self.periodic)
        return np.array([self.n_inputs + q, q, self.n_components, len(self.least)])

    @cached_property
    def fixed(self) -> tuple[Singles, Singles, Singles]:
        """The readout, the whitener and the floor.

        Under strong correlation most directions allow only small errors, so the outputs move the
        locations along the responses' own axes, and the spreads mostly in step.
        """
        K, m = self.sizes[2:]
        variances, axes = np.linalg.eigh(self.correlation)
        root = axes * np.sqrt(variances) @ axes.T
        whitener = solve_triangular(np.linalg.cholesky(self.correlation), np.eye(m), lower=True)
        alone = np.diag(1 / np.linalg.norm(whitener, axis=0)) if m > 1 else np.empty((0, 1))
        shared_and_own = np.vstack([np.ones(K), OWN_OUTPUT_SHARE * np.eye(K)])
        locs, logs = (
            np.kron(shared_and_own, part) for part in (root, np.vstack([np.ones(m), alone]))
        )
        readout = block_diag(np.eye(K), locs, logs)
        return _single(readout), _single(whitener), _single(self.least)

    @cached_property
    def decaying(self) -> Singles:
        """1 for the parameters that decay, and 0 for the others."""
        (p, q, K, m), outputs = self.sizes, len(self.fixed[0])
        decaying = (
            p + 2 * FREQUENCIES * q + N_RESIDUAL * LAYER_WIDTH + outputs
        ) * LAYER_WIDTH + p * outputs
        others = (N_RESIDUAL + 1) * LAYER_WIDTH + K * (1 + 2 * m) + FREQUENCIES * q + K * m * m
        return np.repeat(np.array([1, 0], np.float32), [decaying, others])

    def first_parameters(self, rng: np.random.Generator) -> Singles:
        theta, (K, m) = np.zeros_like(self.decaying), self.sizes[2:]
        first, hidden, last, _, _, raw_bias, frequencies, _ = self._parts(theta)
        first[:] = rng.uniform(-1, 1, first.shape) / np.sqrt(len(first))
        hidden[:] = rng.uniform(-1, 1, hidden.shape) / np.sqrt(LAYER_WIDTH)
        last[:] = rng.uniform(-0.1, 0.1, last.shape) / np.sqrt(LAYER_WIDTH)
        frequencies[:] = rng.normal(0, FIRST_FREQUENCY, frequencies.shape)
        locs = rng.multivariate_normal(np.zeros(m), self.correlation, K, method="cholesky")
        raw_bias[0, K:] = np.append(locs / 2, np.full(K * m, -0.5))
        return theta

    def descend(
        self, state: Singles, batches: tuple[Singles, Singles, Singles], settings: Singles
    ) -> None:
        network_passes.descend(state, self.sizes, self.fixed, batches, settings, self.decaying)

    def log_densities(self, theta: Singles, Z: Singles, Y: Singles) -> Floats:
        """Less a constant, for comparing parameters quickly."""
        factors = network_passes.precision_factors(self._parts(theta)[-1], self.fixed[1])
        unweighted = np.zeros(len(Y), np.float32)
        return network_passes.log_densities(
            self._raw(theta, Z), factors, self.fixed[2], Y, unweighted
        )[0]

    def mixture(self, members: Singles, Z: Singles) -> Mixture:
        """The average of the mixtures of one set of parameters, or of several."""
        (K, m), members = self.sizes[2:].tolist(), np.atleast_2d(members)
        # On some processors a product's rounding depends on the row's place in the batch. In single
        # precision that would show in the answers.
        raw = np.array([self._raw(theta, Z, float) for theta in members]).swapaxes(0, 1)
        logits, size = raw[..., :K], (len(Z), len(members) * K)
        loc, log_spread = (raw[..., k : k + K * m].reshape(*size, m) for k in (K, K + K * m))
        log_spread = log_spread.clip(network_passes.MIN_LOG_SPREAD, network_passes.MAX_LOG_SPREAD)
        factors = [
            network_passes.precision_factors(self._parts(theta)[-1], self.fixed[1])
            for theta in members
        ]
        roots = np.linalg.inv(np.array(factors, float).reshape(-1, m, m))
        log_weights = logits - (log_sum_exp(logits)[..., None] + np.log(len(members)))
        spread, shape = np.exp(log_spread) + self.least, roots @ roots.mT
        return Mixture(log_weights.reshape(size), loc, spread, shape, np.full(size[1], NETWORK_DF))

    def _raw(self, theta: Singles, Z: Singles, dtype: DTypeLike = np.float32) -> np.ndarray:
        theta, readout, Z = (np.asarray(each, dtype) for each in (theta, self.fixed[0], Z))
        raw = np.empty((len(Z), readout.shape[1]), dtype)
        for rows in slices(len(Z), NETWORK_BLOCK_ROWS):
            raw[rows] = network_passes.forward(theta, self.sizes, readout, Z[rows])[0]
        return raw

    def _parts(self, theta: Singles) -> tuple[Singles, ...]:
        return network_passes.unpacked(theta, self.sizes, len(self.fixed[0]))


def _single(array: Floats) -> Singles:
    return np.ascontiguousarray(array, np.float32)


BATCH_ROWS, LEARNING_RATE, MOMENTUM = 256, 0.012, 0.9
DECAY_ROWS = 1000
"""The weights' decay is this over the number of rows, as a prior counts for less among more."""
ROUND_STEPS, MAX_TRAINING_STEPS = 100, 8000
"""The held-out score is looked at after each round of steps."""
PATIENCE, MIN_ROUND_GAIN = 4, 0.002
"""It stops after this many rounds, and a quarter of all so far, without gaining this many nats."""
MAX_ROWS_FOR_SHORT_PATIENCE, SHORT_PATIENCE = 3000, 2
"""With fewer rows, a round passes over each so often that it shows more."""
SMALL_BATCH_ROWS, SMALL_BATCH_PACE = 128, 0.75
"""Such rows are learnt as well from smaller batches, at this share of the rate, and sooner."""
RESUMED_PATIENCE, RESUMED_STEPS = 1, 500
"""A member that trains on stops sooner, and averages as if it had already taken these steps."""
WARM_UP_STEPS, AVERAGED_SHARE = 50, 0.1
"""The parameters are averaged over about this share of the steps so far."""
ANNEALED_RATE, ANNEALED_DECAY = 0.004, 0.01


def trained(
    architecture: Architecture,
    examples: tuple[Singles, Singles, Singles],
    out: np.ndarray,
    rng: np.random.Generator,
    earlier: Singles | None = None,
    before_round: Callable[[], None] = lambda: None,
) -> Singles:
    """The best average of the parameters, and the gradient's mean square then, (2, parameters).

    The examples are the inputs, the responses, and weights of mean 1. `out` marks those held out.
    Training resumes from the `earlier` parameters, if they are given.
    """
    theta = architecture.first_parameters(rng) if earlier is None else earlier
    used, head_start = np.flatnonzero(~out), 0 if earlier is None else RESUMED_STEPS
    patience, size, pace = RESUMED_PATIENCE if head_start else PATIENCE, BATCH_ROWS, 1.0
    if len(used) < MAX_ROWS_FOR_SHORT_PATIENCE:
        patience, size, pace = min(patience, SHORT_PATIENCE), SMALL_BATCH_ROWS, SMALL_BATCH_PACE
    state = np.array([theta, theta, 0 * theta, 0 * theta])
    Z, Y, weights = (part[out] for part in examples)

    def held_out_score() -> float:
        return float(np.average(architecture.log_densities(state[1], Z, Y), weights=weights))

    best, best_score, last_gain = state[[1, 3]], held_out_score() if head_start else -np.inf, 0
    for done in range(ROUND_STEPS, MAX_TRAINING_STEPS + 1, ROUND_STEPS):
        before_round()
        epochs = [rng.permutation(used) for _ in range(-(-ROUND_STEPS * size // len(used)))]
        batches = np.concatenate(epochs)[: ROUND_STEPS * size].reshape(ROUND_STEPS, size)
        settings = _settings(np.arange(done - ROUND_STEPS, done) + 1.0, len(used), head_start)
        settings[:, 0] *= pace
        drawn = examples[0][batches], examples[1][batches], examples[2][batches] / size
        architecture.descend(state, drawn, settings)
        if (score := held_out_score()) > best_score:
            last_gain = done if score > best_score + MIN_ROUND_GAIN else last_gain
            best, best_score = state[[1, 3]], score
        if done - last_gain >= patience * ROUND_STEPS + last_gain / 4:
            break
    return best


def annealed(
    architecture: Architecture,
    examples: tuple[Singles, Singles, Singles],
    n_steps: int,
    rng: np.random.Generator,
) -> Singles:
    """The parameters after a rate that falls to 0, for examples that are too many to overfit."""
    theta = architecture.first_parameters(rng)
    state, (Z, Y, weights) = np.array([theta, theta, 0 * theta, 0 * theta]), examples
    for steps in np.array_split(np.arange(n_steps) + 1.0, -(-n_steps // ROUND_STEPS)):
        settings, rows = (
            _settings(steps, len(Y)),
            rng.integers(len(Y), size=(len(steps), BATCH_ROWS)),
        )
        settings[:, 0] *= ANNEALED_RATE / LEARNING_RATE * np.minimum(2 * (1 - steps / n_steps), 1)
        settings[:, 1] = ANNEALED_DECAY
        shares = weights[rows] / np.float32(BATCH_ROWS)
        architecture.descend(state, (Z[rows], Y[rows], shares), settings)
    return state[0]


def _settings(steps: Floats, n_rows: int, head_start: int = 0) -> Singles:
    rates = LEARNING_RATE * np.minimum(steps / WARM_UP_STEPS, 1)
    averaging = 1 / (1 + AVERAGED_SHARE * (head_start + steps))
    corrections = 1 / (1 - MOMENTUM**steps), 1 / (1 - MEMORY_OF_SQUARES**steps)
    columns = np.broadcast_arrays(rates, DECAY_ROWS / n_rows, averaging, MOMENTUM, *corrections)
    return np.column_stack(columns).astype(np.float32)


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
            rng, first = stream(raw.seed, "network", k), previous.members[k] if previous else None
            check = raw.workers.stop_if_abandoned
            return trained(architecture, examples, masks[k], rng, first, check)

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
        mixture = self.architecture.mixture(self.members, X)
        mean, spread = _moments(mixture, len(self.members))
        return LearnerPrediction(mean, spread, None if self.live else mixture, X)

    def mixture(self, Z: Singles) -> Mixture:
        """By the members as they are now."""
        return self.architecture.mixture(self.live.best if self.live else self.members, Z)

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


def _moments(mixture: Mixture, n_members: int = 1) -> tuple[Floats, Floats]:
    """The average of the members' means, and that of their spreads."""
    n, size, m = mixture.loc.shape
    weights = mixture._weights.reshape(n, n_members, 1, size // n_members)
    loc, scale = (
        each.reshape(n, n_members, size // n_members, m)
        for each in (mixture.loc, mixture._marginal_scale)
    )
    means = weights @ loc
    variances = weights @ (scale**2 + (loc - n_members * means) ** 2)
    return means.sum(axis=(1, 2)), np.sqrt(variances / n_members).sum(axis=(1, 2))


def singles(Y: Floats, weights: Floats) -> tuple[Singles, Singles]:
    """Limited, so that squares stay finite in single precision."""
    return Y.clip(-1e4, 1e4).astype(np.float32, order="C"), weights.clip(0, 1e4).astype(np.float32)

"""The mean μ(x): the learners' predictions, stacked for each response by their held-out errors."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, NamedTuple, Self, TypeVar, cast, get_args

import numpy as np
from scipy.optimize import nnls

from densreg._random import stream
from densreg._typing import Floats, Singles
from densreg.density.learners import base
from densreg.density.learners.kernel_ridge import KernelRidge, SeparateKernels
from densreg.density.learners.linear import ElasticNet
from densreg.density.learners.network import NetworkEnsemble
from densreg.density.learners.trees import BoostedTrees, Forest
from densreg.distributions.mixture import Mixture
from densreg.io.records import stored

AnyLearner = KernelRidge | ElasticNet | SeparateKernels | Forest | BoostedTrees | NetworkEnsemble
LEARNERS: tuple[type[AnyLearner], ...] = get_args(AnyLearner)
"""In the order in which they finish."""
SomeLearner = TypeVar("SomeLearner", bound=base.Learner)

MIN_LEARNER_GAIN = 0.002
"""In nats a row."""
POOLED_ROWS = 200
MIN_LEARNER_WEIGHT = 0.02
MEAN_JITTER = 0.15
"""The noise in a training row's `jittered_mean`, as a share of the usual residual."""
N_JITTER_BANDS = 4


class StackedPrediction(NamedTuple):
    mean: Floats
    jittered_mean: Floats
    """μ as an input to later steps. That of a training row has noise added.

    A mean that leaves a row out falls as the row's response rises. Where μ is otherwise flat, as
    within a category, a later step would read the response off it, and be far too sure.
    """
    spread_signals: dict[str, Floats]
    """The spreads of the learners that have one, by name, and their "disagreement", (n, m) each."""
    Z: Singles
    mixture: Mixture | None = None
    """These two are passed on from the learner that offers a distribution, if there is one."""


@stored("StackedMean")
@dataclass(frozen=True)
class StackedMean:
    learners: list[AnyLearner]
    """Empty if there are too few rows to hold any out; μ is then 0."""
    weights: Annotated[Floats, "learners m"]
    min_weight: float
    """What even an unused learner counts for in the disagreement."""
    to_skip: list[str]
    """The dispensable learners that were skipped, or without which the stack is as good."""

    @classmethod
    def fit(
        cls,
        raw: base.TrainingSet,
        train: base.TrainingSet,
        begin: Callable[[str], None],
        previous: Sequence[base.Learner],
    ) -> tuple[Self, StackedPrediction]:
        """Fit and stack the learners, and give the held-out μ. `begin` is told each one's name."""
        if not train.folds.usable:
            empty = cls([], np.empty((0, train.Y.shape[1])), MIN_LEARNER_WEIGHT, [])
            return empty, empty.predict(base.LearnerInputs(train.X, raw.X))
        warm = {learner.name: learner for learner in previous}
        pending = {
            kind.name: cast(base.Learner, kind).start(raw, train, warm.get(kind.name))
            for kind in LEARNERS
            if kind.name in warm or (kind.suits(train) and kind.name not in train.skipped)
        }
        fits: list[base.LearnerFit] = []
        for name, finish in pending.items():
            begin(name)
            fits.append(finish(fits))

        learners = cast(list[AnyLearner], [fit.learner for fit in fits])
        residuals = np.stack([fit.held_out.mean - train.Y for fit in fits])
        residuals *= np.sqrt(train.weights)[:, None]
        to_skip = [*train.skipped, *_useless(learners, residuals)]
        weights = _earned_weights(residuals, np.array([not each.rough for each in learners]))
        mean = cls(learners, weights, MIN_LEARNER_WEIGHT, to_skip)
        stacked = mean._stack([fit.held_out for fit in fits])
        # The trees leave out whole folds, so their prediction says next to nothing of one row.
        by_trees = fits[list(pending).index(Forest.name)].held_out.mean
        sizes = _local_sizes(train.Y - stacked.mean, by_trees)
        noise = stream(train.seed, "blur").normal(0, MEAN_JITTER * sizes)
        return mean, stacked._replace(jittered_mean=stacked.mean + noise)

    def find(self, kind: type[SomeLearner]) -> SomeLearner | None:
        return next((each for each in self.learners if type(each) is kind), None)

    def with_learner(self, new: AnyLearner) -> Self:
        """With this learner in the place of the one that has its name."""
        return replace(self, learners=[new if x.name == new.name else x for x in self.learners])

    def predict(self, inputs: base.LearnerInputs) -> StackedPrediction:
        if not self.learners:
            zeros = np.zeros((len(inputs.X), self.weights.shape[1]))
            return StackedPrediction(zeros, zeros, {}, np.empty((len(zeros), 0), np.float32))
        return self._stack([each.predict(each.own_inputs(inputs)) for each in self.learners])

    def _stack(self, predictions: Sequence[base.LearnerPrediction]) -> StackedPrediction:
        means, weights = np.array([each.mean for each in predictions]), self.weights[:, None]
        mean = (weights * means).sum(axis=0)
        signals, Z, mixture = {}, np.empty((len(mean), 0), np.float32), None
        for learner, prediction in zip(self.learners, predictions, strict=True):
            if prediction.spread is not None:
                signals[learner.name] = prediction.spread
            if prediction.Z is not None:
                Z, mixture = prediction.Z, prediction.mixture
        squares = (weights + self.min_weight) * (means - mean) ** 2
        signals["disagreement"] = np.sqrt(squares.sum(axis=0))
        return StackedPrediction(mean, mean, signals, Z, mixture)


def _useless(learners: list[AnyLearner], residuals: Floats) -> list[str]:
    """The dispensable learners that add nothing, by elimination from the last."""

    def loss(used: list[int]) -> float:
        own = residuals[used].T
        return float(sum(np.log(np.linalg.norm(r @ convex_weights(r)) + 1e-300) for r in own))

    places = list(range(len(learners)))
    tried = [k for k in reversed(places) if learners[k].dispensable]
    kept = base.backward_elimination(places, tried, loss, MIN_LEARNER_GAIN)
    return [learners[k].name for k in places if k not in kept]


def _local_sizes(residuals: Floats, level: Floats) -> Floats:
    """The median absolute residual among the rows with a like level, (n, m)."""
    sizes = np.empty(residuals.shape)
    for band in np.array_split(np.argsort(level, axis=0, kind="stable"), N_JITTER_BANDS):
        median = np.median(np.abs(np.take_along_axis(residuals, band, axis=0)), axis=0)
        np.put_along_axis(sizes, band, median, axis=0)
    return sizes


def _earned_weights(residuals: Floats, smooth: np.ndarray) -> Floats:
    """The best weights, moved towards the smooth learners' as far as the others gain little."""
    best, plain = _pooled_weights(residuals), np.zeros((len(smooth), residuals.shape[2]))
    plain[smooth] = _pooled_weights(residuals[smooth])
    errors = [np.linalg.norm(np.sum(w[:, None] * residuals, axis=0), axis=0) for w in (best, plain)]
    gain = np.log((errors[1] + 1e-300) / (errors[0] + 1e-300))
    return plain + base.earned_share(gain, residuals.shape[1]) * (best - plain)


def _pooled_weights(residuals: Floats) -> Floats:
    """For residuals (learners, n, m). With few rows, each response leans on all the responses."""
    size, n, m = residuals.shape
    relative = residuals / np.linalg.norm(residuals, axis=1).min(axis=0).clip(1e-12)
    pooled = np.linalg.qr(relative.reshape(size, -1).T, mode="r") * np.sqrt(POOLED_ROWS / (n * m))
    return np.column_stack([convex_weights(np.vstack([own, pooled])) for own in relative.T])


def convex_weights(residuals: Floats) -> Floats:
    """The w ≥ 0 with Σw = 1 that minimises ‖residuals · w‖.

    Among multiples of one such w, the least ‖Rv‖² + (Σv − 1)² rises with ‖Rw‖. So the
    non-negative least squares v, normalised, is exact.
    """
    size = np.linalg.norm(residuals, axis=0).min()
    system = np.vstack([residuals / max(size, 1e-12), np.ones(residuals.shape[1])])
    weights = nnls(system, np.append(np.zeros(len(residuals)), 1))[0]
    return weights / weights.sum()

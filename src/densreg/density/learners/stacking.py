"""The mean μ(x): the learners' predictions, stacked for each response by their held-out errors."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Annotated, NamedTuple, Self, cast, get_args

import numpy as np
from scipy.optimize import nnls

from densreg._random import stream
from densreg._typing import Floats
from densreg.density.learners.base import LearnerFit, LearnerPrediction, TrainingSet
from densreg.density.learners.kernel_ridge import KernelRidge, SeparateKernels
from densreg.density.learners.linear import ElasticNet
from densreg.density.learners.trees import BoostedTrees, Forest
from densreg.io.records import stored

AnyLearner = KernelRidge | ElasticNet | SeparateKernels | Forest | BoostedTrees
LEARNERS: tuple[type[AnyLearner], ...] = get_args(AnyLearner)
"""In the order in which they learn."""
NETWORK = "network"
DISPENSABLE = SeparateKernels.name, BoostedTrees.name, NETWORK
"""Later steps need the other learners, whatever their weights."""
MIN_LEARNER_GAIN = 0.002
"""In nats a row."""
POOLED_ROWS = 200
MIN_LEARNER_WEIGHT = 0.02
MEAN_JITTER = 0.15
"""The noise in a training row's `StackedPrediction.level`, as a share of the usual residual."""
N_JITTER_BANDS = 4


class StackedPrediction(NamedTuple):
    mean: Floats
    level: Floats
    """μ as an input to later steps. That of a training row is blurred.

    A mean that leaves a row out falls as the row's response rises. Where μ is otherwise flat, as
    within a category, a later step would read the response off it, and be far too sure.
    """
    spread_signals: dict[str, Floats]
    """The spreads of the learners that have one, by name, and their "disagreement", (n, m) each."""


@stored("Mean")
@dataclass(frozen=True)
class StackedMean:
    learners: list[AnyLearner]
    """Empty if there are too few rows to hold any out; μ is then 0."""
    weights: Annotated[Floats, "learners m"]
    """The network, if there is one, has a last row."""
    least_say: float = MIN_LEARNER_WEIGHT
    """What even an unused learner counts for in the disagreement."""
    idle: list[str] = field(default_factory=list)
    """The dispensable learners that were skipped, or without which the stack is as good."""

    @classmethod
    def learn(
        cls,
        task: TrainingSet,
        begin: Callable[[str], None],
        network: Callable[[], LearnerPrediction | None],
    ) -> tuple[Self, StackedPrediction]:
        """Fit and stack the learners, and give the held-out μ. `begin` is told each one's name.

        `network` waits for the network's held-out predictions, if there is one.
        """
        if not task.folds.usable:
            empty = cls([], np.empty((0, task.Y.shape[1])))
            return empty, empty.predict(task.X)
        fits: list[LearnerFit] = []
        for kind in LEARNERS:
            if kind.suits(task) and kind.name not in task.skipped:
                begin(kind.name)
                fits.append(kind.learn(task, fits))

        learners, held_out = [fit.learner for fit in fits], [fit.held_out for fit in fits]
        held_out += filter(None, [network()])
        residuals = np.stack([prediction.mean - task.Y for prediction in held_out])
        residuals *= np.sqrt(task.weights)[:, None]
        names = [*(learner.name for learner in learners), NETWORK][: len(held_out)]
        idle = [*task.skipped, *_idle(names, residuals)]
        mean = cls(
            cast(list[AnyLearner], learners), _pooled_weights(residuals), MIN_LEARNER_WEIGHT, idle
        )
        stacked = mean._stack(held_out)
        # The trees leave out whole folds, so their prediction says next to nothing of one row.
        by_trees = next(fit.held_out.mean for fit in fits if isinstance(fit.learner, Forest))
        sizes = _local_sizes(task.Y - stacked.mean, by_trees)
        noise = stream(task.seed, "blur").normal(0, MEAN_JITTER * sizes)
        return mean, stacked._replace(level=stacked.mean + noise)

    def predict(self, X: Floats, network: LearnerPrediction | None = None) -> StackedPrediction:
        if not self.learners:
            zeros = np.zeros((len(X), self.weights.shape[1]))
            return StackedPrediction(zeros, zeros, {})
        return self._stack([*(each.predict(X) for each in self.learners), *filter(None, [network])])

    def _stack(self, predictions: Sequence[LearnerPrediction]) -> StackedPrediction:
        means, weights = np.stack([each.mean for each in predictions]), self.weights[:, None]
        mean = np.sum(weights * means, axis=0)
        disagreement = np.sqrt(np.sum((weights + self.least_say) * (means - mean) ** 2, axis=0))
        names = [*(learner.name for learner in self.learners), NETWORK]
        signals = {
            name: each.spread
            for name, each in zip(names, predictions, strict=False)
            if each.spread is not None
        }
        return StackedPrediction(mean, mean, signals | {"disagreement": disagreement})


def _idle(names: list[str], residuals: Floats) -> list[str]:
    """The dispensable learners that add nothing, by elimination from the last."""

    def loss(used: list[str]) -> float:
        own = residuals[np.isin(names, used)].T
        return float(sum(np.log(np.linalg.norm(r @ convex_weights(r)) + 1e-300) for r in own))

    kept = names
    for name in reversed(DISPENSABLE):
        others = [each for each in kept if each != name]
        kept = others if loss(others) < loss(kept) + MIN_LEARNER_GAIN else kept
    return [name for name in names if name not in kept]


def _local_sizes(residuals: Floats, level: Floats) -> Floats:
    """The median absolute residual among the rows with a like level, (n, m)."""
    sizes = np.empty(residuals.shape)
    for band in np.array_split(np.argsort(level, axis=0, kind="stable"), N_JITTER_BANDS):
        median = np.median(np.abs(np.take_along_axis(residuals, band, axis=0)), axis=0)
        np.put_along_axis(sizes, band, median, axis=0)
    return sizes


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

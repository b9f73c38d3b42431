"""What every learner is given, and the interface that it has."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, NamedTuple, Self, TypeVar

import numpy as np
from joblib import effective_n_jobs

from densreg._threads import one_thread
from densreg._typing import Floats, Singles
from densreg.density.folds import Folds
from densreg.distributions.mixture import Mixture

WorkItem = TypeVar("WorkItem")
WorkResult = TypeVar("WorkResult")
Part = TypeVar("Part")

MIN_EFFECTIVE_ROWS = 20
ATOM_WIDTH = 0.05
"""The width of a value that all rows share, in standard deviations."""
ROUGHNESS_PRICE, CHANCE_GAIN = 0.002, 1.0
"""What smooth curves are worth, in nats a row, and what an idle part may gain, in nats in all."""


@dataclass(frozen=True)
class Workers:
    """Threads for a fit's independent parts. Each part has its own random stream."""

    pool: ThreadPoolExecutor | None = None
    """The threads besides the caller's."""

    def start(
        self, work: Callable[[WorkItem], WorkResult], items: Iterable[WorkItem]
    ) -> Callable[[], list[WorkResult]]:
        """Begin, and give a function that finishes the work and returns its results in order."""
        listed, pool = list(items), self.pool
        if pool is None:
            return lambda: [work(item) for item in listed]
        futures = [pool.submit(one_thread()(work), item) for item in listed]

        def finish() -> list[WorkResult]:
            # The caller takes what no thread has begun, so work may wait for work of its own.
            own = {k: work(listed[k]) for k in reversed(range(len(listed))) if futures[k].cancel()}
            return [own[k] if k in own else future.result() for k, future in enumerate(futures)]

        return finish

    def map(
        self, work: Callable[[WorkItem], WorkResult], items: Iterable[WorkItem]
    ) -> list[WorkResult]:
        return self.start(work, items)()

    def stop_if_abandoned(self) -> None:
        """Raises once the pool is shut down, as it is by an error, by Ctrl-C and at exit."""
        if self.pool:
            self.pool.submit(int)


@contextmanager
def workers(n_jobs: int | None) -> Iterator[Workers]:
    size = effective_n_jobs(n_jobs)
    pool = ThreadPoolExecutor(size - 1) if size > 1 else None
    try:
        yield Workers(pool)
    finally:
        if pool:
            pool.shutdown(wait=False, cancel_futures=True)


class TrainingSet(NamedTuple):
    """Training rows, their weights, and the folds in which to hold them out.

    It is *raw* while X holds the stored cells, and *encoded* once X holds the learners' inputs.
    """

    X: Floats
    Y: Floats
    weights: Floats
    folds: Folds
    seed: int
    kinds: Sequence[str] = ()
    """What each raw column holds. Without them, all are numbers."""
    workers: Workers = Workers()
    skipped: tuple[str, ...] = ()
    """The names of learners that are not worth fitting."""

    def of_rows(self, rows: np.ndarray) -> Self:
        X, Y, weights = self.X[rows], self.Y[rows], self.weights[rows]
        return self._replace(X=X, Y=Y, weights=weights, folds=self.folds[rows])

    def average(self, values: Floats) -> Floats:
        """The weighted mean over the rows."""
        return np.average(values, axis=0, weights=self.weights)


class LearnerInputs(NamedTuple):
    """New rows as the shared encoder gives them, and as it was given them."""

    X: Floats
    cells: Floats
    calendar: Floats | None = None


class LearnerPrediction(NamedTuple):
    """A learner's means, (n, m), and whatever else it offers to the later steps."""

    mean: Floats
    spread: Floats | None = None
    mixture: Mixture | None = None
    Z: Singles | None = None
    """The inputs from which it can make its mixture again."""


class LearnerFit(NamedTuple):
    learner: "Learner"
    held_out: LearnerPrediction
    """Each training row's prediction by a fit that did not see it."""


PendingFit = Callable[[Sequence[LearnerFit]], LearnerFit]
"""It finishes a fit, given the fits of the learners before it."""


class Learner(ABC):
    """A subclass is a stored dataclass, and is named in `stacking.AnyLearner`."""

    name: ClassVar[str]
    """Saved models know the learner's spread by it."""
    dispensable: ClassVar[bool] = False
    """Whether a stream may skip it. Later steps need the others, whatever their weights."""
    rough: ClassVar[bool] = False
    """Whether its mean jumps as an input moves."""

    @classmethod
    def suits(cls, train: TrainingSet) -> bool:
        return True

    @classmethod
    def start(cls, raw: TrainingSet, train: TrainingSet, previous: Any) -> PendingFit:
        """A slow learner may begin now on other threads, and carry on from a `previous` fit."""
        return partial(cls.fit, train)

    @classmethod
    @abstractmethod
    def fit(cls, train: TrainingSet, earlier: Sequence[LearnerFit] = ()) -> LearnerFit:
        """Fit to encoded rows. The `earlier` learners' fits may save it work."""

    def own_inputs(self, inputs: LearnerInputs) -> np.ndarray:
        """What `predict` takes."""
        return inputs.X

    @abstractmethod
    def predict(self, X: np.ndarray) -> LearnerPrediction: ...


def steadied(weights: Floats, n_effective: float | None = None) -> Floats:
    """Weights that sum to about their effective number, which by default is Kish's.

    A few heavy rows cannot tell a distribution, so all rows make up their number.
    """
    shares = weights / weights.sum()
    lacking = max(min(MIN_EFFECTIVE_ROWS, len(shares) / 2) - 1 / (shares @ shares), 0)
    return (n_effective or 1 / (shares @ shares)) * shares + lacking / len(shares)


def backward_elimination(
    parts: list[Part], tried: Iterable[Part], loss: Callable[[list[Part]], float], min_gain: float
) -> list[Part]:
    """The parts that are left after dropping, in turn, each tried one that gains too little."""
    kept, current = parts, loss(parts)
    for part in tried:
        others = [each for each in kept if each != part]
        if (without := loss(others)) < current + min_gain:
            kept, current = others, without
    return kept


def earned_share(gain: Floats | float, n_rows: float) -> Floats:
    """The share to keep of rough parts that gain this much: 0 at their price, and 1 at twice it."""
    return np.clip(gain / (ROUGHNESS_PRICE + CHANCE_GAIN / n_rows) - 1, 0, 1)


def resolution(values: Floats) -> Floats:
    """For each standardised column, the least standard deviation that a density should have.

    A value recorded in steps of w stands for a uniform error of w/√12. One value that many rows
    share, such as a zero, gets a width in proportion to their share.
    """
    least = np.full(values.shape[1], 1e-5)
    for t, column in enumerate(values.T):
        distinct, level, counts = np.unique(column, return_inverse=True, return_counts=True)
        steps = np.diff(distinct)
        if len(steps):
            nearest = np.minimum(np.append(steps, np.inf), np.append(np.inf, steps))
            step = np.median(np.where(counts > 1, nearest, 0)[level])
            least[t] = max(least[t], min(step / np.sqrt(12), 0.5))
        least[t] = max(least[t], ATOM_WIDTH * (counts.max() - 1) / len(column))
    return least

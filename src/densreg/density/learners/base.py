"""What every learner is given, and the interface that it has."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Self, TypeVar

import numpy as np
from joblib import effective_n_jobs

from densreg._typing import Floats
from densreg.density.folds import Folds

WorkItem = TypeVar("Item")
WorkResult = TypeVar("Result")


@dataclass(frozen=True)
class Workers:
    pool: ThreadPoolExecutor | None = None
    """The threads besides the caller's."""

    def start(
        self, work: Callable[[WorkItem], WorkResult], items: Iterable[WorkItem]
    ) -> Callable[[], list[WorkResult]]:
        """Begin, and give a function that finishes the work and returns its results in order."""
        listed, pool = list(items), self.pool
        if pool is None:
            return lambda: [work(item) for item in listed]
        futures = [pool.submit(work, item) for item in listed]

        def finish() -> list[WorkResult]:
            # The caller takes what no thread has begun, so work may wait for work of its own.
            own = {k: work(listed[k]) for k in reversed(range(len(listed))) if futures[k].cancel()}
            return [own[k] if k in own else future.result() for k, future in enumerate(futures)]

        return finish

    def map(
        self, work: Callable[[WorkItem], WorkResult], items: Iterable[WorkItem]
    ) -> list[WorkResult]:
        return self.start(work, items)()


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
    """Standardised training rows, their weights, and the folds in which to hold them out."""

    X: Floats
    Y: Floats
    weights: Floats
    folds: Folds
    seed: int
    workers: Workers = Workers()
    skipped: tuple[str, ...] = ()
    """The names of learners that are not worth fitting."""

    def of_rows(self, rows: np.ndarray) -> Self:
        X, Y, weights = self.X[rows], self.Y[rows], self.weights[rows]
        return self._replace(X=X, Y=Y, weights=weights, folds=self.folds[rows])

    def average(self, values: Floats) -> Floats:
        """The weighted mean over the rows."""
        return np.average(values, axis=0, weights=self.weights)


class LearnerPrediction(NamedTuple):
    """A learner's means, (n, m), and its own measure of their spread, if it has one."""

    mean: Floats
    spread: Floats | None = None


class LearnerFit(NamedTuple):
    learner: "Learner"
    held_out: LearnerPrediction
    """Each training row's prediction by a fit that did not see it."""


class Learner(ABC):
    """A subclass is a stored dataclass, and is named in `mean.AnyLearner`."""

    name: ClassVar[str]
    """Saved models know the learner's spread by it."""

    @classmethod
    def suits(cls, task: TrainingSet) -> bool:
        return True

    @classmethod
    @abstractmethod
    def learn(cls, task: TrainingSet, earlier: Sequence[LearnerFit] = ()) -> LearnerFit:
        """Fit to the task. The `earlier` learners' fits may save it work."""

    @abstractmethod
    def predict(self, X: Floats) -> LearnerPrediction: ...


ATOM_WIDTH = 0.05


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

"""The interface that every learner of the mean has."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar, NamedTuple, Self

import numpy as np

from densreg._typing import Floats
from densreg.density.folds import Folds
from densreg.density.workers import Workers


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

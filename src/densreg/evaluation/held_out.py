"""Scoring a fitted model on rows whose responses are known."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce
from operator import add
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.utils import _safe_indexing

from densreg._typing import Floats, Ints, Table
from densreg.distributions.base import LARGEST_EXPLICIT
from densreg.estimators.base import DistributionRegressor
from densreg.estimators.findings import warn_of_empty_responses
from densreg.estimators.validation import responses
from densreg.evaluation.result import Evaluation, scored

MOST_PREDICTED = 2048


def evaluate(model: DistributionRegressor, X: Table, y: Table) -> Evaluation:
    """Score a fitted model on rows that it has not learnt.

    A row with an empty response is left out, with a warning.

    Returns
    -------
    Evaluation
        With the joint `log_score`, a `table` of each response's scores, and `plot()`.
    """
    rows = Observations.of(model, X, y)
    rows.check_columns(model)
    rows.require_responses(0)
    return reduce(add, rows.evaluations(model, 0, len(rows)))


def rows_at_once(model: DistributionRegressor) -> int:
    """So many rows' predictions are worked out once, however many questions follow."""
    return max(1, min(MOST_PREDICTED, LARGEST_EXPLICIT // 2 // model.describe().row_size))


@dataclass(frozen=True)
class Observations:
    """A user's X and y, which reach the model as they were given, some rows at a time."""

    X: Table
    y: Table
    Y: Floats
    """y as numbers, (n, m)."""
    index: pd.Index

    @classmethod
    def of(cls, model: Any, X: Table, y: Table) -> Self:
        if not isinstance(model, DistributionRegressor):
            raise TypeError(
                f"Expected a densreg estimator, not {type(model).__name__}. To score another "
                "model's predictive distributions, pass them to row_scores."
            )
        index = X.index if isinstance(X, pd.DataFrame) else pd.RangeIndex(len(X))
        return cls(X, y, responses(y, len(index), type(model).__name__, empty=True), index)

    def __len__(self) -> int:
        return len(self.index)

    def check_columns(self, model: DistributionRegressor) -> None:
        """Refuse a bad cell before any work is done, and by its row in the whole table."""
        model._inputs(self.X)
        model._responses(self.y, len(self), empty=True)

    def require_responses(self, start: int) -> None:
        """Refuse a table with nothing to score from this row on, and warn of empty responses."""
        if not len(self.whole(start, len(self))):
            raise ValueError("Every row to score has an empty response (NaN).")
        warn_of_empty_responses(len(self) - len(self.whole(0, len(self))), len(self))

    def whole(self, start: int, stop: int) -> Ints:
        """The positions of the rows in this range that have every response."""
        return start + np.flatnonzero(~np.isnan(self.Y[start:stop]).any(axis=1))

    def inputs(self, rows: Ints) -> Table:
        return _safe_indexing(self.X, rows)

    def pair(self, rows: Ints) -> tuple[Table, Table]:
        return self.inputs(rows), _safe_indexing(self.y, rows)

    def evaluations(
        self, model: DistributionRegressor, start: int, stop: int
    ) -> Iterator[Evaluation]:
        """Evaluate a range of rows, in bounded memory. Each range gets draws of its own."""
        size = rows_at_once(model)
        for first in range(start, stop, size):
            if len(rows := self.whole(first, min(first + size, stop))):
                dist = model.predict_dist(self.inputs(rows))
                yield scored(dist, self.Y[rows], self.index[rows], seed=start)

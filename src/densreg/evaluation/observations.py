"""A user's X and y, checked once and then given to a model some rows at a time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.utils import _safe_indexing
from sklearn.utils.validation import has_fit_parameter

from densreg._arrays import slices
from densreg._typing import Floats, Ints, TableLike
from densreg.distributions.base import MAX_EXPLICIT_SIZE, Distribution
from densreg.errors import DataWarning, warn_caller
from densreg.estimators.base import DistributionRegressor
from densreg.estimators.schema import group_hashes, row_weights
from densreg.estimators.validation import (
    check_row_order,
    one_for_each_row,
    responses,
    warn_of_empty_responses,
)
from densreg.evaluation.result import Evaluation, scored

MAX_PREDICTED_ROWS = 2048


class ImpossibleValues(DataWarning):
    """A value that its response's type rules out."""


def check_estimator(model: Any) -> None:
    if not isinstance(model, DistributionRegressor):
        raise TypeError(
            f"Expected a densreg estimator, not {type(model).__name__}. To score another "
            "model's predictive distributions, pass them to row_scores."
        )


def rows_at_once(model: DistributionRegressor) -> int:
    """So many rows' predictions are worked out once, however many questions follow."""
    return max(1, min(MAX_PREDICTED_ROWS, MAX_EXPLICIT_SIZE // 2 // model.describe().row_size))


@dataclass(frozen=True)
class Observations:
    """They reach the model as they were given."""

    X: TableLike
    y: TableLike
    Y: Floats
    """y as numbers, (n, m)."""
    index: pd.Index
    counted: np.ndarray
    """Marks the rows whose weight is not 0."""
    metadata: dict[str, pd.Series]
    """`sample_weight` and `groups`, if they were given."""

    @classmethod
    def of(
        cls,
        model: Any,
        X: TableLike,
        y: TableLike,
        sample_weight: TableLike = None,
        groups: TableLike = None,
    ) -> Self:
        check_estimator(model)
        index = X.index if isinstance(X, pd.DataFrame) else pd.RangeIndex(len(X))
        name, n = type(model).__name__, len(index)
        Y, metadata = responses(y, n, name, empty=True), {}
        for key, values in ("sample_weight", sample_weight), ("groups", groups):
            if values is not None:
                if not has_fit_parameter(model, key):
                    raise TypeError(
                        f"{name} takes no {key}. Leave it out, or use DensityRegressor."
                    )
                metadata[key] = one_for_each_row(values, key, n)
        check_row_order(X, y, sample_weight, groups)
        group_hashes(groups, n)  # a gap is refused before any row is learnt
        return cls(X, y, Y, index, row_weights(sample_weight, n) > 0, metadata)

    @classmethod
    def checked(cls, model: DistributionRegressor, X: TableLike, y: TableLike) -> Self:
        """Rows to judge a fitted model on, with the errors and warnings that they call for."""
        rows = cls.of(model, X, y)
        rows.check_columns(model)
        rows.require_responses(0)
        rows.warn_of_impossible(model, rows.answered(0, len(rows)))
        return rows

    def __len__(self) -> int:
        return len(self.index)

    def check_columns(self, model: DistributionRegressor) -> None:
        """Refuse a bad cell before any work is done, and by its row in the whole table."""
        model._inputs(self.X)
        model._responses(self.y, len(self), empty=True)

    def require_responses(self, start: int) -> None:
        """Refuse a table with nothing to score from this row on, and warn of empty rows."""
        if not len(self.answered(start, len(self))):
            raise ValueError(f"Every row to score has {self.lack}.")
        n_counted = int(self.counted.sum())
        n_empty = n_counted - len(self.answered(0, len(self)))
        warn_of_empty_responses(n_empty, n_counted, self.Y.shape[1])

    @property
    def lack(self) -> str:
        """Why a row may be left out."""
        return "an empty response" + (" (NaN)" if self.counted.all() else " or the weight 0")

    def answered(self, start: int, stop: int, *, wholly: bool = False) -> Ints:
        """The positions of the rows in this range that have a weight, and a response or all."""
        there = ~np.isnan(self.Y[start:stop])
        filled = there.all(axis=1) if wholly else there.any(axis=1)
        return start + np.flatnonzero(filled & self.counted[start:stop])

    def warn_of_impossible(self, model: DistributionRegressor, rows: Ints) -> bool:
        """Name the first value of these rows that its type rules out, and say if there is one."""
        for name, kind in model.describe().target_types.items():
            y = self.Y[rows, model.response_names_.index(name)]
            if len(found := np.flatnonzero(kind.excludes(y))):
                more = f", as are {len(found) - 1:,} more" * (len(found) > 1)
                remedy = " If that is wrong, declare its type in target_types."
                message = (
                    f"The value {y[found[0]]:.15g} of {name!r} in row {rows[found[0]]} is "
                    f"impossible to the model{more}, so the log score may be -inf. The response "
                    f"was {'declared' if kind.declared else 'inferred'} to be {kind.requirement}."
                )
                warn_caller(ImpossibleValues(message + remedy * (not kind.declared)))
                return True
        return False

    def inputs(self, rows: Ints) -> TableLike:
        return _safe_indexing(self.X, rows)

    def teach(self, learn: Callable[..., Any], rows: Ints) -> Any:
        """Call a model's `fit` or `partial_fit` with these rows."""
        metadata = {key: values.iloc[rows].to_numpy() for key, values in self.metadata.items()}
        return learn(self.inputs(rows), _safe_indexing(self.y, rows), **metadata)

    def evaluations(
        self, model: DistributionRegressor, start: int, stop: int
    ) -> Iterator[Evaluation]:
        """Evaluate a range of rows, in bounded memory. Each range gets draws of its own."""
        for rows, dist in self.predictions(model, start, stop):
            yield scored(dist, self.Y[rows], self.index[rows], seed=start)

    def predictions(
        self, model: DistributionRegressor, start: int, stop: int
    ) -> Iterator[tuple[Ints, Distribution]]:
        for block in slices(stop, rows_at_once(model), start):
            if len(rows := self.answered(block.start, block.stop)):
                yield rows, model.predict_dist(self.inputs(rows))

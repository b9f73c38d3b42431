"""Scoring a fitted model on rows whose responses are known."""

from collections import defaultdict
from functools import reduce
from operator import add
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from densreg._typing import TableLike
from densreg.estimators.base import DistributionRegressor
from densreg.evaluation.grouping import groups_of
from densreg.evaluation.groups import GroupedEvaluation
from densreg.evaluation.observations import (
    Observations,
)
from densreg.evaluation.result import Evaluation, scored


@overload
def evaluate(
    model: DistributionRegressor, X: TableLike, y: TableLike, by: None = None
) -> Evaluation: ...
@overload
def evaluate(
    model: DistributionRegressor, X: TableLike, y: TableLike, by: str | int | ArrayLike
) -> GroupedEvaluation: ...
def evaluate(
    model: DistributionRegressor, X: TableLike, y: TableLike, by: Any = None
) -> Evaluation | GroupedEvaluation:
    """Score a fitted model on rows that it has not learnt.

    A row is scored on the responses that it has. One with none is left out, with a warning.

    Parameters
    ----------
    by : a column of X, or a label for each row, optional
        Score each group of rows apart. Numbers or dates with more than 12 values are cut into
        five bins, unless they are a pandas category.

    Returns
    -------
    Evaluation or GroupedEvaluation
        With the joint `log_score`, a `table` of each response's scores, and `plot()`.
    """
    rows = Observations.checked(model, X, y)
    if by is None:
        return reduce(add, rows.evaluations(model, 0, len(rows)))
    groups = groups_of(by, X).cat
    codes, found = groups.codes.to_numpy(), defaultdict[int, Any](int)
    for chunk, dist in rows.predictions(model, 0, len(rows)):
        for code in np.unique(codes[chunk]):
            inside = codes[chunk] == code
            members = chunk[inside]
            found[code] += scored(
                dist[inside], rows.Y[members], rows.index[members], int(members[0])
            )
    labels = groups.categories.tolist()
    return GroupedEvaluation({labels[code]: found[code] for code in sorted(found)})

"""Scoring rows in their order, each before the model learns it (prequential evaluation)."""

from collections.abc import Iterator
from functools import reduce
from numbers import Real
from operator import add
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.utils import get_tags

from densreg._typing import TableLike
from densreg.errors import DataWarning, warn_caller
from densreg.estimators.base import DistributionRegressor
from densreg.estimators.settings import check_count
from densreg.estimators.target_types import refuse_excluded
from densreg.evaluation.observations import Observations, rows_at_once
from densreg.evaluation.result import Evaluation

SCORED_SHARE, MAX_SCORED_ROWS = 0.02, 1000
"""Rows are scored together in batches of this share of the rows that the model remembers."""


def score_then_learn(
    model: DistributionRegressor,
    X: TableLike,
    y: TableLike,
    skip_below: float | None = None,
    *,
    sample_weight: TableLike = None,
    groups: TableLike = None,
) -> pd.DataFrame:
    """Teach a fitted model more rows, in place, and say how surprising each was beforehand.

    Rows are scored in batches of 2% of those that the model has learnt, or of its half-life, and
    of 1,000 at most. Each batch is learnt before the next is scored.

    Parameters
    ----------
    skip_below : float, optional
        Do not learn a row whose p-value is below this. A value that its declared type rules out
        is then skipped too, with a p-value of 0; otherwise it is refused.
    sample_weight, groups : optional
        A value for each row, for the model's `partial_fit`.

    Returns
    -------
    data frame, indexed like X
        `log_density`, `pvalue` and `learnt`. A row is scored on the responses that it has, though
        the paper's model learns it only if it has them all. A row with none, or with the weight 0,
        has NaN for both scores, and is not learnt.
    """
    rows = Observations.of(model, X, y, sample_weight, groups)
    if not hasattr(model, "partial_fit"):
        raise TypeError(
            f"This {type(model).__name__} cannot learn more rows, as it has no partial_fit. Use "
            "backtest, which fits it again."
        )
    rows.check_columns(model)
    if skip_below is None:
        _refuse_impossible(model, rows, "set skip_below to skip such rows")
    elif not (isinstance(skip_below, Real) and 0 < skip_below < 1):
        raise ValueError(f"skip_below must be a p-value such as 0.001, not {skip_below!r}.")

    log_density, pvalue = np.full((2, len(rows)), np.nan)
    learnt, ruled_out, warned = np.zeros(len(rows), bool), _ruled_out(model, rows), False
    wholly = not model.describe().takes_partial_rows
    for start, stop in _batches(model, len(rows)):
        if len(batch := rows.answered(start, stop)):
            warned = warned or rows.warn_of_impossible(model, batch[~ruled_out[batch]])
            dist, Y = model.predict_dist(rows.inputs(batch)), rows.Y[batch]
            log_density[batch] = np.where(ruled_out[batch], -np.inf, dist.logpdf(Y))
            pvalue[batch] = np.where(log_density[batch] > -np.inf, dist.pvalue(Y), 0)
            usable = rows.answered(start, stop, wholly=wholly)
            if len(accepted := usable[pvalue[usable] >= (skip_below or 0)]):
                rows.teach(model.partial_fit, accepted)
                learnt[accepted] = True
    scores = {"log_density": log_density, "pvalue": pvalue, "learnt": learnt}
    return pd.DataFrame(scores, index=rows.index)


def _ruled_out(model: DistributionRegressor, rows: Observations) -> np.ndarray:
    """Mark the rows that have a value against a declared type."""
    marks = np.zeros(len(rows), bool)
    for t, kind in enumerate(model.describe().target_types.values()):
        marks |= kind.excludes(rows.Y[:, t]) & kind.declared
    return marks


def _refuse_impossible(model: DistributionRegressor, rows: Observations, remedy: str) -> None:
    """`partial_fit` would refuse such a value too, but only after learning the rows before it."""
    if types := model.describe().target_types:
        Y = np.where(rows.counted[:, None], rows.Y, np.nan)
        refuse_excluded(list(types.values()), Y, list(types), remedy)


def _batches(model: Any, n_rows: int) -> Iterator[tuple[int, int]]:
    """Ranges of rows that grow as the model learns. None crosses a multiple of MAX_SCORED_ROWS."""
    start = 0
    while start < n_rows:
        remembered = min(model.n_samples_seen_, model.describe().half_life or np.inf)
        size = min(int(SCORED_SHARE * remembered), MAX_SCORED_ROWS - start % MAX_SCORED_ROWS)
        stop = start + max(1, min(size, rows_at_once(model)))
        yield start, stop
        start = stop


def backtest(
    estimator: DistributionRegressor,
    X: TableLike,
    y: TableLike,
    start: int,
    step: int,
    *,
    sample_weight: TableLike = None,
    groups: TableLike = None,
) -> Evaluation:
    """Replay a table in its order, to see how well each stretch is predicted from those before it.

    A clone of `estimator` is fitted to the first `start` rows. It then scores the next `step`
    rows, learns them, and so on to the end. An estimator without `partial_fit` is fitted again,
    to all the rows so far. A row is scored on the responses that it has, though the paper's model
    learns it only if it has them all. A row with none keeps its place, but is left out.

    `sample_weight` and `groups` are passed on to the learning. The scores count all rows alike,
    except that one of weight 0 is left out too.

    Returns
    -------
    Evaluation
        Of all the rows after the first `start`.
    """
    rows = Observations.of(estimator, X, y, sample_weight, groups)
    check_count("start", start, 1)
    check_count("step", step, 1)
    if start >= len(rows):
        raise ValueError(f"start={start} leaves none of the {len(rows):,} rows to score.")
    wholly = not get_tags(estimator).input_tags.allow_nan
    if not len(first := rows.answered(0, start, wholly=wholly)):
        raise ValueError(f"The first {start:,} rows all have {rows.lack}. Raise start.")
    rows.require_responses(start)
    n_usable = len(rows.answered(0, len(rows), wholly=wholly))
    if n_partial := len(rows.answered(0, len(rows))) - n_usable:
        count = f"{n_partial:,} of {len(rows):,} rows"
        warn_caller(DataWarning(f"{count} have an empty response, which this model cannot learn."))
    model = rows.teach(clone(estimator).fit, first)
    rows.check_columns(model)
    _refuse_impossible(model, rows, "declare another type")
    return reduce(add, _replay(model, rows, start, step))


def _replay(model: Any, rows: Observations, start: int, step: int) -> Iterator[Evaluation]:
    wholly = not model.describe().takes_partial_rows
    for first in range(start, len(rows), step):
        stop = min(first + step, len(rows))
        rows.warn_of_impossible(model, rows.answered(first, stop))
        yield from rows.evaluations(model, first, stop)
        if stop < len(rows) and len(new := rows.answered(first, stop, wholly=wholly)):
            if hasattr(model, "partial_fit"):
                rows.teach(model.partial_fit, new)
            else:
                rows.teach(model.fit, rows.answered(0, stop, wholly=wholly))

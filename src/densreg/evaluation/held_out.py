"""Scoring a model on rows that it has not learnt.

`evaluate` scores them all at once or by group. `score_then_learn` and `backtest` score them in
their order, each before the model learns it (prequential evaluation).
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from numbers import Real
from operator import add
from typing import Any, Self, overload

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import clone
from sklearn.utils import _safe_indexing, get_tags
from sklearn.utils.validation import has_fit_parameter

from densreg._arrays import slices
from densreg._responses import ResponseCells, is_numeric, warn_of_censored
from densreg._typing import Floats, Ints, TableLike
from densreg.distributions.base import MAX_EXPLICIT_SIZE, Distribution
from densreg.errors import DataWarning, warn_caller
from densreg.estimators.base import DistributionRegressor
from densreg.estimators.schema import group_hashes, row_weights
from densreg.estimators.settings import check_count
from densreg.estimators.target_types import excluded_cells, refuse_excluded
from densreg.estimators.validation import (
    as_pandas,
    check_order_of,
    check_row_order,
    one_for_each_row,
    refuse_censored,
    response_cells,
    warn_of_empty_responses,
)
from densreg.evaluation.result import Backtest, Evaluation, GroupedEvaluation, ScoredRows

MAX_PREDICTED_ROWS = 2048
MAX_EVALUATED_GROUPS = 500
EMPTY_GROUP = "(empty)"
_MAX_UNBINNED_VALUES, _N_GROUP_BINS = 12, 5
SCORED_SHARE, MAX_SCORED_ROWS = 0.02, 1000
"""Rows are scored together in batches of this share of the rows that the model remembers."""
_LEFT_OUT = "RMSE, CRPS and coverage", "The log score takes them by their probability."


class ImpossibleValues(DataWarning):
    """A value that its response's declared type rules out."""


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
    """A user's X and y, checked once and then given to a model as they are, some rows at a time."""

    X: TableLike
    y: TableLike
    cells: ResponseCells
    index: pd.Index
    weights: Floats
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
        X, y = as_pandas(X), as_pandas(y)
        index = X.index if isinstance(X, pd.DataFrame) else pd.RangeIndex(len(X))
        name, n = type(model).__name__, len(index)
        if model.__sklearn_is_fitted__():
            cells = model._response_cells(y, n)
        else:  # its words have no order yet, so this says only which cells are empty
            cells = response_cells(
                y if is_numeric(y) else np.where(pd.isna(np.asarray(y, object)), np.nan, 0), n, name
            )
        metadata = {
            key: one_for_each_row(values, key, n)
            for key, values in (("sample_weight", sample_weight), ("groups", groups))
            if values is not None
        }
        check_row_order(X, y, sample_weight, groups)
        group_hashes(groups, n)  # a gap is refused before any row is learnt
        return cls(X, y, cells, index, row_weights(sample_weight, n), metadata)

    @classmethod
    def to_learn(cls, model: Any, X: TableLike, y: TableLike, **metadata: TableLike) -> Self:
        """Rows whose weights and groups the model must take."""
        rows = cls.of(model, X, y, **metadata)
        for key in rows.metadata:
            if not has_fit_parameter(model, key):
                name = type(model).__name__
                raise TypeError(f"{name} takes no {key}. Leave it out, or use DensityRegressor.")
        return rows

    @classmethod
    def checked(
        cls, model: DistributionRegressor, X: TableLike, y: TableLike, **metadata: TableLike
    ) -> Self:
        """Rows to judge a fitted model on, with the errors and warnings that they call for."""
        rows = cls.of(model, X, y, **metadata)
        rows.check_columns(model)
        rows.require_responses(0)
        rows.warn_of_impossible(model, rows.answered(0, len(rows)))
        return rows

    def __len__(self) -> int:
        return len(self.index)

    @cached_property
    def counted(self) -> np.ndarray:
        return self.weights > 0

    @cached_property
    def Y(self) -> Floats:
        """y as numbers, (n, m), with a finite end for a censored cell."""
        return self.cells.values

    def check_columns(self, model: DistributionRegressor) -> None:
        """Refuse a bad cell before any work is done, and by its row in the whole table."""
        model._inputs(self.X)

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

    def warn_of_impossible(self, model: DistributionRegressor, rows: Ints) -> None:
        """Name the first value of these rows that a declared type rules out."""
        for t, (name, kind) in enumerate(model.describe().target_types.items()):
            if len(found := rows[kind.excludes_cells(self.cells[rows, t])]):
                more = f", as are {len(found) - 1:,} more" * (len(found) > 1)
                message = (
                    f"The value {self.cells.text(found[0], t)} of {name!r} in row {found[0]} is "
                    f"impossible to the model{more}, so the log score may be -inf. The response "
                    f"was declared to be {kind.requirement}."
                )
                warn_caller(ImpossibleValues(message))
                return

    def inputs(self, rows: Ints) -> TableLike:
        return _safe_indexing(self.X, rows)

    def teach(self, learn: Callable[..., Any], rows: Ints) -> Any:
        """Call a model's `fit` or `partial_fit` with these rows."""
        metadata = {key: values.iloc[rows].to_numpy() for key, values in self.metadata.items()}
        return learn(self.inputs(rows), _safe_indexing(self.y, rows), **metadata)

    def scored(self, dist: Distribution, rows: Ints, seed: int) -> ScoredRows:
        return ScoredRows.of(dist, self.cells[rows], self.index[rows], seed)

    def predictions(
        self, model: DistributionRegressor, start: int, stop: int
    ) -> Iterator[tuple[Ints, Distribution]]:
        """Those of a range of rows, in bounded memory."""
        for block in slices(stop, rows_at_once(model), start):
            if len(rows := self.answered(block.start, block.stop)):
                yield rows, model.predict_dist(self.inputs(rows))


@overload
def evaluate(
    model: DistributionRegressor,
    X: TableLike,
    y: TableLike,
    by: None = None,
    *,
    sample_weight: TableLike = None,
) -> Evaluation: ...
@overload
def evaluate(
    model: DistributionRegressor,
    X: TableLike,
    y: TableLike,
    by: str | int | ArrayLike,
    *,
    sample_weight: TableLike = None,
) -> GroupedEvaluation: ...
def evaluate(
    model: DistributionRegressor,
    X: TableLike,
    y: TableLike,
    by: Any = None,
    *,
    sample_weight: TableLike = None,
) -> Evaluation | GroupedEvaluation:
    """Score a fitted model on rows that it has not learnt.

    A row is scored on the responses that it has. One with none is left out, with a warning.
    A censored value enters only the log score and the calibration, by its probability.

    Parameters
    ----------
    by : a column of X, or a label for each row, optional
        Score each group of rows apart. Numbers or dates with more than 12 values are cut into
        five bins, unless they are a pandas category.
    sample_weight : a number for each row, optional
        Every score is then a weighted mean, and a row of weight 0 is left out.

    Returns
    -------
    Evaluation or GroupedEvaluation
        With the joint `log_score`, a `table` of each response's scores, and `plot()`.
    """
    rows = Observations.checked(model, X, y, sample_weight=sample_weight)
    warn_of_censored(rows.cells[rows.counted], *_LEFT_OUT)
    if by is None:
        blocks = rows.predictions(model, 0, len(rows))
        return reduce(
            add, (rows.scored(dist, own, 0).evaluation(rows.weights[own]) for own, dist in blocks)
        )
    groups = groups_of(as_pandas(by), rows.X).cat
    codes, found = groups.codes.to_numpy(), defaultdict[int, Any](int)
    for chunk, dist in rows.predictions(model, 0, len(rows)):
        for code in np.unique(codes[chunk]):
            inside = codes[chunk] == code
            members = chunk[inside]
            scored = rows.scored(dist[inside], members, int(members[0]))
            found[code] += scored.evaluation(rows.weights[members])
    labels = groups.categories.tolist()
    return GroupedEvaluation({labels[code]: found[code] for code in sorted(found)})


def groups_of(by: Any, X: TableLike) -> pd.Series:
    """Each row's group, as a categorical series. Numbers or dates with many values are binned."""
    if isinstance(by, Hashable) and not isinstance(by, tuple | range):
        frame = pd.DataFrame(X)
        if by not in frame.columns:
            raise ValueError(
                f"by={by!r} is no column of X, which has {list(frame.columns)}. Name one of them, "
                "or give a label for each row."
            )
        by = frame[by]
    check_order_of("by", by, X)
    labels = one_for_each_row(pd.Series(by) if isinstance(by, pd.Categorical) else by, "by", len(X))
    if labels.dtype.kind in "iufmM" and labels.nunique() > _MAX_UNBINNED_VALUES:
        labels = _binned(labels)
    elif labels.dtype.kind == "f" and (labels.dropna() % 1 == 0).all():
        labels = labels.convert_dtypes()
    groups = labels.astype("category")
    if groups.nunique() > MAX_EVALUATED_GROUPS:
        raise ValueError(
            f"There are {groups.nunique():,} groups, and at most {MAX_EVALUATED_GROUPS} can be "
            "evaluated. Group the rows by something coarser."
        )
    if groups.isna().any():
        groups = groups.cat.set_categories([*dict.fromkeys([*groups.cat.categories, EMPTY_GROUP])])
        groups = groups.fillna(EMPTY_GROUP)
    return groups


def _binned(values: pd.Series) -> pd.Series:
    """Bins of about equally many rows, named by their ends. Equal values share a bin."""
    bins = (values.rank(method="min") - 1) * _N_GROUP_BINS // values.count()
    ends = values.groupby(bins.to_numpy(float, na_value=np.nan)).agg(["min", "max"])
    if values.dtype.kind == "M":
        forms = ["%Y-%m-%d", "%Y-%m-%d %H:%M", ""]
    else:
        forms = [f",.{digits}g" for digits in range(4, 18)] if values.dtype.kind == "f" else [""]
    for form in forms:  # the first that tells the ends apart
        written = ends.map(lambda end, f=form: format(end, f))
        if written.stack().nunique() == ends.stack().nunique():
            break
    names = [" to ".join(dict.fromkeys(pair)) for pair in written.to_numpy()]
    codes = ends.index.get_indexer(bins.to_numpy(float, na_value=np.nan))
    return pd.Series(pd.Categorical.from_codes(codes, names), values.index, name=values.name)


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
    rows = Observations.to_learn(model, X, y, sample_weight=sample_weight, groups=groups)
    if not hasattr(model, "partial_fit"):
        raise TypeError(
            f"This {type(model).__name__} cannot learn more rows, as it has no partial_fit. Use "
            "backtest, which fits it again."
        )
    rows.check_columns(model)
    _refuse_unlearnable(model, rows)
    if skip_below is None:
        _refuse_impossible(model, rows, "set skip_below to skip such rows")
    elif not (isinstance(skip_below, Real) and 0 < skip_below < 1):
        raise ValueError(f"skip_below must be a p-value such as 0.001, not {skip_below!r}.")

    log_density, pvalue = np.full((2, len(rows)), np.nan)
    learnt = np.zeros(len(rows), bool)
    excluded = excluded_cells(model.describe().target_types, rows.cells)
    wholly = not model.describe().takes_partial_rows
    for start, stop in _batches(model, len(rows)):
        if len(batch := rows.answered(start, stop)):
            dist, Y = model.predict_dist(rows.inputs(batch)), rows.cells[batch]
            log_density[batch] = np.where(excluded[batch].any(axis=1), -np.inf, dist.logpdf(Y))
            pvalue[batch] = np.where(log_density[batch] > -np.inf, dist.pvalue(Y), 0)
            usable = rows.answered(start, stop, wholly=wholly)
            if len(accepted := usable[pvalue[usable] >= (skip_below or 0)]):
                rows.teach(model.partial_fit, accepted)
                learnt[accepted] = True
    scores = {"log_density": log_density, "pvalue": pvalue, "learnt": learnt}
    return pd.DataFrame(scores, index=rows.index)


def _refuse_impossible(model: DistributionRegressor, rows: Observations, remedy: str) -> None:
    """`partial_fit` would refuse such a value too, but only after learning the rows before it."""
    cells = rows.cells.only(rows.counted[:, None])
    refuse_excluded(model.describe().target_types, cells, remedy, rows.y)


def _refuse_unlearnable(model: DistributionRegressor, rows: Observations) -> None:
    if not model.describe().takes_censored:
        refuse_censored(rows.cells, rows.y, type(model).__name__)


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
) -> Backtest:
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
        Of all the rows after the first `start`. Its `rows` has a line for each of their forecasts.
    """
    check_estimator(estimator)
    estimator = clone(estimator)  # what it has learnt must not decide how y is read
    rows = Observations.to_learn(estimator, X, y, sample_weight=sample_weight, groups=groups)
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
    model = rows.teach(estimator.fit, first)
    rows = replace(rows, cells=model._response_cells(rows.y, len(rows)))
    rows.check_columns(model)
    _refuse_unlearnable(model, rows)
    _refuse_impossible(model, rows, "declare another type")
    warn_of_censored(rows.cells[rows.answered(start, len(rows))], *_LEFT_OUT)
    total: Any = 0
    tables = []
    for forecasts in _replay(model, rows, start, step):
        total += forecasts.evaluation(np.ones(len(forecasts.labels)))
        tables.append(forecasts.table())
    return Backtest(**vars(total), rows=pd.concat(tables))


def _replay(model: Any, rows: Observations, start: int, step: int) -> Iterator[ScoredRows]:
    wholly = not model.describe().takes_partial_rows
    for first in range(start, len(rows), step):
        stop = min(first + step, len(rows))
        for own, dist in rows.predictions(model, first, stop):
            yield rows.scored(dist, own, seed=first)  # each step has draws of its own
        if stop < len(rows) and len(new := rows.answered(first, stop, wholly=wholly)):
            if hasattr(model, "partial_fit"):
                rows.teach(model.partial_fit, new)
            else:
                rows.teach(model.fit, rows.answered(0, stop, wholly=wholly))

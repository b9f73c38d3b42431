"""Which inputs matter to a model, and how its predictions move with one of them."""

from dataclasses import dataclass
from itertools import combinations
from numbers import Integral
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from densreg._arrays import slices
from densreg._random import resolve_seed, stream
from densreg._responses import Levels, ResponseCells, warn_of_censored
from densreg._typing import CATEGORY, DATE, Floats, Ints, Seed, TableLike
from densreg.distributions.base import Distribution
from densreg.estimators.base import DistributionRegressor
from densreg.estimators.schema import as_dates
from densreg.estimators.validation import as_pandas
from densreg.evaluation.held_out import Observations, check_estimator, rows_at_once

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_EFFECT_QUANTILES = 0.05, 0.25, 0.5, 0.75, 0.95
_N_EFFECT_VALUES, _MAX_EFFECT_LEVELS, _MAX_EFFECT_ROWS = 25, 12, 100
_SHUFFLED_ROWS, _MAX_SHUFFLES = 2000, 10


@dataclass(frozen=True, eq=False, repr=False)
class Effect:
    """What `effect` found. Every figure is a mean over the rows that it was given."""

    table: pd.DataFrame
    """A row for each (value of the input, response): `mean`, `std`, and `q0.05` to `q0.95`."""
    correlations: pd.DataFrame
    """A row for each value of the input, and a column for each pair of responses."""
    _levels: Levels

    def plot(self) -> "Figure":
        """Each response's median and bands, and the correlation that moves most."""
        from densreg.plots.overview import effect_figure  # matplotlib is slow to load

        return effect_figure(self.table, self.correlations, self._levels)

    def __repr__(self) -> str:
        return self.table.to_string(float_format="{:.4g}".format, max_rows=20)


def effect(model: DistributionRegressor, X: TableLike, input: str | int) -> Effect:
    """How the predictive distribution moves as one input varies, and the others stay as in X.

    `input` is a name or a position. It takes up to 25 of its values in X, or its 12 commonest
    levels. At each, the quantiles of up to 100 of the rows are averaged. So a band is as wide as
    a usual prediction, and leaves out the differences among the rows.
    """
    check_estimator(model)
    inputs, description = model._inputs(X), model.describe()
    names, responses = description.columns.inputs, model.response_names_
    if input not in (range(len(names)) if isinstance(input, Integral) else names):
        raise ValueError(f"The model has no input {input!r}. Give one of {names}, or a position.")
    column = input if isinstance(input, Integral) else names.index(str(input))
    name = names[column]
    kind, cells = description.input_kinds[name], inputs[:, column]
    if not len(chosen := _telling_rows(cells, kind == CATEGORY)):
        raise ValueError(f"The input {name!r} is empty in every row of X, so it cannot be varied.")

    sample = inputs[stream(0, "effect").permutation(len(inputs))[:_MAX_EFFECT_ROWS]]
    pairs = np.triu_indices(len(responses), 1)
    summaries, correlations = [], []
    for value in cells[chosen]:
        dist = model._predict_checked(np.where(np.arange(len(names)) == column, value, sample))
        cov = dist.cov()
        std = np.sqrt(np.linalg.diagonal(cov))
        summaries.append(np.mean([dist.mean(), std, *dist.quantile(_EFFECT_QUANTILES)], axis=1).T)
        scales = np.maximum(std[:, pairs[0]] * std[:, pairs[1]], np.finfo(float).tiny)
        correlations.append(np.mean(cov[:, *pairs] / scales, axis=0))

    values = pd.Index(cells[chosen], name=name)
    if kind == CATEGORY:
        values = pd.Index(
            pd.DataFrame(as_pandas(X)).iloc[chosen, column].map(str).tolist(), name=name
        )
    elif kind == DATE:
        values = as_dates(cells[chosen]).rename(name)
    index = pd.MultiIndex.from_product([values, responses], names=[name, "response"])
    columns = ["mean", "std", *(f"q{level}" for level in _EFFECT_QUANTILES)]
    labels = [f"{first} and {second}" for first, second in combinations(responses, 2)]
    return Effect(
        pd.DataFrame(np.vstack(summaries), index, columns),
        pd.DataFrame(np.array(correlations), values, labels),
        model.target_levels_,
    )


def _telling_rows(cells: Floats, categorical: bool) -> Ints:
    """A row for each value to try. They are values that occur, so no impossible one is tried."""
    filled = np.flatnonzero(~np.isnan(cells))
    values, first, counts = np.unique(cells[filled], return_index=True, return_counts=True)
    if categorical:
        return filled[first[np.lexsort([first, -counts])[:_MAX_EFFECT_LEVELS]]]
    if len(values) > _N_EFFECT_VALUES:
        low, high = np.quantile(cells[filled], [0.01, 0.99], method="nearest")
        first = first[np.unique(np.searchsorted(values, np.linspace(low, high, _N_EFFECT_VALUES)))]
    return filled[first]


def importance(
    model: DistributionRegressor, X: TableLike, y: TableLike, random_state: Seed = None
) -> pd.DataFrame:
    """How much worse the model does on these rows when one input is shuffled among them.

    The joint log score sees an input that moves only a spread or a correlation. Use rows that
    the model has not learnt. A model without a density is scored by the normal distribution
    with its means and covariances.

    Returns
    -------
    data frame, with a row for each input, the most important first
        `log_score`, the nats lost in a row; its standard error, `se`; and for each response
        `rmse_<name>`, the rise of its RMSE.
    """
    rows = Observations.checked(model, X, y)
    answered = rows.answered(0, len(rows))
    inputs, Y = model._inputs(X)[answered], rows.cells[answered]
    warn_of_censored(Y, "the RMSE")
    log_density, squares = _scores(model, inputs, Y)
    # A value that its type rules out is impossible whatever the inputs, so it says nothing.
    kept = np.isfinite(log_density)
    inputs, Y, log_density, squares = inputs[kept], Y[kept], log_density[kept], squares[kept]
    if (n := len(Y)) < 2:
        raise ValueError(f"Shuffling an input takes at least 2 rows with a response, not {n}.")
    rng = stream(resolve_seed(random_state), "importance")
    donors = np.array(
        [_cycle(n, rng) for _ in range(np.clip(_SHUFFLED_ROWS // n, 1, _MAX_SHUFFLES))]
    )

    table = []
    for column in range(inputs.shape[1]):
        shuffled = np.tile(inputs, (len(donors), 1))
        shuffled[:, column] = inputs[donors.ravel(), column]
        after, squares_after = _scores(model, shuffled, Y[np.tile(np.arange(n), len(donors))])
        losses = log_density - after.reshape(donors.shape)
        # A row adds to the mean twice: as it takes another's value, and as it gives its own.
        influence = losses.mean(axis=0) + np.bincount(donors.ravel(), losses.ravel()) / len(donors)
        rises = _root_mean(squares_after) - _root_mean(squares)
        table.append([losses.mean(), influence.std(ddof=1) / np.sqrt(n), *rises])
    index = pd.Index(model.describe().columns.inputs, name="input")
    columns = ["log_score", "se", *(f"rmse_{name}" for name in model.response_names_)]
    frame = pd.DataFrame(table, index, columns)
    return frame.sort_values("log_score", ascending=False, kind="stable")


def _cycle(n: int, rng: np.random.Generator) -> Ints:
    """A shuffle that leaves no row its own value."""
    order = rng.permutation(n)
    return np.roll(order, 1)[order.argsort()]


def _root_mean(squares: Floats) -> Floats:
    return np.sqrt(pd.DataFrame(squares).mean().to_numpy())


def _scores(
    model: DistributionRegressor, inputs: Floats, cells: ResponseCells
) -> tuple[Floats, Floats]:
    """Each row's log density and squared errors."""
    Y = cells.exact
    log_density, squares, size = np.empty(len(Y)), np.empty(Y.shape), rows_at_once(model)
    for rows in slices(len(Y), size):
        dist = model._predict_checked(inputs[rows])
        score = dist.logpdf(cells[rows]) if dist.has_density else _normal_score(dist, Y[rows])
        log_density[rows], squares[rows] = score, (dist.mean() - Y[rows]) ** 2
    return log_density, squares


def _normal_score(dist: Distribution, Y: Floats) -> Floats:
    """−½ (log |Σ| + rᵀΣ⁻¹r), the score of Dawid and Sebastiani, over the responses of each row."""
    there, identity = ~np.isnan(Y), np.eye(Y.shape[1])
    # Few particles may span fewer dimensions than there are responses.
    cov = dist.cov() * (1 + 1e-3 * identity) + np.finfo(float).tiny ** 0.25 * identity
    cov = np.where(there[:, None] & there[:, :, None], cov, identity)
    residuals = np.where(there, Y - dist.mean(), 0)[..., None]
    distances = np.sum(residuals * np.linalg.solve(cov, residuals), axis=(1, 2))
    return -(np.linalg.slogdet(cov)[1] + distances) / 2

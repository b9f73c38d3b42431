"""How a model's predictions move with one of its inputs."""

from dataclasses import dataclass
from itertools import combinations
from numbers import Integral
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from densreg._random import stream
from densreg._typing import Floats, Ints, TableLike
from densreg.estimators.base import DistributionRegressor
from densreg.estimators.schema import CATEGORY, DATE, as_dates
from densreg.evaluation.observations import check_estimator

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_EFFECT_QUANTILES = 0.05, 0.25, 0.5, 0.75, 0.95
_N_EFFECT_VALUES, _MAX_EFFECT_LEVELS, _MAX_EFFECT_ROWS = 25, 12, 100


@dataclass(frozen=True, eq=False, repr=False)
class Effect:
    """What `effect` found. Every figure is a mean over the rows that it was given."""

    table: pd.DataFrame
    """A row for each (value of the input, response): `mean`, `std`, and `q0.05` to `q0.95`."""
    correlations: pd.DataFrame
    """A row for each value of the input, and a column for each pair of responses."""

    def plot(self) -> "Figure":
        """Each response's median and bands, and the correlation that moves most."""
        from densreg.plots.evaluation import effect_figure  # matplotlib is slow to load

        return effect_figure(self.table, self.correlations)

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
        values = pd.Index(pd.DataFrame(X).iloc[chosen, column].map(str).tolist(), name=name)
    elif kind == DATE:
        values = as_dates(cells[chosen]).rename(name)
    index = pd.MultiIndex.from_product([values, responses], names=[name, "response"])
    columns = ["mean", "std", *(f"q{level}" for level in _EFFECT_QUANTILES)]
    labels = [f"{first} and {second}" for first, second in combinations(responses, 2)]
    return Effect(
        pd.DataFrame(np.vstack(summaries), index, columns),
        pd.DataFrame(np.array(correlations), values, labels),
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

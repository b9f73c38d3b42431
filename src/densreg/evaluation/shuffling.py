"""Which inputs matter to a model."""

import numpy as np
import pandas as pd

from densreg._arrays import slices
from densreg._random import resolve_seed, stream
from densreg._typing import Floats, Ints, Seed, TableLike
from densreg.distributions.base import Distribution
from densreg.estimators.base import DistributionRegressor
from densreg.evaluation.observations import Observations, rows_at_once

_SHUFFLED_ROWS, _MAX_SHUFFLES = 2000, 10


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
    inputs, Y = model._inputs(X)[answered], rows.Y[answered]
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
        after, squares_after = _scores(model, shuffled, np.tile(Y, (len(donors), 1)))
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


def _scores(model: DistributionRegressor, inputs: Floats, Y: Floats) -> tuple[Floats, Floats]:
    """Each row's log density and squared errors."""
    log_density, squares, size = np.empty(len(Y)), np.empty(Y.shape), rows_at_once(model)
    for rows in slices(len(Y), size):
        dist = model._predict_checked(inputs[rows])
        score = dist.logpdf(Y[rows]) if dist.has_density else _normal_score(dist, Y[rows])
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

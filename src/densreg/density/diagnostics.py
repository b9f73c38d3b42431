"""What a fit tells its user: how well it predicts its own rows, and what is odd about them."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Annotated, NamedTuple, Self

import numpy as np

from densreg._responses import ResponseCells
from densreg._typing import Floats, Ints
from densreg.density.folds import FoldedSample
from densreg.density.outliers import code_cells
from densreg.density.reservoir import StoredRows
from densreg.density.transform import interval_ends
from densreg.density.variables import Variables
from densreg.distributions.base import Explicit
from densreg.distributions.scores import rmse
from densreg.errors import DataWarning
from densreg.estimators.validation import CopiedRows, Range
from densreg.io.records import stored

MAX_INFLATION_NATS = 0.05
"""For each row: what a model may lose by being wide for rows unlike those that it learnt from."""
MAX_SCORE_FALL = 2
"""In standard errors."""
NOTABLE_COPIES = 0.01
Oddity = tuple[str, DataWarning]
"""A warning, after the topic by which it is given only once."""


class Staleness(NamedTuple):
    """The nats that a model loses on each later row."""

    clear_loss: float
    """Against its held-out score, less what chance could explain."""
    inflation_cost: float

    @property
    def is_bearable(self) -> bool:
        return self.clear_loss <= 0 and self.inflation_cost <= MAX_INFLATION_NATS


@stored("HeldOutScores")
@dataclass(frozen=True)
class HeldOutScores:
    """How well the stored rows were predicted without themselves."""

    rmse: Annotated[Floats, "m", "gaps"]
    log_score: float

    @classmethod
    def of(cls, rows: StoredRows, predictions: Iterable[tuple[Ints, Explicit]]) -> Self:
        Y, weights = np.where(np.isnan(rows.Y_end), rows.Y, np.nan), rows.weights
        mean, log_density = np.empty(Y.shape), np.empty(len(Y))
        for some, dist in predictions:
            mean[some], log_density[some] = dist.mean(), log_densities(dist, rows[some])
        errors = np.full(Y.shape[1], np.nan)
        for t, there in enumerate(~np.isnan(Y.T)):
            if there.any():
                errors[t] = rmse(mean[there][:, [t]], Y[there][:, [t]], weights[there])[0]
        return cls(errors, float(np.average(log_density, weights=weights)))

    def staleness(self, log_density: Floats, inflation_cost: Floats, weights: Floats) -> Staleness:
        shares, losses = weights / weights.sum(), self.log_score - log_density
        if not np.isfinite(loss := shares @ losses):
            return Staleness(np.inf, np.inf)
        chance = MAX_SCORE_FALL * np.linalg.norm(shares * (losses - loss))
        return Staleness(float(loss - chance), float(shares @ inflation_cost))


def log_densities(dist: Explicit, rows: StoredRows) -> Floats:
    """Those of the rows' responses, by its probability for one that is censored."""
    return dist.logpdf(ResponseCells(*interval_ends(rows.Y, rows.Y_end)))


def oddities(variables: Variables, inliers: Range, sample: FoldedSample) -> Iterator[Oddity]:
    """Copies, a lone group, gaps and codes."""
    rows = sample.rows
    if sample.n_copies > NOTABLE_COPIES * len(rows):
        message = (
            f"{sample.n_copies:,} of the {len(rows):,} stored rows are copies of others. Each "
            "counts, but is held out with its original. Remove any that were entered by mistake."
        )
        yield "copies", CopiedRows(message)

    for name, y in zip(variables.columns.responses, rows.Y.T, strict=True):
        if len(groups := rows.groups[~np.isnan(y)]) >= 10 and np.all(groups == groups[0]):
            which = "rows" if len(groups) == len(y) else f"rows that have {name!r}"
            message = f"All {which} are of one group, so the intervals hold only for that group."
            yield f"one group: {which}", DataWarning(f"{message} `groups` needs several.")

    Y = rows.Y
    yield from _gaps(variables.columns.responses, ~np.isnan(Y))
    learnt = code_cells(Y) & ~inliers.outside(Y)
    for t in np.flatnonzero(learnt.any(axis=0)):
        name, code = variables.columns.responses[t], f"{Y[learnt[:, t], t][0]:.9g}"
        message = (
            f"{name!r} is exactly {code} in {learnt[:, t].sum():,} of {len(Y):,} rows, apart from "
            "its other values, and is learnt so. If that stands for an empty cell, make it NaN "
            f"(in the command, --na {code})."
        )
        yield f"{code} in {name}", DataWarning(message)


def _gaps(names: list[str], there: np.ndarray) -> Iterator[Oddity]:
    counts = there.T.astype(float) @ there
    for t in np.flatnonzero(counts.diagonal() == 0):
        message = f"{names[t]!r} has no value yet, so its predictions mean nothing."
        yield f"no {names[t]}", DataWarning(message)
    for s, t in np.argwhere((counts == 0) & np.outer(*[counts.diagonal() >= 10] * 2))[:1]:
        message = (
            f"No row has both {names[s]!r} and {names[t]!r}, so the model cannot know how they "
            "depend on each other. Do not rely on its answers about both at once."
        )
        yield "never together", DataWarning(message)

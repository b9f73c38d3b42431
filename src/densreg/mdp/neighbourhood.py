"""The regression adjustment: particles from the levels that a query's neighbours had."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from scipy.special import logit

from densreg._typing import Floats, Ints
from densreg.distributions.arguments import default_names
from densreg.distributions.particles import Particles
from densreg.distributions.scores import randomised_pit, rmse, stretch_needed
from densreg.estimators.base import Description, DistributionRegressor, Fitted, predictions
from densreg.estimators.scaling import Scaler
from densreg.estimators.target_types import COUNT, REAL
from densreg.estimators.validation import Columns
from densreg.io.records import stored
from densreg.mdp.neighbours import NeighbourIndex

CANDIDATE_SIZES = (5, 10, 20, 50, 100)
ROWS_FOR_CHOICE = 2000
WIDE_SIZE, WIDE_LEVEL = 50, 0.9
"""With "auto", at least this many neighbours give the spread, stretched to cover this share."""
MAX_PARTICLE_LOG_ODDS = 36.0


@stored("Neighbourhood")
@dataclass(frozen=True)
class Neighbourhood:
    """The training rows: where they lie, and each response's level in its own prediction."""

    scaler: Scaler
    points: Annotated[Floats, "n p"]
    log_odds: Annotated[Floats, "n m"]
    sizes: Annotated[Ints, "tried"]
    errors: Annotated[Floats, "tried"]
    stretches: Annotated[Floats, "m"] | None = None
    """What "auto" multiplies the spread of the wide sample by."""

    @cached_property
    def index(self) -> NeighbourIndex:
        return NeighbourIndex(self.points)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "index"}


@dataclass(frozen=True)
class Adjusted:
    """Neighbour i gives the particle F_t⁻¹(F_t(y_it | x_i) | x*)."""

    model: Fitted
    rows: Neighbourhood
    k: int
    stretches: Floats | None

    @property
    def columns(self) -> Columns:
        return self.model.columns

    @property
    def row_size(self) -> int:
        return self.model.row_size + self.n_searched * (1 + 2 * self.columns.n_responses)

    @property
    def n_searched(self) -> int:
        return self.k if self.stretches is None else _wide_size(self.k, len(self.rows.points))

    def predict(self, X: Floats) -> Particles:
        counts = [name for name, t in self.model.describe().target_types.items() if t.name == COUNT]
        points, at_queries = self.rows.scaler.transform(self.coordinates(X)), self.model.predict(X)
        log_odds, names = self.rows.log_odds, self.columns.responses
        near = self.rows.index.nearest(points, self.k)
        nearest = at_queries.from_log_odds(log_odds[near])
        if self.stretches is None:
            return Particles(nearest, names, counts=counts)
        # Two searches, as ties in distance could make a wider one begin with other neighbours.
        far = self.rows.index.nearest(points, self.n_searched)
        sample = _widened(nearest, at_queries.from_log_odds(log_odds[far]), self.stretches)
        if (limited := _limited(self.model)).any():
            levels = _widened(log_odds[near], log_odds[far], self.stretches)
            values = at_queries.from_log_odds(
                np.clip(levels, -MAX_PARTICLE_LOG_ODDS, MAX_PARTICLE_LOG_ODDS)
            )
            sample = np.where(limited, values, sample)
        return Particles(nearest, names, sample, counts)

    def coordinates(self, X: Floats) -> Floats:
        return self.model.coordinates(X)

    def describe(self) -> Description:
        return replace(self.model.describe(), row_size=self.row_size)


def own_log_odds(model: DistributionRegressor, X: Floats, Y: Floats) -> Floats:
    """Each value's level in its own prediction. The top of a jump would bias the particles up."""
    at_rows = model._predict_checked(X)
    tops = at_rows.log_odds(Y)
    jumps = [kind.has_atoms for kind in model.describe().target_types.values()]
    if not any(jumps):
        return tops
    drawn = logit(np.clip(randomised_pit(at_rows, Y, model._state.seed), 0, 1))
    return np.where(jumps, np.clip(drawn, at_rows.log_odds(np.nextafter(Y, -np.inf)), tops), tops)


def _limited(model: Fitted) -> np.ndarray:
    """Mark the responses that are widened as log odds, as their values could leave the support."""
    types = model.describe().target_types
    return np.array(
        [name in types and types[name].name != REAL for name in model.columns.responses]
    )


def with_errors(rows: Neighbourhood, model: Fitted, X: Floats, Y: Floats) -> Neighbourhood:
    """Try each k on evenly spaced training rows, each predicted from its other neighbours."""
    if len(X) < 2:
        raise ValueError("n_neighbors='auto' needs at least two rows, but got 1 sample.")
    sizes = sorted({min(k, len(X) - 1) for k in CANDIDATE_SIZES})
    tried = np.linspace(0, len(X) - 1, min(len(X), ROWS_FOR_CHOICE)).astype(np.int64)
    neighbours = rows.index.others(tried, sizes[-1])
    particles = predictions(model, X[tried]).from_log_odds(rows.log_odds[neighbours])
    means = np.stack([particles[:, :k].mean(axis=1) for k in sizes])
    errors = np.mean(rmse(means, Y[tried]) / Scaler.from_rows(Y).scale, axis=1)
    k = sizes[np.argmin(errors)]
    spread, observed = particles, Y[tried]
    if (limited := _limited(model)).any():
        spread = np.where(limited, rows.log_odds[neighbours], spread)
        observed = np.where(limited, rows.log_odds[tried], observed)
    stretches = _stretches(spread[:, :k], spread[:, : _wide_size(k, len(X))], observed)
    return replace(rows, sizes=np.array(sizes), errors=errors, stretches=stretches)


def _wide_size(k: int, n_rows: int) -> int:
    return max(k, min(WIDE_SIZE, n_rows - 1))


def _widened(nearest: Floats, wide: Floats, stretches: Floats | float) -> Floats:
    """The wide sample, moved to the nearest particles' mean.

    Their own spread is more local but noisier, so it takes about the geometric mean of the two.
    """
    ratio = nearest.var(axis=1) / np.maximum(wide.var(axis=1), 1e-300)
    factors = stretches * (ratio + 0.01) ** 0.25
    return nearest.mean(axis=1)[:, None] + factors[:, None] * (wide - wide.mean(axis=1)[:, None])


def _stretches(nearest: Floats, wide: Floats, Y: Floats) -> Floats:
    """For each response, the least factor at which the interval covers WIDE_LEVEL of these rows."""
    widened = Particles(_widened(nearest, wide, 1), default_names(Y.shape[1]))
    needed = stretch_needed(nearest.mean(axis=1), widened.interval(WIDE_LEVEL), Y)
    return np.quantile(needed, min(WIDE_LEVEL * (1 + 1 / len(Y)), 1), axis=0)

"""The paper's regression adjustment: particles from the levels that a query's neighbours had."""

from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Integral
from typing import Annotated, Any, Self

import numpy as np
from scipy.special import logit
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.utils import Tags, _safe_indexing, get_tags, indexable
from sklearn.utils.validation import has_fit_parameter

from densreg._random import row_keys
from densreg._typing import Floats, Ints, Seed, TableLike
from densreg.distributions.arguments import default_names
from densreg.distributions.particles import Particles
from densreg.distributions.scores import randomised_pit, rmse, stretch_needed
from densreg.errors import DataWarning, warn_caller
from densreg.estimators.base import Description, DistributionRegressor, Fitted, Restore, predictions
from densreg.estimators.scaling import Scaler
from densreg.estimators.schema import group_hashes, row_weights
from densreg.estimators.settings import check_count
from densreg.estimators.target_types import REAL
from densreg.estimators.validation import Columns, as_pandas, check_row_order, refuse_censored
from densreg.io.records import entry, stored, to_record
from densreg.mdp.neighbours import NeighbourIndex

CANDIDATE_SIZES = (1, 2, 3, 5, 10, 20, 50, 100)
ROWS_FOR_CHOICE = 2000
WIDE_SIZE, WIDE_LEVEL = 50, 0.9
"""With "auto", at least this many neighbours give the spread, stretched to cover this share."""
MAX_PARTICLE_LOG_ODDS = 36.0
_NO_WEIGHT = "Every sample_weight is zero: there is nothing to learn."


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
    weights: Annotated[Floats, "n"] | None = None
    keys: Annotated[Ints, "known"] = field(default_factory=lambda: np.empty(0, np.int64))
    """The rows' hashes, by which a calibration knows them."""

    def places(self, neighbours: Ints) -> Ints:
        """Which of k neighbours gives each of k particles: each gives its share of their weight."""
        places, k = np.indices(neighbours.shape)[1], neighbours.shape[1]
        if self.weights is None:
            return places
        ends = np.cumsum(self.weights[neighbours], axis=1)
        repeats = np.diff(np.round(k * ends / ends[:, -1:]).astype(int), prepend=0)
        return np.repeat(places.ravel(), repeats.ravel()).reshape(neighbours.shape)

    def nearest(self, points: Floats, k: int) -> Ints:
        """The rows that give each point's k particles."""
        neighbours = self.index.nearest(points, k)
        return np.take_along_axis(neighbours, self.places(neighbours), axis=1)

    @cached_property
    def index(self) -> NeighbourIndex:
        return NeighbourIndex(self.points)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "index"}


class AdjustedRegressor(DistributionRegressor):
    """Corrects a model's local misfit with the quantile residuals of a query's neighbours.

    Each of the k nearest training rows gives one particle, whose responses have the same marginal
    levels at the query as the row's own had in their prediction. `predict` is the particles'
    mean. Particles have no density, so there is no `log_score`.

    Particles keep to the responses' types. The level of an atom, such as a count or a zero, is
    drawn from within its jump. Only a row that has every response can be a neighbour, and a
    censored value is refused.

    Parameters
    ----------
    estimator : densreg estimator
        It is cloned and fitted. Wrap a fitted one in scikit-learn's `FrozenEstimator` to reuse it.
    n_neighbors : int or "auto"
        k, or all rows if there are fewer; a new number takes effect without a refit. "auto" takes
        the one of 1, 2, 3, 5, 10, 20, 50 and 100 that best predicts training rows from their other
        neighbours. That favours a small k, which gives good means and too narrow intervals. So
        with "auto", all but the mean comes from 50 neighbours, centred on that mean and stretched
        until 90% intervals cover 90% of those training rows.
    random_state : int, NumPy generator or None
        If given, it replaces the estimator's own. The adjustment draws with the estimator's seed.

    Attributes
    ----------
    estimator_ : the fitted, unadjusted model
    n_neighbors_ : int
    neighbor_errors_ : dict
        With "auto", the RMSE of each k on standardised training responses.
    """

    _record_name = "AdjustedRegressor"
    _state: Neighbourhood

    def __init__(
        self, estimator: Any, n_neighbors: int | str = 50, *, random_state: Seed = None
    ) -> None:
        self.estimator = estimator
        self.n_neighbors = n_neighbors
        self.random_state = random_state

    def fit(
        self, X: TableLike, y: TableLike, sample_weight: TableLike = None, groups: TableLike = None
    ) -> Self:
        """Fit the model unless it is frozen, and store these rows as the neighbours.

        A neighbour counts by its `sample_weight`, and a row of weight 0 is as good as absent. With
        `groups`, "auto" predicts each row from other groups alone, as it will a new group's. The
        model gets both too, if its own `fit` takes them.
        """
        self._check_size()
        frozen = isinstance(self.estimator, FrozenEstimator)
        given = self.estimator.estimator if frozen else self.estimator
        if not isinstance(given, DistributionRegressor) or isinstance(given, AdjustedRegressor):
            raise ValueError(f"estimator must be a densreg model with a density, not {given!r}.")
        check_row_order(X, y, sample_weight, groups)
        # The copy shares the frozen model's state, but not its later updates.
        model = copy(given) if frozen else self._fitted_copy(given, X, y, sample_weight, groups)
        X = model._inputs(X)
        weights, labels = row_weights(sample_weight, len(X)), group_hashes(groups, len(X))
        if get_tags(model).input_tags.allow_nan:
            refuse_censored(cells := model._response_cells(y, len(X)), y, type(self).__name__)
            Y = cells.low
        else:
            Y = model._responses(y, len(X))
        empty = np.isnan(Y)
        used = model._would_learn(Y) & ~empty.any(axis=1)
        if not used.any():
            raise ValueError("Every row of y has an empty or gross response: none is a neighbour.")
        # A fit has spoken of the rows that it left out.
        if n_unused := np.sum(~used if frozen else empty.any(axis=1) & ~empty.all(axis=1)):
            count, outcome = f"{n_unused:,} of {len(Y):,} rows", "are left out as neighbours"
            warn_caller(DataWarning(f"{count} have an empty or gross response, and {outcome}."))
        if not (used := used & (weights > 0)).any():
            raise ValueError(_NO_WEIGHT)
        X, Y, weights = X[used], Y[used], weights[used] / weights.max()
        points = model._fitted.coordinates(X)
        scaler = Scaler.from_rows(points)
        untried = np.empty(0, dtype=np.int64), np.empty(0)
        rows = Neighbourhood(
            scaler,
            scaler.transform(points),
            _own_log_odds(model, X, Y),
            *untried,
            weights=None if np.ptp(weights) == 0 else weights,
            keys=row_keys(np.hstack([X, Y])),
        )
        if self.n_neighbors == "auto":
            rows = _with_errors(rows, model._fitted, X, Y, None if groups is None else labels[used])
        self.estimator_ = model
        return self._adopt(rows, model.findings_, afresh=True)

    def _fitted_copy(
        self, given: Any, X: TableLike, y: TableLike, sample_weight: TableLike, groups: TableLike
    ) -> Any:
        seed = {} if self.random_state is None else {"random_state": self.random_state}
        model = clone(given).set_params(**seed)
        if has_fit_parameter(model, "sample_weight"):
            return model.fit(X, y, sample_weight=sample_weight, groups=groups)
        if sample_weight is not None:
            X, y = indexable(as_pandas(X), as_pandas(y))
            if not len(counted := np.flatnonzero(row_weights(sample_weight, len(X)))):
                raise ValueError(_NO_WEIGHT)
            X, y = _safe_indexing(X, counted), _safe_indexing(y, counted)
        return model.fit(X, y)

    @property
    def n_neighbors_(self) -> int:
        self._check_size()
        self._check_fitted()
        if not isinstance(self.n_neighbors, str):
            return min(int(self.n_neighbors), len(self._state.points))
        if not len(self._state.sizes):
            raise ValueError("n_neighbors='auto' is settled by fit(): call it again.")
        return int(self._state.sizes[np.argmin(self._state.errors)])

    @property
    def neighbor_errors_(self) -> dict[int, float]:
        return dict(zip(self._state.sizes.tolist(), self._state.errors.tolist(), strict=True))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        if hasattr(self.estimator, "__sklearn_tags__"):
            tags.input_tags = get_tags(self.estimator).input_tags
        return tags

    def _check_size(self) -> None:
        if self.n_neighbors != "auto":
            check_count("n_neighbors, unless it is 'auto',", self.n_neighbors, 1)

    @property
    def _fitted(self) -> Fitted:
        k = self.n_neighbors_
        stretches = self._state.stretches if self.n_neighbors == "auto" else None
        return Adjusted(self.estimator_._fitted, self._state, k, stretches)

    def _inputs(self, X: TableLike) -> Floats:
        self._check_fitted()
        return self.estimator_._inputs(X)

    def _export(self) -> dict[str, Any]:
        seed = self.random_state
        if not isinstance(seed, Integral | None):  # a generator: keep the seed drawn from it
            seed = self.estimator_._state.seed
        return {
            "random_state": to_record(seed),
            "frozen": isinstance(self.estimator, FrozenEstimator),
            "n_neighbors": to_record(self.n_neighbors),
            "model": self.estimator_._record(),
            "state": to_record(self._state),
        }

    @classmethod
    def _import(cls, record: dict[str, Any], restore: Restore) -> Self:
        inner = restore(entry(record, "model", dict))
        estimator = FrozenEstimator(copy(inner)) if entry(record, "frozen", bool) else clone(inner)
        seed = entry(record, "random_state", int | None)
        model = cls(estimator, entry(record, "n_neighbors", int | str), random_state=seed)
        model.estimator_, model._state = inner, entry(record, "state", Neighbourhood)
        if model._state.log_odds.shape[1] != len(inner.response_names_):
            raise ValueError("the neighbours' responses are not the model's")
        return model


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
        types = self.model.describe().target_types
        lattices = {name: kind.lattice for name, kind in types.items() if kind.lattice}
        points, at_queries = self.rows.scaler.transform(self.coordinates(X)), self.model.predict(X)
        log_odds, names = self.rows.log_odds, self.columns.responses
        near = self.rows.nearest(points, self.k)
        nearest = at_queries.from_log_odds(log_odds[near])
        if self.stretches is None:
            return Particles(nearest, names, lattices=lattices)
        # Two searches, as ties in distance could make a wider one begin with other neighbours.
        far = self.rows.nearest(points, self.n_searched)
        sample = _widened(nearest, at_queries.from_log_odds(log_odds[far]), self.stretches)
        if (limited := _limited(self.model)).any():
            levels = _widened(log_odds[near], log_odds[far], self.stretches)
            values = at_queries.from_log_odds(
                np.clip(levels, -MAX_PARTICLE_LOG_ODDS, MAX_PARTICLE_LOG_ODDS)
            )
            sample = np.where(limited, values, sample)
        return Particles(nearest, names, sample, lattices)

    def coordinates(self, X: Floats) -> Floats:
        return self.model.coordinates(X)

    def describe(self) -> Description:
        inner = self.model.describe()
        keys = *inner.learnt_keys, lambda: self.rows.keys
        return replace(inner, row_size=self.row_size, n_neighbors=self.k, learnt_keys=keys)


def _own_log_odds(model: DistributionRegressor, X: Floats, Y: Floats) -> Floats:
    """Each value's level in its own prediction. The top of a jump would bias the particles up."""
    at_rows = model._predict_checked(X)
    tops = at_rows.log_odds(Y)
    types = model.describe().target_types.values()
    if not any(jumps := [kind.has_atoms for kind in types]):
        return tops
    below = np.column_stack([kind.just_below(y) for kind, y in zip(types, Y.T, strict=True)])
    drawn = logit(np.clip(randomised_pit(at_rows, Y, model._state.seed), 0, 1))
    return np.where(jumps, np.clip(drawn, at_rows.log_odds(below), tops), tops)


def _limited(model: Fitted) -> np.ndarray:
    """Mark the responses that are widened as log odds, as their values could leave the support."""
    types = model.describe().target_types
    limited = [name for name, kind in types.items() if kind.name != REAL or kind.has_atoms]
    return np.isin(model.columns.responses, limited)


def _with_errors(
    rows: Neighbourhood, model: Fitted, X: Floats, Y: Floats, groups: Floats | None
) -> Neighbourhood:
    """Try each k on evenly spaced training rows, each predicted from outside its own group."""
    codes = np.arange(len(X)) if groups is None else np.unique(groups, return_inverse=True)[1]
    if not (n_others := len(X) - np.bincount(codes).max()):
        lack = "rows, but got 1 sample" if groups is None else "groups, but got one"
        raise ValueError(f"n_neighbors='auto' needs at least two {lack}.")
    sizes = sorted({min(k, n_others) for k in CANDIDATE_SIZES})
    tried = np.linspace(0, len(X) - 1, min(len(X), ROWS_FOR_CHOICE)).astype(np.int64)
    neighbours = rows.index.others(tried, sizes[-1], codes)
    particles = predictions(model, X[tried]).from_log_odds(rows.log_odds[neighbours])
    weights = None if rows.weights is None else rows.weights[tried]

    def nearest(values: Floats, k: int) -> Floats:
        places = rows.places(neighbours[:, :k])
        return np.take_along_axis(values, places[..., None], axis=1)

    means = np.stack([nearest(particles, k).mean(axis=1) for k in sizes])
    errors = np.mean(rmse(means, Y[tried], weights) / Scaler.from_rows(Y).scale, axis=1)
    k = sizes[np.argmin(errors)]
    spread, observed = particles, Y[tried]
    if (limited := _limited(model)).any():
        spread = np.where(limited, rows.log_odds[neighbours], spread)
        observed = np.where(limited, rows.log_odds[tried], observed)
    wide = nearest(spread, _wide_size(k, n_others + 1))
    stretches = _stretches(nearest(spread, k), wide, observed, weights)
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


def _stretches(nearest: Floats, wide: Floats, Y: Floats, weights: Floats | None) -> Floats:
    """For each response, the least factor at which the interval covers WIDE_LEVEL of these rows."""
    widened = Particles(_widened(nearest, wide, 1), default_names(Y.shape[1]))
    needed = stretch_needed(nearest.mean(axis=1), widened.interval(WIDE_LEVEL), Y)
    level = min(WIDE_LEVEL * (1 + 1 / len(Y)), 1)
    if weights is None:
        return np.quantile(needed, level, axis=0)
    return np.quantile(needed, level, axis=0, method="inverted_cdf", weights=weights)

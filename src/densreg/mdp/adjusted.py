"""The paper's regression adjustment, around any of the package's models."""

from copy import copy
from numbers import Integral
from typing import Any, Self

import numpy as np
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.utils import Tags, get_tags

from densreg._typing import Floats, Seed, Table
from densreg.errors import DataWarning, warn_caller
from densreg.estimators.alignment import check_row_order
from densreg.estimators.base import DistributionRegressor, Fitted, Restore
from densreg.estimators.scaling import Scaler
from densreg.estimators.validation import check_count
from densreg.io.records import entry, to_record
from densreg.mdp.neighbourhood import Adjusted, Neighbourhood, own_log_odds, with_errors


class AdjustedRegressor(DistributionRegressor):
    """Corrects a model's local misfit with the quantile residuals of a query's neighbours.

    Each of the k nearest training rows gives one particle, whose responses have the same marginal
    levels at the query as the row's own had in their prediction. `predict` is the particles'
    mean. Particles have no density, so there is no `log_score`.

    Particles keep to the responses' types. The level of a count, a zero or a bound is drawn from
    within its jump. Only a row that has every response can be a neighbour.

    Parameters
    ----------
    estimator : densreg estimator
        It is cloned and fitted. Wrap a fitted one in scikit-learn's `FrozenEstimator` to reuse it.
    n_neighbors : int or "auto"
        k, or all rows if there are fewer; a new number takes effect without a refit. "auto" takes
        the one of 5, 10, 20, 50 and 100 that best predicts training rows from their other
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

    def fit(self, X: Table, y: Table) -> Self:
        """Fit the model unless it is frozen, and store these rows as the neighbours."""
        self._check_size()
        frozen = isinstance(self.estimator, FrozenEstimator)
        given = self.estimator.estimator if frozen else self.estimator
        if not isinstance(given, DistributionRegressor) or isinstance(given, AdjustedRegressor):
            raise ValueError(f"estimator must be a densreg model with a density, not {given!r}.")
        if frozen:  # a fit checks this itself
            check_row_order(X, y)
        seed = {} if self.random_state is None else {"random_state": self.random_state}
        # The copy shares the frozen model's state, but not its later updates.
        model = copy(given) if frozen else clone(given).set_params(**seed).fit(X, y)
        X = model._inputs(X)
        Y = model._responses(y, len(X), empty=get_tags(model).input_tags.allow_nan)
        empty = np.isnan(Y)
        used = model._would_learn(Y) & ~empty.any(axis=1)
        if not used.any():
            raise ValueError("Every row of y has an empty or gross response: none is a neighbour.")
        # A fit has spoken of the rows that it left out.
        if n_unused := np.sum(~used if frozen else empty.any(axis=1) & ~empty.all(axis=1)):
            count, outcome = f"{n_unused:,} of {len(Y):,} rows", "are left out as neighbours"
            warn_caller(DataWarning(f"{count} have an empty or gross response, and {outcome}."))
        X, Y = X[used], Y[used]
        points = model._fitted.coordinates(X)
        scaler = Scaler.from_rows(points)
        untried = np.empty(0, dtype=np.int64), np.empty(0)
        rows = Neighbourhood(scaler, scaler.transform(points), own_log_odds(model, X, Y), *untried)
        if self.n_neighbors == "auto":
            rows = with_errors(rows, model._fitted, X, Y)
        self.estimator_ = model
        return self._adopt(rows, model.findings_, afresh=True)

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

    def _inputs(self, X: Table) -> Floats:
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
        return model

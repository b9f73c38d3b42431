"""What the estimators have in common, and opening the file of any of them."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import AbstractContextManager
from copy import copy
from dataclasses import dataclass, field
from functools import partial
from importlib import import_module
from numbers import Integral
from typing import Any, Protocol, Self
from weakref import WeakValueDictionary

import numpy as np
from scipy.special import betainc
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.exceptions import NotFittedError
from sklearn.metrics import r2_score
from sklearn.utils import Tags

from densreg._random import row_keys
from densreg._responses import ResponseCells, warn_of_censored
from densreg._threads import one_thread
from densreg._typing import Floats, Ints, TableLike
from densreg.distributions.base import Distribution, Explicit, predict_within_memory
from densreg.errors import ModelFileError
from densreg.estimators.schema import row_weights
from densreg.estimators.target_types import TargetType
from densreg.estimators.validation import (
    Columns,
    Findings,
    check_row_order,
    numbers,
    responses,
)
from densreg.io.model_file import PathLike, as_damage, read_record, write_record
from densreg.io.records import entry, to_record

Restore = Callable[[dict[str, Any]], "DistributionRegressor"]
ESTIMATOR_MODULES = {
    "AdjustedRegressor": "densreg.mdp.adjusted",
    "DensityRegressor": "densreg.density.estimator",
    "MDPRegressor": "densreg.mdp.estimator",
    "PosteriorRegressor": "densreg.priorcheck.amortised",
}
"""Only the estimator that a file holds is imported."""

MAX_CHANCE_OF_MATCHES = 1e-4

_locks: WeakValueDictionary[int, Any] = WeakValueDictionary()
"""By a model's id, while they are in use. A model that held its own could not be pickled."""
_finding_a_lock = threading.Lock()


@dataclass(frozen=True)
class Description:
    """What a fitted model knows of its table, for a program that presents or feeds it."""

    columns: Columns
    input_kinds: dict[str, str]
    row_size: int
    """About how many numbers it takes to predict one row."""
    takes_gaps: bool = True
    """Whether an input may be empty, or anything but a number."""
    method: str | None = None
    """Which of the paper's methods made the fit; None for `DensityRegressor`."""
    target_types: dict[str, TargetType] = field(default_factory=dict)
    """Empty for a model whose responses are all real, and cannot be anything else."""
    takes_partial_rows: bool = False
    """Whether it learns from a row that has only some of the responses."""
    unseen: dict[str, Callable[[TableLike], np.ndarray]] = field(default_factory=dict)
    """For each text input, a function that marks the cells of a series whose level is new."""
    stored_rows: Callable[[], Floats] | None = None
    """Gives the stored inputs and responses side by side. A date is in days, a level a hash."""
    stored_censored: Callable[[], Ints] | None = None
    """Counts the stored values of each response that are censored."""
    stored_groups: Callable[[], Floats] | None = None
    """Gives the hash of each stored row's group, or NaN if it has none."""
    learnt_keys: tuple[Callable[[], Ints], ...] = ()
    """For each part that has learnt rows, gives the `row_keys` of those that it remembers."""
    capacity: int = 0
    """The most rows that it stores."""
    half_life: float | None = None
    keeps_outliers: bool = False
    n_neighbors: int | None = None
    """How many neighbours adjust each prediction; None for a model that is not adjusted."""
    is_posterior: bool = False
    """Whether its inputs are statistics, and its responses parameters."""
    n_centres: int = 0
    """The rows whose inputs the paper's model keeps as its kernel's centres."""
    keeps_fits: bool = False
    """Whether the paper's model keeps a fitted value for each row."""
    holds_warm_up: bool = False
    """Whether the paper's model still keeps its first rows whole."""

    @property
    def takes_censored(self) -> bool:
        """Whether it learns censored values."""
        return self.stored_censored is not None and not self.n_neighbors


class Fitted(Protocol):
    """All that a model has learnt. It never changes: learning replaces it, in one assignment.

    So a call that fails leaves the model as it was, and a prediction outlives later updates.
    """

    @property
    def columns(self) -> Columns: ...

    @property
    def row_size(self) -> int:
        """About how many numbers it takes to predict one row."""

    def predict(self, X: Floats) -> Explicit: ...

    def coordinates(self, X: Floats) -> Floats:
        """The inputs as numbers without gaps, between which distances make sense."""

    def describe(self) -> Description: ...


class DistributionRegressor(RegressorMixin, BaseEstimator, ABC):
    """A regressor that predicts the joint distribution of its responses.

    Attributes
    ----------
    target_levels_ : dict
        The words of each response that has any, in order. Draws and quantiles are their positions.
    findings_ : Findings
        The gross responses and drifting inputs that it has warned of since it was fitted or loaded.
    notes_ : dict
        Plain data of your own, which is saved with the model. `fit` empties it.
    """

    _record_name: str  # stays the same in subclasses, whose code a model file does not hold
    _state: Any

    def predict_dist(self, X: TableLike) -> Distribution:
        """The predictive distribution of each row, in the responses' own units."""
        return self._predict_checked(self._inputs(X))

    def predict(self, X: TableLike) -> Floats:
        """The predictive mean, shaped like the training y: (n, m), or (n,)."""
        mean = self.predict_dist(X).mean()
        return mean[:, 0] if self._fitted.columns.flat else mean

    def score(self, X: TableLike, y: TableLike, sample_weight: TableLike = None) -> float:
        """R² of `predict`, averaged over the responses. `log_score` judges the distribution."""
        check_row_order(X, y, sample_weight)
        cells = self._response_cells(y, len(self._inputs(X)))
        Y = numbers(cells.values, "y", names=self._fitted.columns.response_names, source=y)
        if not cells.censored.any():
            return super().score(X, Y, sample_weight)
        warn_of_censored(cells, "R²", "log_score takes them by their probability.")
        mean, weights = self.predict_dist(X).mean(), row_weights(sample_weight, len(Y))
        scores = [
            r2_score(Y[exact, t], mean[exact, t], sample_weight=weights[exact])
            for t, exact in enumerate(~cells.censored.T)
            if exact.any()
        ]
        return float(np.mean(scores or np.nan))

    def log_score(self, X: TableLike, y: TableLike) -> float:
        """The mean joint log density of y, or of what each row has of it; higher is better."""
        check_row_order(X, y)
        dist = self.predict_dist(X)
        cells = self._response_cells(y, len(dist))
        if not (scored := ~np.isnan(cells.low).all(axis=1)).any():
            raise ValueError("Every response of y is empty (NaN): there is nothing to score.")
        return float(dist.logpdf(cells)[scored].mean())

    def save(self, path: PathLike) -> None:
        """Write the model as plain arrays and JSON, for `densreg.load`.

        The file gives training rows away, so a new one is readable by its owner alone.
        """
        write_record(path, self._record())

    def describe(self) -> Description:
        """The model's columns, what each was taken for, and the rows that it stores."""
        return self._fitted.describe()

    @property
    def n_features_in_(self) -> int:
        return self._fitted.columns.n_inputs

    @property
    def feature_names_in_(self) -> np.ndarray:
        names = self._fitted.columns.input_names
        if names is None:
            raise AttributeError("The model was fitted on inputs without names.")
        return np.array(names, dtype=object)

    @property
    def response_names_(self) -> list[str]:
        return list(self._fitted.columns.responses)

    @property
    def target_levels_(self) -> dict[str, list[str]]:
        types = self._target_types
        return {name: list(kind.levels) for name, kind in types.items() if kind.levels}

    @property
    def _target_types(self) -> dict[str, TargetType]:
        return self.describe().target_types

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_state")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags

    def _check_fitted(self) -> None:
        if not self.__sklearn_is_fitted__():
            raise NotFittedError(f"This {type(self).__name__} is not fitted yet: call fit() first.")

    @property
    def _fitted(self) -> Fitted:
        self._check_fitted()
        return self._state

    def _findings_so_far(self) -> Findings:
        return copy(self.findings_) if self.__sklearn_is_fitted__() else Findings()

    def _turn(self) -> AbstractContextManager[Any]:
        """Threads take turns from reading the state to replacing it, so that no update is lost."""
        with _finding_a_lock:
            return _locks.setdefault(id(self), threading.RLock())

    def _adopt(self, state: Any, findings: Findings, *, afresh: bool) -> Self:
        """The last step of all learning, so that a call that fails changes nothing."""
        with self._turn():
            if afresh or not self.__sklearn_is_fitted__():
                self.notes_: dict[str, Any] = {}
            self.findings_: Findings = findings
            self._state = state
        return self

    def _inputs(self, X: TableLike) -> Floats:
        """New inputs, checked against the training columns, as `Fitted.predict` takes them."""
        columns, rows = self._fitted.columns, numbers(X, "X")
        columns.check_inputs(X, rows.shape[1], type(self).__name__)
        return rows

    def _responses(self, y: TableLike, n_rows: int) -> Floats:
        """New responses to learn, for a model that takes only numbers."""
        values = responses(y, n_rows, type(self).__name__)
        self._fitted.columns.check_responses(y, values.shape[1])
        return values

    def _response_cells(self, y: TableLike, n_rows: int) -> ResponseCells:
        columns, known = self._fitted.columns, self.target_levels_
        levels = {name: known.get(name, []) for name in columns.responses}
        return columns.read_responses(y, n_rows, type(self).__name__, levels)

    def _would_learn(self, Y: Floats) -> np.ndarray:
        """A mask of the rows that the model would not leave out."""
        return ~np.isnan(Y.sum(axis=1))

    def _has_learnt(self, X: TableLike, Y: Floats) -> np.ndarray:
        """Mark the rows that it remembers, unless so many would be equal to its own by chance."""
        rows = np.hstack([self._inputs(X), Y])
        keys, marks = row_keys(rows), np.zeros(len(Y), bool)
        coincidence = _chance_of_equal_rows(rows[np.unique(keys, return_index=True)[1]])
        for remembered in self.describe().learnt_keys:
            marks |= _beyond_chance(keys, remembered(), coincidence)
        return marks

    def _predict_checked(self, X: Floats) -> Distribution:
        return predictions(self._fitted, X)._with_levels(self.target_levels_)

    def _plain_params(self) -> dict[str, Any]:
        """The parameters, with a generator replaced by the seed that was drawn from it."""
        params = self.get_params(deep=False)
        if not isinstance(params["random_state"], Integral | None):
            params["random_state"] = self._state.seed
        return params

    def _record(self) -> dict[str, Any]:
        self._check_fitted()
        return {"estimator": self._record_name, **self._export(), "notes": to_record(self.notes_)}

    @abstractmethod
    def _export(self) -> dict[str, Any]: ...

    @classmethod
    @abstractmethod
    def _import(cls, record: dict[str, Any], restore: Restore) -> Self:
        """The inverse of `_export`; `restore` rebuilds an estimator nested in the record."""


def _chance_of_equal_rows(rows: Floats) -> float:
    """That two rows agree in every column, if the columns are independent. Rounding raises it."""
    repeats = (np.unique(column, return_counts=True)[1] for column in rows.T)
    n_pairs = max(len(rows) * (len(rows) - 1), 1)
    return float(np.prod([counts @ (counts - 1) / n_pairs for counts in repeats]))


def _beyond_chance(keys: Ints, known: Ints, coincidence: float) -> np.ndarray:
    """Mark the keys that are known, unless new rows would be so as often, as whole numbers are.

    Those that are known r times are judged together. By Good and Turing, a new row is one of them
    with the chance (r + 1) N_{r+1}/N, if N_r keys are known r times among N. Any two rows are
    thought to be equal with the chance `coincidence`, which counts where none happens to recur.
    """
    if not len(known):
        return np.zeros(len(keys), bool)
    distinct, counts = np.unique(known, return_counts=True)
    places = np.searchsorted(distinct, keys).clip(max=len(distinct) - 1)
    times = np.where(distinct[places] == keys, counts[places], 0)
    n_keys = np.bincount(counts, minlength=counts.max() + 2)
    r, ratio = np.arange(len(n_keys) - 1), len(keys) / len(known)
    # Where few keys share an r, the estimate leans to their own frequency, as far as any may recur.
    recurring, expected_pairs = 1 - n_keys[1] / len(known), coincidence * len(known) ** 2 / 2
    prior = max(recurring, min(expected_pairs, 1)) * r**2
    size = n_keys[:-1] * (n_keys[1:] + prior) / np.maximum(n_keys[:-1] + prior, 1)
    # Their matches among new rows are then negative binomial, with the mean size × odds.
    odds, matches = (r + 1) * ratio, np.bincount(times, minlength=len(r))
    chance = betainc(np.maximum(matches, 1), np.maximum(size, 1e-300), odds / (1 + odds))
    return (times > 0) & (chance < MAX_CHANCE_OF_MATCHES)[times]


def predictions(fitted: Fitted, X: Floats) -> Distribution:
    return predict_within_memory(partial(_predict_on_one_thread, fitted), X, fitted.row_size)


def _predict_on_one_thread(fitted: Fitted, X: Floats) -> Explicit:
    with one_thread():
        return fitted.predict(X)


def load(path: PathLike) -> Any:
    """The estimator that `save` wrote to `path`. Loading runs no code from the file.

    Raises `ModelFileError` if the file is damaged, is no model file, or is from a newer release.
    """

    def restore(record: dict[str, Any]) -> DistributionRegressor:
        name = entry(record, "estimator", str)
        if name not in ESTIMATOR_MODULES:
            raise ModelFileError(f"{path} holds a {name!r}, which needs a newer densreg.")
        model = getattr(import_module(ESTIMATOR_MODULES[name]), name)._import(record, restore)
        model.findings_, model.notes_ = Findings(), entry(record, "notes", dict[str, Any])
        return model

    record = read_record(path)
    with as_damage(path, ValueError):
        model = restore(record)
    with as_damage(path, ValueError, IndexError, ArithmeticError):
        _try_a_prediction(model)
    return model


def _try_a_prediction(model: DistributionRegressor) -> None:
    """The parts were checked one by one; a prediction shows whether they fit together."""
    with np.errstate(all="ignore"):
        dist = model._predict_checked(np.broadcast_to(0.0, (1, model.n_features_in_)))
        mean = dist.mean()
        answers = [mean, dist.std(), dist.logpdf(np.nan_to_num(mean)) if dist.has_density else 0]
    if any(np.isnan(answer).any() for answer in answers):
        raise ValueError("it predicts NaN")

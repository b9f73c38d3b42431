"""What a careful user does for a peer: honest held-out rows, encoded inputs, and no trend.

The input called `time`, if there is one, holds the date or the year as a number.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.impute import SimpleImputer
from sklearn.model_selection import GroupKFold, GroupShuffleSplit
from sklearn.preprocessing import TargetEncoder

from benchmarks.peers import SEED, Peer
from densreg._responses import read_cells
from densreg._typing import Floats

SEASONAL_YEARS = 1.5  # over a shorter time, a season cannot be told from a trend


def folds(n: int, groups: Any = None) -> list[tuple[np.ndarray, np.ndarray]]:
    """Five folds that keep a group's rows together."""
    groups = np.arange(n) if groups is None else groups
    return list(GroupKFold(5, shuffle=True, random_state=SEED).split(groups, groups=groups))


def _years(X: pd.DataFrame) -> Floats:
    if pd.api.types.is_datetime64_any_dtype(time := X["time"]):
        time = 1970 + (time - pd.Timestamp(0)).dt.days / 365.25
    return time.to_numpy()


def _season(X: pd.DataFrame) -> dict[str, Floats]:
    return {"sine": np.sin(2 * np.pi * _years(X)), "cosine": np.cos(2 * np.pi * _years(X))}


def numbers(X: pd.DataFrame, training: pd.DataFrame) -> pd.DataFrame:
    """Categories become indicators, and empty cells medians. A date gives the season too."""
    X = X.assign(time=_years(X), **_season(X)) if "time" in X else X
    X = pd.get_dummies(X, drop_first=True).astype(float)
    return X.fillna(training.median(numeric_only=True))


def days_and_deaths(cells: Any) -> Floats:
    """Read survival times, of which a censored one is text such as ">40"; (2, n)."""
    read = read_cells(np.asarray(cells, object).reshape(-1, 1), ["days"], {}, cells)
    return np.hstack([read.low, ~read.censored]).T


@dataclass(frozen=True)
class Training:
    X: pd.DataFrame
    Y: Floats
    weights: Floats
    groups: np.ndarray
    in_order: bool
    """The rows are in the order of time, and the test rows come after them."""

    def take(self, rows: Any) -> Self:
        columns = {name: vars(self)[name][rows] for name in ("Y", "weights", "groups")}
        return replace(self, X=self.X.iloc[rows], **columns)

    def hold_out(self, share: float) -> tuple[Self, Self]:
        """Rows to fit, and rows to hold out: the latest ones, or whole groups."""
        rows = np.arange(len(self.Y))
        if self.in_order:
            fit, held = np.split(rows, [round((1 - share) * len(rows))])
        else:
            splitter = GroupShuffleSplit(1, test_size=share, random_state=SEED)
            fit, held = next(splitter.split(rows, groups=self.groups))
        return self.take(fit), self.take(held)


class CarefulPeer(Peer):
    """A method that takes weights, groups and the order of time into account."""

    takes_table = True
    learn: Any

    def __init__(self, in_order: bool = False) -> None:
        self.in_order = in_order

    def fit(self, X: pd.DataFrame, Y: Any, sample_weight: Any = None, groups: Any = None) -> Self:
        weights = np.ones(len(X)) if sample_weight is None else sample_weight
        groups = np.arange(len(X)) if groups is None else groups
        weights, in_order = weights / weights[weights > 0].mean(), self.in_order or "time" in X
        self.learn(Training(X, np.column_stack([Y]), weights, groups, in_order).take(weights > 0))
        return self


class Encoding:
    """One response's training rows as plain numbers, and the same map for other rows.

    Categories become cross-fitted means, and empty cells medians. A time gives the year and the
    season. Trees cannot extend a trend, so a straight one is taken out of the response.
    """

    def __init__(self, training: Training, response: int) -> None:
        self.in_order, self.response = training.in_order, response
        X, y = training.X, training.Y[:, response]
        if "time" in X:
            self.seasonal = np.ptp(_years(X)) > SEASONAL_YEARS
            season = _season(X).values() if self.seasonal else []
            terms = np.column_stack([_years(X), np.ones(len(y)), *season])
            self.slope = np.linalg.lstsq(terms, y)[0][0]
        level = y - self._trend(X)
        self.centre, self.scale = level.mean(), level.std()
        self.y = self.target(training)
        means = TargetEncoder(target_type="continuous", cv=folds(len(y), training.groups))
        self.columns = make_column_transformer(
            (means, make_column_selector(dtype_include="category")),
            remainder=SimpleImputer(strategy="median"),
        )
        self.X = self.columns.fit_transform(self._with_time(X, np.arange(len(y))), self.y)

    def inputs(self, X: pd.DataFrame) -> Floats:
        return self.columns.transform(self._with_time(X, len(self.y)))

    def target(self, rows: Training) -> Floats:
        return (rows.Y[:, self.response] - self._trend(rows.X) - self.centre) / self.scale

    def restored(self, target: Any, X: pd.DataFrame) -> Floats:
        return target * self.scale + self.centre + self._trend(X)

    def _with_time(self, X: pd.DataFrame, arrivals: np.ndarray | int) -> pd.DataFrame:
        if "time" in X:
            return X.assign(time=_years(X), **(_season(X) if self.seasonal else {}))
        # A row's place in a stream lets the trees see that the stream has changed.
        return X.assign(arrival=arrivals) if self.in_order else X

    def _trend(self, X: pd.DataFrame) -> Floats | float:
        return self.slope * _years(X) if "time" in X else 0.0

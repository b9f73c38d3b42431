"""What a careful user does for a tree model: honest held-out rows, encoded inputs, no trend."""

from dataclasses import replace

import numpy as np
import pandas as pd
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.impute import SimpleImputer
from sklearn.model_selection import GroupKFold, GroupShuffleSplit
from sklearn.preprocessing import TargetEncoder

from benchmarks.accuracy.split import Floats
from benchmarks.calibration.case import Training

SEASONAL_YEARS = 1.5  # over a shorter time, a season cannot be told from a trend


def usable(training: Training) -> Training:
    """Drop the rows of weight 0, give the others weights of mean 1, and number them in order."""
    weights = np.ones(len(training.Y)) if training.weights is None else training.weights
    kept = replace(training, weights=weights / weights[weights > 0].mean()).take(weights > 0)
    return replace(kept, X=kept.X.reset_index(drop=True))


def hold_out(training: Training, share: float, seed: int) -> tuple[Training, Training]:
    """Rows to fit, and rows to hold out: the latest ones, or whole groups, or random rows."""
    rows = np.arange(len(training.Y))
    if training.chronological:
        fit, held = np.split(rows, [round((1 - share) * len(rows))])
    else:
        splitter = GroupShuffleSplit(1, test_size=share, random_state=seed)
        fit, held = next(splitter.split(rows, groups=_groups(training)))
    return training.take(fit), training.take(held)


def _groups(training: Training) -> np.ndarray:
    return np.arange(len(training.Y)) if training.groups is None else training.groups


class Encoding:
    """One response's training rows as plain numbers, and the same map for other rows.

    Categories become cross-fitted means, and empty cells medians. A time gives the year and the
    season. Trees cannot extend a trend, so a straight one is taken out of the response.
    """

    def __init__(self, training: Training, response: int, seed: int) -> None:
        self.training, self.response = training, response
        y = training.Y[:, response]
        self.slope, self.seasonal = 0.0, False
        if training.time:
            years = self._years(training.X)
            self.seasonal = bool(np.ptp(years) > SEASONAL_YEARS)
            terms = np.column_stack([years, np.ones(len(y)), *self._season(years).values()])
            self.slope = np.linalg.lstsq(terms, y)[0][0]
        level = y - self._trend(training.X)
        self.centre, self.scale = level.mean(), level.std()
        self.y = self.target(training)
        folds = GroupKFold(shuffle=True, random_state=seed).split(y, groups=_groups(training))
        means = TargetEncoder(target_type="continuous", cv=list(folds))
        self.columns = make_column_transformer(
            (means, make_column_selector(dtype_include="category")),
            remainder=SimpleImputer(strategy="median"),
        )
        arrivals = np.arange(len(y))
        self.X = self.columns.fit_transform(self._with_time(training.X, arrivals), self.y)

    def inputs(self, X: pd.DataFrame) -> Floats:
        return self.columns.transform(self._with_time(X, len(self.y)))

    def target(self, rows: Training) -> Floats:
        return (rows.Y[:, self.response] - self._trend(rows.X) - self.centre) / self.scale

    def restored(self, target: Floats, X: pd.DataFrame) -> Floats:
        return target * self.scale + self.centre + self._trend(X)

    def _with_time(self, X: pd.DataFrame, arrivals: np.ndarray | int) -> pd.DataFrame:
        if self.training.time:
            years = self._years(X)
            return X.assign(**{self.training.time: years}, **self._season(years))
        # A row's place in a stream lets the trees see that the stream has changed.
        return X.assign(arrival=arrivals) if self.training.chronological else X

    def _years(self, X: pd.DataFrame) -> Floats:
        time = X[self.training.time]
        if pd.api.types.is_datetime64_any_dtype(time):
            time = 1970 + (time - pd.Timestamp(0)).dt.days / 365.25
        return time.to_numpy()

    def _season(self, years: Floats) -> dict[str, Floats]:
        angle = 2 * np.pi * years
        return {"sine": np.sin(angle), "cosine": np.cos(angle)} if self.seasonal else {}

    def _trend(self, X: pd.DataFrame) -> Floats | float:
        return self.slope * self._years(X) if self.training.time else 0.0

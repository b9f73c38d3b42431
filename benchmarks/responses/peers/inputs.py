"""Inputs as plain numbers, and folds that keep a group's rows together."""

import numpy as np
import pandas as pd
from sklearn.model_selection import GroupKFold

from benchmarks.calibration.case import Training
from benchmarks.responses.case import Case

Folds = list[tuple[np.ndarray, np.ndarray]]


def folds(training: Training, seed: int) -> Folds:
    groups = np.arange(len(training.Y)) if training.groups is None else training.groups
    return list(GroupKFold(5, shuffle=True, random_state=seed).split(groups, groups=groups))


def numbers(case: Case) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Training and test inputs. A date gives the season too, and an empty cell the median."""

    def encoded(X: pd.DataFrame) -> pd.DataFrame:
        if time := case.training.time:
            years = (X[time] - pd.Timestamp(0)).dt.days / 365.25
            angle = 2 * np.pi * years
            X = X.assign(**{time: years}, sine=np.sin(angle), cosine=np.cos(angle))
        return pd.get_dummies(X, drop_first=True).astype(float)

    X, X_test = encoded(case.training.X), encoded(case.X_test)
    return X.fillna(X.median()), X_test.fillna(X.median())

"""LightGBM and extra trees: with a Gaussian, with conformal intervals, and as a classifier."""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any, Self

import lightgbm
import numpy as np
import pandas as pd
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.model_selection import KFold, ParameterGrid

from benchmarks.peers import SEED, Peer, gaussian_of_residuals
from benchmarks.peers.preparation import CarefulPeer, Encoding, Training, folds, numbers
from densreg._typing import Floats
from densreg.distributions.mixture import Mixture

LEAVES, MAX_TREES, PATIENCE = (6, 16, 40), 2000, 30
SETTINGS = {"objective": "l2", "learning_rate": 0.07, "feature_fraction": 0.8, "seed": SEED}
SETTINGS |= {"min_data_in_leaf": 3, "min_data_in_bin": 1}
SETTINGS |= {"num_threads": 1, "force_col_wise": True, "verbose": -1}
CLASSIFIER = SETTINGS | {"objective": "binary", "metric": "l2", "learning_rate": 0.04}
CLASSIFIER |= {"feature_fraction": 0.5, "bagging_fraction": 0.7, "bagging_freq": 1}
CLASSIFIER_GRID = ParameterGrid(
    {"num_leaves": [3, 6, 16], "min_data_in_leaf": [20, 80], "extra_trees": [False, True]}
)


def _stopped_early(leaves: int, fit: dict[str, Any], held: dict[str, Any]) -> lightgbm.Booster:
    return lightgbm.train(
        SETTINGS | {"num_leaves": leaves},
        lightgbm.Dataset(**fit),
        MAX_TREES,
        valid_sets=[lightgbm.Dataset(**held)],
        callbacks=[lightgbm.early_stopping(PATIENCE, verbose=False)],
    )


class CrossFitted(Peer):
    """The average of five folds' fits, and a Gaussian of the out-of-fold residuals.

    For each response, the first fold chooses among the `sizes`.
    """

    sizes: tuple[int, ...]
    train: Callable[..., Any]

    def fit(self, X: Floats, Y: Floats) -> Self:
        self.folds = list(KFold(5, shuffle=True, random_state=SEED).split(X))
        self.models, self.residuals = [], np.column_stack([Y])
        for y in self.residuals.T:
            trials, held = {s: self.train(X, y, 0, s) for s in self.sizes}, self.folds[0][1]
            size = min(trials, key=lambda s: np.sum((trials[s].predict(X[held]) - y[held]) ** 2))
            self.models.append([trials[size], *(self.train(X, y, k, size) for k in range(1, 5))])
            for model, (_, held) in zip(self.models[-1], self.folds, strict=True):
                y[held] -= model.predict(X[held])
        return self

    def predict_dist(self, X: Floats) -> Mixture:
        by_fold = np.array([[model.predict(X) for model in own] for own in self.models])
        return gaussian_of_residuals(by_fold.mean(axis=1).T, self.residuals)


class LightGBM(CrossFitted):
    sizes = LEAVES

    def train(self, X: Floats, y: Floats, fold: int, size: int) -> lightgbm.Booster:
        return _stopped_early(size, *({"data": X[at], "label": y[at]} for at in self.folds[fold]))


class ExtraTrees(CrossFitted):
    sizes = (1, 3, 8, 20)

    def train(self, X: Floats, y: Floats, fold: int, size: int) -> ExtraTreesRegressor:
        rows, _ = self.folds[fold]
        forest = ExtraTreesRegressor(32, min_samples_leaf=size, random_state=SEED + fold)
        return forest.fit(X[rows], y[rows])


def conformal_quantile(errors: Floats, weights: Floats, level: float) -> float:
    """With equal weights, the ⌈(n + 1) level⌉-th smallest error.

    The row to come has an infinite error, and the mean weight of a row drawn by weight.
    """
    weights = np.append(weights, weights @ weights / weights.sum())
    return np.quantile(np.append(errors, np.inf), level, weights=weights, method="inverted_cdf")


class ConformalLightGBM(CarefulPeer):
    """Split conformal (Lei et al. 2018): a prediction ± a quantile of held-out errors.

    A quarter of the rows calibrate. A fifth of the others choose the leaves and the trees' number.
    """

    def learn(self, training: Training) -> None:
        proper, calibration = training.hold_out(0.25)
        self.predictors, self.errors, self.weights = [], [], calibration.weights
        for response, y in enumerate(calibration.Y.T):
            settings = self._tuned(proper, response)
            predict = self._trained(proper, response, settings)
            self.errors.append(np.abs(y - predict(calibration.X)))
            if training.in_order:  # the latest rows calibrated, and a forecast needs them most
                predict = self._trained(training, response, settings)
            self.predictors.append(predict)

    def predict_dist(self, X: pd.DataFrame) -> SimpleNamespace:
        centres = np.column_stack([predict(X) for predict in self.predictors])

        def interval(level: float) -> tuple[Floats, Floats]:
            radii = [conformal_quantile(errors, self.weights, level) for errors in self.errors]
            return centres - radii, centres + radii

        return SimpleNamespace(mean=lambda: centres, interval=interval)

    def _tuned(self, training: Training, response: int) -> dict[str, Any]:
        fit, held = training.hold_out(0.2)
        encoding = Encoding(fit, response)
        rows = {"data": encoding.X, "label": encoding.y, "weight": fit.weights}
        check = {"data": encoding.inputs(held.X), "label": encoding.target(held)}
        trials = {n: _stopped_early(n, rows, check | {"weight": held.weights}) for n in LEAVES}
        leaves = min(trials, key=lambda n: trials[n].best_score["valid_0"]["l2"])
        return SETTINGS | {"num_leaves": leaves, "num_iterations": trials[leaves].best_iteration}

    def _trained(self, training: Training, response: int, settings: dict[str, Any]) -> Any:
        encoding = Encoding(training, response)
        rows = lightgbm.Dataset(encoding.X, encoding.y, weight=training.weights)
        booster = lightgbm.train(settings, rows)
        return lambda X: encoding.restored(booster.predict(encoding.inputs(X)), X)


class Classifier:
    """The chance that each response is 1, so that its squared error is the Brier score.

    Five folds choose the settings and the number of trees by that score. Their fits are averaged.
    """

    takes_table = True

    def fit(self, X: pd.DataFrame, Y: Any, groups: Any = None) -> Self:
        self.X, self.boosters = X, []
        for y in np.column_stack([Y]).T:
            trials: list[Any] = [
                lightgbm.cv(
                    CLASSIFIER | settings,
                    lightgbm.Dataset(numbers(X, X), y),
                    MAX_TREES,
                    folds(len(y), groups),
                    callbacks=[lightgbm.early_stopping(PATIENCE, verbose=False)],
                    return_cvbooster=True,
                )
                for settings in CLASSIFIER_GRID
            ]
            self.boosters.append(min(trials, key=lambda cv: cv["valid l2-mean"][-1])["cvbooster"])
        return self

    def predict(self, X: pd.DataFrame) -> Floats:
        X = numbers(X, self.X)
        chances = [five.predict(X, num_iteration=five.best_iteration) for five in self.boosters]
        return np.mean(chances, axis=1).T

"""NGBoost (Duan et al. 2020). A fifth of the rows choose the number of trees, and then all fit."""

from contextlib import suppress
from types import SimpleNamespace
from typing import Any, Self

import numpy as np
import pandas as pd
from ngboost import NGBRegressor
from ngboost.distns import MultivariateNormal, Normal, Poisson
from scipy.stats import norm
from sklearn.model_selection import train_test_split
from sklearn.tree import DecisionTreeRegressor

from benchmarks.peers import SEED, Peer
from benchmarks.peers.preparation import CarefulPeer, Encoding, Training, folds, numbers
from densreg._typing import Floats

MANY_ROWS = 1000  # past this, as in the paper's largest table: a higher rate, and minibatches
INPUTS_A_TREE = 10


def _booster(n_trees: int, depth: int = 3, leaf_size: int = 1, **settings: Any) -> NGBRegressor:
    tree = DecisionTreeRegressor(max_depth=depth, min_samples_leaf=leaf_size, random_state=SEED)
    settings |= {"verbose": False, "random_state": SEED}
    return NGBRegressor(Base=tree, n_estimators=n_trees, **settings)


def _best(booster: NGBRegressor) -> tuple[float, int]:
    """The least validation NLL, and the number of trees that has it."""
    curve = booster.evals_result["val"]["LOGSCORE"]
    return np.nanmin(curve), int(np.nanargmin(curve)) + 1


def _independent(moments: list[tuple[Floats, Floats]]) -> Any:
    """Normals, from each response's means and standard deviations."""
    return norm(*np.stack(moments, axis=-1))


class NGBoost(Peer):
    """By its paper's protocol, with a multivariate Normal or independent ones, by that fifth."""

    def fit(self, X: Floats, Y: Floats) -> Self:
        families = [[Y]] if Y.ndim == 1 else [list(Y.T), [Y]]
        tried = []
        for targets in families:
            with suppress(np.linalg.LinAlgError):
                nlls, n_trees = zip(*(self._validated(X, y) for y in targets), strict=True)
                tried.append((sum(nlls), list(zip(targets, n_trees, strict=True))))
        for _, plans in sorted(tried, key=lambda each: each[0]):
            with suppress(np.linalg.LinAlgError):
                self.boosters = [self._booster(X, y, n_trees).fit(X, y) for y, n_trees in plans]
                return self
        raise RuntimeError("NGBoost failed with every family of distributions.")

    def predict_dist(self, X: Floats) -> Any:
        dists = [booster.pred_dist(X) for booster in self.boosters]
        if (joint := dists[0]).loc.ndim == 1:
            return _independent([(dist.loc, dist.scale) for dist in dists])
        margins = norm(joint.loc, np.sqrt(np.diagonal(joint.cov, axis1=1, axis2=2)))
        return SimpleNamespace(logpdf=joint.logpdf, mean=margins.mean, interval=margins.interval)

    def _validated(self, X: Floats, y: Floats) -> tuple[float, int]:
        X_fit, X_held, y_fit, y_held = train_test_split(X, y, test_size=0.2, random_state=SEED)
        booster, patience = self._booster(X, y, 2000), 20 if len(X) > MANY_ROWS else 50
        return _best(booster.fit(X_fit, y_fit, X_held, y_held, early_stopping_rounds=patience))

    def _booster(self, X: Floats, y: Floats, n_trees: int) -> NGBRegressor:
        family = Normal if y.ndim == 1 else MultivariateNormal(y.shape[1])
        if len(X) <= MANY_ROWS:
            return _booster(n_trees, Dist=family, learning_rate=0.03)
        samples = {"minibatch_frac": 0.5, "col_sample": min(1.0, INPUTS_A_TREE / X.shape[1])}
        return _booster(n_trees, Dist=family, learning_rate=0.05, **samples)


class CarefulNGBoost(CarefulPeer):
    """A Normal for each response."""

    def learn(self, training: Training) -> None:
        self.encodings = [Encoding(training, t) for t in range(training.Y.shape[1])]
        self.boosters = []
        for t, whole in enumerate(self.encodings):
            booster = _booster(self._n_trees(training, t), learning_rate=0.06)
            self.boosters.append(booster.fit(whole.X, whole.y, sample_weight=training.weights))

    def predict_dist(self, X: pd.DataFrame) -> Any:
        moments = []
        for encoding, booster in zip(self.encodings, self.boosters, strict=True):
            dist = booster.pred_dist(encoding.inputs(X))
            moments.append((encoding.restored(dist.loc, X), encoding.scale * dist.scale))
        return _independent(moments)

    def _n_trees(self, training: Training, response: int) -> int:
        fit, held = training.hold_out(0.2)
        encoding, booster = Encoding(fit, response), _booster(1000, learning_rate=0.06)
        rows = encoding.X, encoding.y, encoding.inputs(held.X), encoding.target(held)
        weights = {"sample_weight": fit.weights, "val_sample_weight": held.weights}
        return _best(booster.fit(*rows, **weights, early_stopping_rounds=25))[1]


class PoissonNGBoost(Peer):
    """The same fifth chooses the depth."""

    takes_table = True

    def fit(self, X: pd.DataFrame, Y: pd.Series, groups: Any = None) -> Self:
        self.X, inputs, y = X, numbers(X, X).to_numpy(), Y.to_numpy()
        (fit, held), *_ = folds(len(y), groups)
        rows, tried = (inputs[fit], y[fit], inputs[held], y[held]), {}
        for depth in (2, 3, 4):
            tried[depth] = _best(self._booster(1000, depth).fit(*rows, early_stopping_rounds=30))
        depth = min(tried, key=tried.__getitem__)
        self.booster = self._booster(tried[depth][1], depth).fit(inputs, y)
        return self

    def predict_dist(self, X: pd.DataFrame) -> Any:
        return self.booster.pred_dist(numbers(X, self.X).to_numpy()).dist

    def _booster(self, n_trees: int, depth: int) -> NGBRegressor:
        return _booster(n_trees, depth, leaf_size=40, Dist=Poisson, learning_rate=0.04)

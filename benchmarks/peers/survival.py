"""Accelerated failure time (AFT) models of the rotterdam table: log T = μ(x) + σ ε.

Five folds of the training rows choose the law of ε, and all else that they tune.
"""

from itertools import product
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
import xgboost
from scipy import stats
from scipy.optimize import minimize
from sklearn.preprocessing import StandardScaler

from benchmarks.peers import SEED, Peer
from benchmarks.peers.preparation import days_and_deaths, folds
from densreg._typing import Floats

LAWS = {"normal": stats.norm, "extreme": stats.gumbel_l, "logistic": stats.logistic}
"""By XGBoost's names. T is then lognormal, Weibull or log-logistic."""
DEPTHS, SCALES = (1, 2, 4), (0.7, 0.85, 1.0, 1.2)
SIZES = {"<=20": 0, "20-50": 1, ">50": 2}


class Lifetimes(NamedTuple):
    law: str
    centre: Floats
    scale: float

    def log_likelihood(self, days: Floats, died: Floats) -> Floats:
        """The density of a row's days if it died, and else the chance of outliving them."""
        noise, z = LAWS[self.law], (np.log(days) - self.centre) / self.scale
        return np.where(died, noise.logpdf(z) - np.log(self.scale * days), noise.logsf(z))

    def logpdf(self, cells: Any) -> Floats:
        return self.log_likelihood(*days_and_deaths(cells))


class AFT(Peer):
    takes_table = takes_cells = True

    def predict(self, X: pd.DataFrame) -> Floats:
        """The median, as a log-logistic time may have no mean."""
        law, centre, scale = self.predict_dist(X)
        return np.exp(centre + scale * LAWS[law].median())


class ParametricAFT(AFT):
    def fit(self, X: pd.DataFrame, Y: Any) -> Self:
        self.scaler = StandardScaler()
        terms, times = self.scaler.fit_transform(_terms(X)), days_and_deaths(Y)

        def score(law: str, parameters: Floats, rows: Any) -> Floats:
            return _linear(law, parameters, terms[rows]).log_likelihood(*times[:, rows])

        def fitted(law: str, rows: Any) -> Floats:
            start = np.r_[0, np.log(times[0, rows]).mean(), np.zeros(terms.shape[1])]
            return minimize(lambda parameters: -score(law, parameters, rows).mean(), start).x

        def held_out(law: str) -> float:
            return sum(score(law, fitted(law, kept), held).sum() for kept, held in folds(len(X)))

        self.law = max(LAWS, key=held_out)
        self.parameters = fitted(self.law, slice(None))
        return self

    def predict_dist(self, X: pd.DataFrame) -> Lifetimes:
        return _linear(self.law, self.parameters, self.scaler.transform(_terms(X)))


class BoostedAFT(AFT):
    def fit(self, X: pd.DataFrame, Y: Any) -> Self:
        (days, died), rows, tried = days_and_deaths(Y), xgboost.DMatrix(_numbered(X)), []
        rows.set_info(label_lower_bound=days, label_upper_bound=np.where(died, days, np.inf))
        shared = {"objective": "survival:aft", "eta": 0.05, "subsample": 0.7, "min_child_weight": 5}
        shared |= {"base_score": days.mean(), "nthread": 1, "seed": SEED}
        for law, depth, scale in product(LAWS, DEPTHS, SCALES):
            own = {"aft_loss_distribution": law, "aft_loss_distribution_scale": scale}
            settings = shared | own | {"max_depth": depth}
            curve = xgboost.cv(settings, rows, 2000, folds=folds(len(X)), early_stopping_rounds=30)
            losses = np.asarray(curve["test-aft-nloglik-mean"])
            tried.append((min(losses), len(losses), law, scale, settings))
        _, n_trees, self.law, self.scale, settings = min(tried, key=lambda each: each[0])
        self.trees = xgboost.train(settings, rows, n_trees)
        return self

    def predict_dist(self, X: pd.DataFrame) -> Lifetimes:
        centre = self.trees.predict(xgboost.DMatrix(_numbered(X)), output_margin=True)
        return Lifetimes(self.law, centre, self.scale)


def _linear(law: str, parameters: Floats, terms: Floats) -> Lifetimes:
    """The parameters are log σ, the intercept and the slopes."""
    return Lifetimes(law, parameters[1] + terms @ parameters[2:], np.exp(parameters[0]))


def _numbered(X: pd.DataFrame) -> pd.DataFrame:
    return X.assign(size=X["size"].map(SIZES)).astype(float)


def _terms(X: pd.DataFrame) -> Floats:
    """The inputs, logarithms of the skewed ones, and a bend in the size and in age."""
    X = _numbered(X)
    logs = np.log1p(X[["nodes", "pgr", "er"]])
    return np.column_stack([X, logs, X["size"] == 2, (X["age"] - 55) ** 2])

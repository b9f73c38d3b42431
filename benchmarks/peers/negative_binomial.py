"""Negative binomial regression: log μ is linear in the terms, and the variance is μ + μ² / r."""

from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.special import digamma
from scipy.stats import nbinom
from sklearn.preprocessing import StandardScaler

from benchmarks.peers import Peer
from benchmarks.peers.preparation import folds, numbers
from densreg._typing import Floats

PENALTIES = (0, 10, 30, 100, 300, 1000)


def law(parameters: Floats, X: Floats) -> Any:
    """The parameters are log r, the intercept, and the slopes."""
    r, mean = np.exp(parameters[0]), np.exp(parameters[1] + X @ parameters[2:])
    return nbinom(r, r / (r + mean))


def maximised(X: Floats, y: Floats, penalty: float = 0) -> Floats:
    def loss(parameters: Floats) -> tuple[float, Floats]:
        r, slopes = np.exp(parameters[0]), parameters[2:]
        mean = np.exp(parameters[1] + X @ slopes)
        by_log_mean = r * (y - mean) / (r + mean)
        by_log_r = r * (digamma(y + r) - digamma(r) - np.log1p(mean / r)) - by_log_mean
        gradient = np.r_[by_log_r.sum(), by_log_mean.sum(), by_log_mean @ X - penalty * slopes]
        value = law(parameters, X).logpmf(y).sum() - penalty * slopes @ slopes / 2
        return -value / len(y), -gradient / len(y)

    start = np.r_[0, np.log(y.mean()), np.zeros(X.shape[1])]
    found = minimize(loss, start, jac=True, method="L-BFGS-B")
    if not found.success:
        raise RuntimeError(f"The negative binomial fit did not converge: {found.message}")
    return found.x


class NegativeBinomial(Peer):
    """For the health table. Five folds choose a ridge penalty, or none."""

    takes_table = True

    def fit(self, X: pd.DataFrame, Y: pd.Series, groups: Any = None) -> Self:
        self.X, self.scaler = X, StandardScaler()
        terms, y = self.scaler.fit_transform(self._terms(X)), Y.to_numpy()

        def held_out(penalty: float) -> float:
            return sum(
                law(maximised(terms[kept], y[kept], penalty), terms[held]).logpmf(y[held]).sum()
                for kept, held in folds(len(y), groups)
            )

        self.parameters = maximised(terms, y, max(PENALTIES, key=held_out))
        return self

    def predict_dist(self, X: pd.DataFrame) -> Any:
        return law(self.parameters, self.scaler.transform(self._terms(X)))

    def _terms(self, X: pd.DataFrame) -> Floats:
        """The inputs, logarithms of the skewed ones, and a broken line in age for each sex."""
        X = numbers(X, self.X)
        logs = np.log1p(X[["coins", "income", "num", "disea"]])
        ages = np.maximum(X[["xage"]].to_numpy() - [0, 5, 12, 18, 30, 45], 0)
        return np.column_stack([X, logs, ages[:, 1:], ages * X[["female"]].to_numpy()])

"""Negative binomial regression: log μ is linear in the terms, and the variance is μ + μ² / r.

Five folds of the training rows choose a ridge penalty, or none, which is maximum likelihood.
"""

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.special import digamma, gammaln
from sklearn.preprocessing import StandardScaler

from benchmarks.accuracy.split import Floats
from benchmarks.responses.case import COUNT, Answer, Case
from benchmarks.responses.peers.inputs import folds, numbers

PENALTIES = (0, 10, 30, 100, 300, 1000)


def logpmf(parameters: Floats, X: Floats, y: Floats) -> Floats:
    """The parameters are log r, the intercept, and the slopes."""
    log_r, log_mean = parameters[0], parameters[1] + X @ parameters[2:]
    r, log_sum = np.exp(log_r), np.logaddexp(log_r, log_mean)
    ways = gammaln(y + r) - gammaln(r) - gammaln(y + 1)
    return ways + r * (log_r - log_sum) + y * (log_mean - log_sum)


def fit(X: Floats, y: Floats, penalty: float = 0) -> Floats:
    def loss(parameters: Floats) -> tuple[float, Floats]:
        r, slopes = np.exp(parameters[0]), parameters[2:]
        mean = np.exp(parameters[1] + X @ slopes)
        by_log_mean = r * (y - mean) / (r + mean)
        by_log_r = r * (digamma(y + r) - digamma(r) - np.log1p(mean / r)) - by_log_mean
        gradient = np.r_[by_log_r.sum(), by_log_mean.sum(), by_log_mean @ X - penalty * slopes]
        value = logpmf(parameters, X, y).sum() - penalty * slopes @ slopes / 2
        return -value / len(y), -gradient / len(y)

    start = np.r_[0, np.log(y.mean()), np.zeros(X.shape[1])]
    found = minimize(loss, start, jac=True, method="L-BFGS-B")
    if not found.success:
        raise RuntimeError(f"The negative binomial fit did not converge: {found.message}")
    return found.x


def regression(case: Case, seed: int) -> Answer:
    terms, test_terms = map(_health_terms, numbers(case))
    scaler = StandardScaler().fit(terms)
    X, X_test, y = scaler.transform(terms), scaler.transform(test_terms), case.trained(case.count)

    def held_out(penalty: float) -> float:
        return sum(
            logpmf(fit(X[kept], y[kept], penalty), X[held], y[held]).sum()
            for kept, held in folds(case.training, seed)
        )

    penalty = max(PENALTIES, key=held_out)
    scores = -logpmf(fit(X, y, penalty), X_test, case.tested(case.count))
    return Answer({COUNT: scores}, {case.count: f"penalty {penalty}"})


def _health_terms(X: pd.DataFrame) -> Floats:
    """The inputs, logarithms of the skewed ones, and a broken line in age for each sex."""
    logs = np.log1p(X[["coins", "income", "num", "disea"]])
    ages = np.maximum(X[["xage"]].to_numpy() - [0, 5, 12, 18, 30, 45], 0)
    return np.column_stack([X, logs, ages[:, 1:], ages * X[["female"]].to_numpy()])

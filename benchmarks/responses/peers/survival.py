"""Peers for survival times. Y holds the days, and whether they ended in death.

Two are accelerated failure time (AFT) models: log T = μ(x) + σ ε. Five folds of the training
rows choose the law of ε, and all else that they tune.
"""

from itertools import product

import numpy as np
import pandas as pd
from scipy import stats
from scipy.optimize import minimize
from sklearn.preprocessing import StandardScaler

from benchmarks.accuracy.split import Floats
from benchmarks.responses.case import HORIZONS, JOINT, Answer, Case
from benchmarks.responses.peers.inputs import folds

LAWS = {"normal": stats.norm, "extreme": stats.gumbel_l, "logistic": stats.logistic}
"""By XGBoost's names. T is then lognormal, Weibull or log-logistic."""
DEPTHS, SCALES = (1, 2, 4), (0.7, 0.85, 1.0, 1.2)
SIZES = {"<=20": 0, "20-50": 1, ">50": 2}


def kaplan_meier(case: Case, seed: int) -> Answer:
    """The test rows' own estimate, as jackknife pseudo-values, which give it a standard error."""

    def alive(Y: Floats) -> Floats:
        days, died = Y[:, 0], Y[:, 1] > 0
        sample = stats.CensoredData(days[died], right=days[~died])
        return stats.ecdf(sample).sf.evaluate(list(HORIZONS.values()))

    Y, n = case.Y_test, len(case.Y_test)
    values = n * alive(Y) - (n - 1) * np.array([alive(np.delete(Y, i, 0)) for i in range(n)])
    return Answer(dict(zip(HORIZONS, values.T, strict=True)))


def log_likelihood(law: str, centre: Floats, scale: float, Y: Floats) -> Floats:
    """Of each row: the density of its days if it died, and else the chance of outliving them."""
    days, died = Y.T
    z = (np.log(days) - centre) / scale
    return np.where(died, LAWS[law].logpdf(z) - np.log(scale * days), LAWS[law].logsf(z))


def fit_aft(law: str, X: Floats, Y: Floats) -> Floats:
    """log σ, the intercept and the slopes, by maximum likelihood."""

    def loss(parameters: Floats) -> float:
        centre = parameters[1] + X @ parameters[2:]
        return -log_likelihood(law, centre, np.exp(parameters[0]), Y).mean()

    return minimize(loss, np.r_[0, np.log(Y[:, 0]).mean(), np.zeros(X.shape[1])]).x


def parametric(case: Case, seed: int) -> Answer:
    scaler = StandardScaler().fit(_terms(case.training.X))
    X, X_test = (scaler.transform(_terms(inputs)) for inputs in (case.training.X, case.X_test))
    Y = case.training.Y

    def scores(law: str, found: Floats, X: Floats, Y: Floats) -> Floats:
        return log_likelihood(law, found[1] + X @ found[2:], np.exp(found[0]), Y)

    def held_out(law: str) -> float:
        return sum(
            scores(law, fit_aft(law, X[kept], Y[kept]), X[held], Y[held]).sum()
            for kept, held in folds(case.training, seed)
        )

    law = max(LAWS, key=held_out)
    return Answer({JOINT: -scores(law, fit_aft(law, X, Y), X_test, case.Y_test)}, {"dtime": law})


def boosted(case: Case, seed: int) -> Answer:
    import xgboost  # the other methods run without it

    days, died = case.training.Y.T
    rows = xgboost.DMatrix(_numbered(case.training.X))
    rows.set_info(label_lower_bound=days, label_upper_bound=np.where(died, days, np.inf))
    shared = {"objective": "survival:aft", "eta": 0.05, "subsample": 0.7, "min_child_weight": 5}
    shared |= {"base_score": days.mean(), "nthread": 1, "seed": seed}
    tried = []
    for law, depth, scale in product(LAWS, DEPTHS, SCALES):
        own = {"aft_loss_distribution": law, "aft_loss_distribution_scale": scale}
        settings = shared | own | {"max_depth": depth}
        splits = list(folds(case.training, seed))
        curve = xgboost.cv(settings, rows, 2000, folds=splits, early_stopping_rounds=30)
        losses = np.asarray(curve["test-aft-nloglik-mean"])
        tried.append((min(losses), len(losses), law, depth, scale, settings))
    _, n_trees, law, depth, scale, settings = min(tried, key=lambda each: each[0])
    trees = xgboost.train(settings, rows, n_trees)
    centre = trees.predict(xgboost.DMatrix(_numbered(case.X_test)), output_margin=True)
    choice = f"{law}, σ = {scale}, {n_trees} trees of depth {depth}"
    return Answer({JOINT: -log_likelihood(law, centre, scale, case.Y_test)}, {"dtime": choice})


def _numbered(X: pd.DataFrame) -> pd.DataFrame:
    return X.assign(size=X["size"].map(SIZES)).astype(float)


def _terms(X: pd.DataFrame) -> Floats:
    """The inputs, logarithms of the skewed ones, and a bend in the size and in age."""
    X = _numbered(X)
    logs = np.log1p(X[["nodes", "pgr", "er"]])
    return np.column_stack([X, logs, X["size"] == 2, (X["age"] - 55) ** 2])

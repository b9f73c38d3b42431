"""NGBoost (Duan et al. 2020) with a Poisson.

A fifth of the training rows choose the depth and the number of trees, and then all are fitted.
"""

import numpy as np
from ngboost import NGBRegressor
from ngboost.distns import Poisson
from sklearn.tree import DecisionTreeRegressor

from benchmarks.responses.case import COUNT, Answer, Case
from benchmarks.responses.peers.inputs import folds, numbers

DEPTHS, MAX_TREES, PATIENCE = (2, 3, 4), 1000, 30


def poisson_boosting(case: Case, seed: int) -> Answer:
    def booster(depth: int, n_trees: int) -> NGBRegressor:
        tree = DecisionTreeRegressor(max_depth=depth, min_samples_leaf=40, random_state=seed)
        settings = {"learning_rate": 0.04, "verbose": False, "random_state": seed}
        return NGBRegressor(Poisson, Base=tree, n_estimators=n_trees, **settings)

    X, X_test = (inputs.to_numpy() for inputs in numbers(case))
    y, (fit, held) = case.trained(case.count), folds(case.training, seed)[0]
    losses = {
        depth: booster(depth, MAX_TREES)
        .fit(X[fit], y[fit], X[held], y[held], early_stopping_rounds=PATIENCE)
        .evals_result["val"]["LOGSCORE"]
        for depth in DEPTHS
    }
    depth = min(DEPTHS, key=lambda depth: min(losses[depth]))
    n_trees = int(np.argmin(losses[depth])) + 1
    dist = booster(depth, n_trees).fit(X, y).pred_dist(X_test).dist
    choice = f"{n_trees} trees of depth {depth}"
    return Answer({COUNT: -dist.logpmf(case.tested(case.count))}, {case.count: choice})

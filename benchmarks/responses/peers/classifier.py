"""A LightGBM classifier for each zero event.

Five folds of the training rows choose the settings and the number of trees by the Brier score.
The five fits of the best settings are averaged.
"""

import lightgbm
import numpy as np
from sklearn.model_selection import ParameterGrid

from benchmarks.accuracy.peers.boosting import MAX_TREES, PATIENCE, SETTINGS
from benchmarks.responses.case import Answer, Case
from benchmarks.responses.peers.inputs import folds, numbers

FIXED = SETTINGS | {
    "objective": "binary",
    "metric": "l2",
    "learning_rate": 0.04,
    "feature_fraction": 0.5,
    "bagging_fraction": 0.7,
    "bagging_freq": 1,
}
GRID = ParameterGrid(
    {"num_leaves": [3, 6, 16], "min_data_in_leaf": [20, 80], "extra_trees": [False, True]}
)


def classifier(case: Case, seed: int) -> Answer:
    (X, X_test), figures, choices = numbers(case), {}, {}
    for name in case.zeros:
        trials = [
            lightgbm.cv(
                FIXED | settings | {"seed": seed},
                lightgbm.Dataset(X, case.trained(name) == 0),
                MAX_TREES,
                folds(case.training, seed),
                callbacks=[lightgbm.early_stopping(PATIENCE, verbose=False)],
                return_cvbooster=True,
            )
            for settings in GRID
        ]
        best = int(np.argmin([np.array(trial["valid l2-mean"])[-1] for trial in trials]))
        boosters = trials[best]["cvbooster"]
        assert isinstance(boosters, lightgbm.CVBooster)
        n_trees = boosters.best_iteration
        chances = [each.predict(X_test, num_iteration=n_trees) for each in boosters.boosters]
        figures[f"{name} = 0"] = case.brier(name, np.array(chances).mean(axis=0))
        choices[name] = f"{n_trees} trees, {GRID[best]}"
    return Answer(figures, choices)

"""NGBoost (Duan et al. 2020), with a Normal for each response.

Trees have depth 3. A fifth of the training rows choose their number, and then all rows are fitted.
"""

import numpy as np
import pandas as pd
from ngboost import NGBRegressor
from scipy.stats import norm
from sklearn.tree import DecisionTreeRegressor

from benchmarks.accuracy.split import Floats
from benchmarks.calibration.case import Training
from benchmarks.calibration.peers.preparation import Encoding, hold_out, usable

MAX_TREES, PATIENCE, LEARNING_RATE = 1000, 25, 0.06


class NGBoost:
    def __init__(self, seed: int) -> None:
        self.seed = seed

    def fit(self, training: Training) -> None:
        training, self.fits = usable(training), []
        for response in range(training.Y.shape[1]):
            encoding = Encoding(training, response, self.seed)
            booster = self._booster(self._n_trees(training, response))
            booster.fit(encoding.X, encoding.y, sample_weight=training.weights)
            self.fits.append((encoding, booster))

    def interval(self, X: pd.DataFrame, level: float) -> tuple[Floats, Floats]:
        ends = []
        for encoding, booster in self.fits:
            dist = booster.pred_dist(encoding.inputs(X))
            ends.append(encoding.restored(np.array(norm.interval(level, dist.loc, dist.scale)), X))
        lower, upper = np.stack(ends, axis=-1)
        return lower, upper

    def _n_trees(self, training: Training, response: int) -> int:
        fit, held = hold_out(training, 0.2, self.seed)
        encoding = Encoding(fit, response, self.seed)
        booster = self._booster(MAX_TREES).fit(
            encoding.X,
            encoding.y,
            encoding.inputs(held.X),
            encoding.target(held),
            sample_weight=fit.weights,
            val_sample_weight=held.weights,
            early_stopping_rounds=PATIENCE,
        )
        return int(np.nanargmin(booster.evals_result["val"]["LOGSCORE"])) + 1

    def _booster(self, n_trees: int) -> NGBRegressor:
        return NGBRegressor(
            Base=DecisionTreeRegressor(max_depth=3, random_state=self.seed),
            n_estimators=n_trees,
            learning_rate=LEARNING_RATE,
            verbose=False,
            random_state=self.seed,
        )

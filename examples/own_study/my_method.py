"""A random forest, with a normal distribution as wide as its out-of-bag errors."""

from typing import Any

import numpy as np
from scipy import stats
from sklearn.ensemble import RandomForestRegressor


class NormalForest:
    def __init__(self, min_samples_leaf: int = 3, random_state: int | None = None) -> None:
        self.forest = RandomForestRegressor(
            min_samples_leaf=min_samples_leaf, oob_score=True, random_state=random_state
        )

    def fit(self, X: np.ndarray, Y: np.ndarray) -> None:
        self.forest.fit(X, Y)
        self.sd = np.std(Y - self.forest.oob_prediction_, axis=0)

    def predict(self, X: np.ndarray) -> np.ndarray:
        return self.forest.predict(X)

    def predict_dist(self, X: np.ndarray) -> Any:
        return stats.norm(self.predict(X), self.sd)

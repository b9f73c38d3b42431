"""densreg's entry: DensityRegressor with its defaults, fed as the rows arrive."""

from itertools import pairwise

import pandas as pd

from benchmarks.accuracy.density import regressor
from benchmarks.accuracy.split import Floats
from benchmarks.calibration.case import Training


class Density:
    def __init__(self, seed: int) -> None:
        self.model = regressor(seed)

    def fit(self, training: Training) -> None:
        for first, end in pairwise([0, *training.updates, len(training.Y)]):
            rows = training.take(slice(first, end))
            learn = self.model.partial_fit if first else self.model.fit
            learn(rows.X, rows.Y, sample_weight=rows.weights, groups=rows.groups)

    def interval(self, X: pd.DataFrame, level: float) -> tuple[Floats, Floats]:
        return self.model.predict_dist(X).interval(level)

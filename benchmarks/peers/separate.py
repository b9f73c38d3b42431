"""One DensityRegressor for each response, as if they were independent given the inputs."""

from types import SimpleNamespace
from typing import Any, Self

import numpy as np
import pandas as pd

from densreg import DensityRegressor
from densreg._typing import Floats


class SeparateFits:
    takes_table = True

    def fit(self, X: pd.DataFrame, Y: pd.DataFrame, groups: Any = None) -> Self:
        self.models = [DensityRegressor(random_state=0).fit(X, Y[[y]], groups=groups) for y in Y]
        return self

    def predict(self, X: pd.DataFrame) -> Floats:
        return np.column_stack([model.predict(X) for model in self.models])

    def predict_dist(self, X: pd.DataFrame) -> SimpleNamespace:
        def logpdf(Y: Floats) -> Any:
            return sum(model.predict_dist(X).logpdf(Y[:, t]) for t, model in enumerate(self.models))

        return SimpleNamespace(logpdf=logpdf)

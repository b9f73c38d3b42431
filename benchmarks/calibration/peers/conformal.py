"""Split-conformal LightGBM (Lei et al. 2018): a prediction ± a quantile of held-out errors.

A quarter of the rows calibrate. A fifth of the others choose the leaves and the number of trees.
"""

from dataclasses import dataclass

import lightgbm
import numpy as np
import pandas as pd

from benchmarks.accuracy.peers.boosting import LEAVES, MAX_TREES, PATIENCE, SETTINGS
from benchmarks.accuracy.split import Floats
from benchmarks.calibration.case import Training
from benchmarks.calibration.peers.preparation import Encoding, hold_out, usable


def conformal_quantile(errors: Floats, weights: Floats, level: float) -> float:
    """With equal weights, the ⌈(n + 1) level⌉-th smallest error.

    The row to come has an infinite error, and the mean weight of a row drawn by weight.
    """
    errors, weights = (
        np.append(errors, np.inf),
        np.append(weights, weights @ weights / weights.sum()),
    )
    return float(np.quantile(errors, level, weights=weights, method="inverted_cdf"))


@dataclass(frozen=True)
class Trees:
    encoding: Encoding
    booster: lightgbm.Booster

    def predict(self, X: pd.DataFrame) -> Floats:
        return self.encoding.restored(np.asarray(self.booster.predict(self.encoding.inputs(X))), X)


class ConformalLightGBM:
    def __init__(self, seed: int) -> None:
        self.seed = seed

    def fit(self, training: Training) -> None:
        training = usable(training)
        proper, calibration = hold_out(training, 0.25, self.seed)
        assert calibration.weights is not None
        self.trees, self.errors, self.weights = [], [], calibration.weights
        for response, y in enumerate(calibration.Y.T):
            settings = self._tuned(proper, response)
            trees = self._trained(proper, response, settings)
            self.errors.append(np.abs(y - trees.predict(calibration.X)))
            # The latest rows calibrated, and a forecast needs them most.
            refit = training.chronological
            self.trees.append(self._trained(training, response, settings) if refit else trees)

    def interval(self, X: pd.DataFrame, level: float) -> tuple[Floats, Floats]:
        centres = np.column_stack([trees.predict(X) for trees in self.trees])
        radii = [conformal_quantile(errors, self.weights, level) for errors in self.errors]
        return centres - radii, centres + radii

    def _tuned(self, training: Training, response: int) -> dict[str, int]:
        fit, held = hold_out(training, 0.2, self.seed)
        encoding = Encoding(fit, response, self.seed)
        X_held, y_held = encoding.inputs(held.X), encoding.target(held)
        trials = {
            leaves: lightgbm.train(
                SETTINGS | {"num_leaves": leaves, "seed": self.seed},
                lightgbm.Dataset(encoding.X, encoding.y, weight=fit.weights),
                MAX_TREES,
                valid_sets=[lightgbm.Dataset(X_held, y_held, weight=held.weights)],
                callbacks=[lightgbm.early_stopping(PATIENCE, verbose=False)],
            )
            for leaves in LEAVES
        }
        leaves = min(trials, key=lambda leaves: trials[leaves].best_score["valid_0"]["l2"])
        return {"num_leaves": leaves, "num_iterations": trials[leaves].best_iteration}

    def _trained(self, training: Training, response: int, settings: dict[str, int]) -> Trees:
        encoding = Encoding(training, response, self.seed)
        rows = lightgbm.Dataset(encoding.X, encoding.y, weight=training.weights)
        return Trees(encoding, lightgbm.train(SETTINGS | settings | {"seed": self.seed}, rows))

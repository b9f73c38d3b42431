"""Simulated rows: two curved responses, whose noise grows with the wind."""

import numpy as np
import pandas as pd

Rows = tuple[pd.DataFrame, pd.DataFrame]


def make(seed: int, n_train: int, n_test: int = 200) -> tuple[Rows, Rows]:
    rng = np.random.default_rng(seed)
    wind, tide = rng.uniform(0, 3, (2, n_train + n_test))
    noise = rng.normal(0, 0.1 + 0.1 * wind, (2, len(wind)))
    X = pd.DataFrame({"wind": wind, "tide": tide})
    Y = pd.DataFrame({"height": wind**2 / 3 + noise[0], "period": 8 + np.sin(2 * tide) + noise[1]})
    return (X[:n_train], Y[:n_train]), (X[n_train:], Y[n_train:])

"""A simulated table with a response of each type, and a model that has learnt it."""

from functools import cache

import numpy as np
import pandas as pd

from densreg import DensityRegressor


def clinic(n, seed=0):
    """The cost is more often 0 after few visits."""
    rng = np.random.default_rng(seed)
    x = rng.uniform(size=n)
    visits = rng.poisson(np.exp(2 * x - 1))
    cost = np.where(rng.random(n) < 0.85 * 0.5**visits, 0, rng.gamma(3, 20, n))
    Y = pd.DataFrame({"visits": visits, "cost": cost, "level": x + rng.normal(0, 0.3, n)})
    return pd.DataFrame({"x": x}), Y.astype(float)


@cache
def clinic_model():
    """Its cost is declared and its visits are inferred. Copy it before it learns more."""
    return DensityRegressor(target_types={"cost": "amount"}, random_state=0).fit(*clinic(300))

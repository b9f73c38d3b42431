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


def patients(n=60):
    """Survival times with their status, ordered words, and a yes or no."""
    rng = np.random.default_rng(0)
    x = rng.uniform(size=n)
    days, followed = np.exp(3 + x + 0.4 * rng.normal(size=n)), rng.uniform(20, 70, n)
    grade = np.array(["none", "mild", "severe"])[np.digitize(x + rng.normal(0, 0.2, n), [0.3, 0.7])]
    columns = {"x": x, "days": np.minimum(days, followed), "died": (days < followed).astype(int)}
    columns |= {"grade": grade, "passed": np.where(rng.random(n) < x, "yes", "no")}
    return pd.DataFrame(columns).round(3)

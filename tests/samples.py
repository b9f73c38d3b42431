"""Simulated tables with known distributions, and small models to fit to them."""

import numpy as np
import pandas as pd
from scipy import stats

from densreg import MDPRegressor, load

METHODS = ["vsugs", "polya", "stick", "gibbs"]


def smooth(n, p=2, m=2, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.uniform(size=(n, p))
    Y = np.sin(3 * X[:, :1] + np.arange(m)) + X[:, -1:] + 0.1 * rng.normal(size=(n, m))
    return X, Y


NOISE = 0.04 * np.array([[1, 0.6], [0.6, 1]])


def _branches(X):
    return np.column_stack([X[:, 0] + 1.5, -X[:, 0]]), np.column_stack([X[:, 0] - 1.5, 1 + X[:, 0]])


def two_modes(n, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.uniform(-1, 1, size=(n, 1))
    Y = np.where(rng.random((n, 1)) < 0.35, *_branches(X))
    return X, Y + rng.multivariate_normal([0, 0], NOISE, size=n)


def two_modes_logpdf(X, Y):
    first, second = (stats.multivariate_normal(cov=NOISE).pdf(Y - mean) for mean in _branches(X))
    return np.log(0.35 * first + 0.65 * second)


def hourly_load(first_day, n):
    """Hours in New York, where the clocks go forward on 2024-03-10, and a load for each."""
    hours = pd.Series(pd.date_range(first_day, periods=n, freq="h", tz="America/New_York"))
    return hours, np.sin(hours.dt.hour * np.pi / 12) + np.random.default_rng(0).normal(0, 0.1, n)


def small(method="vsugs", **settings):
    """The paper's model, at sizes that fit in a moment."""
    sizes = {
        "n_basis": 8,
        "n_components": 3,
        "warm_up": 20,
        "max_iter": 10,
        "n_sweeps": 40,
        "burn_in": 20,
        "thin": 4,
    }
    return MDPRegressor(method, **{**sizes, "random_state": 0, **settings})


def streamed(model, *columns, cuts=(), between=lambda model: model):
    """Teach the arguments of `partial_fit` in chunks. `between` gives the model to go on with."""
    for rows in np.split(np.arange(len(columns[0])), cuts):
        model = between(model.partial_fit(*(each.take(rows, axis=0) for each in columns)))
    return model


def reloaded(model, folder):
    model.save(folder / "model")
    return load(folder / "model")


def file_bytes(model, folder):
    """Everything that a model knows."""
    model.save(folder / "snapshot.densreg")
    return (folder / "snapshot.densreg").read_bytes()


def assert_same_predictions(first, second, X, tolerance=1e-8):
    one, other = first.predict_dist(X), second.predict_dist(X)
    np.testing.assert_allclose(one.mean(), other.mean(), rtol=tolerance, atol=tolerance)
    np.testing.assert_allclose(one.cov(), other.cov(), rtol=tolerance, atol=tolerance)

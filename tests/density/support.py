"""What the tests of DensityRegressor and of its parts share."""

import numpy as np

from densreg import DensityRegressor
from densreg.density.folds import Folds
from densreg.density.learners.base import TrainingSet
from densreg.density.reservoir import Reservoir, StoredRows
from tests.samples import reloaded, streamed


def fit(X, y, sample_weight=None, groups=None, **settings):
    return DensityRegressor(random_state=0, **settings).fit(X, y, sample_weight, groups)


def streamed_with_saves(folder, *columns, cuts=(), **settings):
    model = DensityRegressor(random_state=0, **settings)
    return streamed(model, *columns, cuts=cuts, between=lambda model: reloaded(model, folder))


def covered(model, X, y):
    """Whether each value lies in its 90% interval, (n, m)."""
    lower, upper = model.predict_dist(X).interval(0.9)
    y = np.asarray(y, float).reshape(lower.shape)
    return (lower <= y) & (y <= upper)


def width(model, X):
    lower, upper = model.predict_dist(X).interval(0.9)
    return np.mean(upper - lower)


def training_set(X, Y, weights=None, groups=None):
    groups = np.arange(len(X)) if groups is None else groups
    weights = np.ones(len(X)) if weights is None else weights
    return TrainingSet(X, Y, weights, Folds(groups, groups % 10), 0)


def inputs(n, seed=0):
    rng = np.random.default_rng(seed)
    return rng.uniform(-1, 1, (n, 2)), rng


def filled(n, memory, half_life=None, seed=0, cuts=()):
    store = Reservoir(memory, half_life, seed, 0, [])
    for chunk in np.split(np.arange(n, dtype=float)[:, None], cuts):
        store = store.extended(
            StoredRows(
                chunk[:, 0].astype(int), chunk, -chunk, *np.ones((2, len(chunk))), chunk * np.nan
            ),
            np.array([False]),
        )
    return store

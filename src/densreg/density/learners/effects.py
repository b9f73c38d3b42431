"""Each input's own effect on the responses, with the other inputs' effects taken out."""

from collections.abc import Iterator

import numpy as np

from densreg._typing import Floats, Ints
from densreg.density.learners.base import TrainingSet
from densreg.density.learners.linear import ElasticNet

MAX_EFFECT_BINS, ROWS_FOR_EFFECT_BIN = 24, 10


def partial_residuals(
    task: TrainingSet, linear: ElasticNet, inputs: list[Ints]
) -> Iterator[Floats]:
    """For each input, given by its columns of X, the responses less an additive fit's other terms.

    A term is the linear learner's, and a step function of what that leaves.
    """
    left = task.Y - linear.predict(task.X).mean
    bins = [_bins(task.X[:, own[0]]) if len(own) else np.zeros(len(left), int) for own in inputs]
    steps = [np.zeros((level.max() + 1, left.shape[1])) for level in bins]
    for _ in range(2):
        for k, level in enumerate(bins):
            left += steps[k][level]
            steps[k] = _shrunk_means(level, left, task.weights)
            left -= steps[k][level]
    for own, level, step in zip(inputs, bins, steps, strict=True):
        yield left + step[level] + task.X[:, own] @ linear.coef[own]


def _bins(x: Floats) -> Ints:
    size = int(np.clip(len(x) // ROWS_FOR_EFFECT_BIN, 1, MAX_EFFECT_BINS))
    edges = np.quantile(x, np.arange(1, size) / size)
    return np.unique(np.searchsorted(edges, x), return_inverse=True)[1]


def _shrunk_means(level: Ints, Y: Floats, weights: Floats) -> Floats:
    """The bins' means, by James and Stein's rule: nothing, unless they exceed their noise."""
    totals = np.bincount(level, weights)[:, None]
    means = np.column_stack([np.bincount(level, weights * y) for y in Y.T]) / totals
    explained = np.sum(totals * means**2, axis=0) + 1e-300
    return means * np.maximum(1 - 2 * len(means) * Y.var(axis=0) / explained, 0)

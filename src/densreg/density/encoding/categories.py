"""A column of categories as numbers: indicators, and the other levels' means and spreads."""

from dataclasses import dataclass
from typing import Annotated, Self

import numpy as np

from densreg._typing import Floats, Ints, Table
from densreg.density.folds import FINE_FOLDS
from densreg.density.learners.base import TrainingSet
from densreg.estimators.cells import CATEGORY, as_floats
from densreg.io.records import stored

MAX_INDICATORS = 16
MAX_LEVEL_MEANS = 4
"""With more responses than this, their leading principal components stand in for them."""


@stored("Categories")
@dataclass(frozen=True)
class CategoryEncoder:
    levels: Annotated[Floats, "levels"]
    """The training rows' hashes, in rising order. −1 is the empty cell."""
    values: Annotated[Floats, "rows width"]
    """A row for each level, and a last one for any other."""

    def __post_init__(self) -> None:
        if len(self.values) != len(self.levels) + 1:
            raise ValueError("a category's levels and values differ in number")

    @classmethod
    def learn(cls, column: Floats, task: TrainingSet) -> tuple[Self, Floats]:
        """Encode the levels, and the training rows by statistics that leave out their own fold.

        The task's Y holds what the numeric inputs leave unexplained.
        """
        levels, level, counts = np.unique(_filled(column), return_inverse=True, return_counts=True)
        commonest = np.argsort(-counts, kind="stable")[:MAX_INDICATORS]
        commonest = commonest[counts[commonest] > 1][: 1 if len(levels) == 2 else None]
        indicators = (np.arange(len(levels))[:, None] == commonest).astype(float)
        if len(levels) <= MAX_INDICATORS:
            held_out = indicators[level]
            return cls(levels, np.vstack([indicators, held_out.mean(axis=0)])), held_out

        Y, size = task.Y, len(levels) + 1  # a new level is one that has no rows
        if Y.shape[1] > MAX_LEVEL_MEANS:
            Y = Y @ np.linalg.eigh(Y.T @ Y)[1][:, -MAX_LEVEL_MEANS:]
        statistics = np.empty((len(Y), Y.shape[1] + 2))
        for out in task.folds.held_out(FINE_FOLDS):
            by_level = _level_statistics(level[~out], Y[~out], task.weights[~out], size)
            statistics[out] = by_level[level[out]]
        # A row's response is in its level's other rows' means. Beside an indicator, which says
        # which rows those are, a learner would work it out. So a level gets only one of them.
        indicators = np.pad(indicators, [(0, 1), (0, 0)])
        others = 1 - indicators.sum(axis=1, keepdims=True)
        values = np.hstack([indicators, others * _level_statistics(level, Y, task.weights, size)])
        return cls(levels, values), np.hstack([indicators[level], others[level] * statistics])

    def transform(self, column: Floats) -> Floats:
        return self.values[self._positions(column)]

    def unseen(self, column: Floats) -> np.ndarray:
        return self._positions(column) == len(self.levels)

    def unseen_cells(self, cells: Table) -> np.ndarray:
        """`unseen`, for a series as the user has it."""
        return self.unseen(as_floats(cells, CATEGORY))

    def _positions(self, column: Floats) -> Ints:
        filled = _filled(column)
        found = np.minimum(np.searchsorted(self.levels, filled), len(self.levels) - 1)
        return np.where(self.levels[found] == filled, found, len(self.levels))


def _filled(column: Floats) -> Floats:
    return np.where(np.isnan(column), -1.0, column)


def _group_sums(group: Ints, Y: Floats, size: int) -> tuple[Floats, Floats]:
    sums = np.column_stack([np.bincount(group, y, size) for y in Y.T]).astype(float)
    return np.bincount(group, minlength=size).astype(float)[:, None], sums


def variance_between(group: Ints, Y: Floats) -> Floats:
    """The variance of the groups' true means, by one-way analysis of variance, (m,)."""
    counts, sums = _group_sums(group, Y - Y.mean(axis=0), 0)
    n, size = len(Y), np.count_nonzero(counts)
    if not 1 < size < n:
        return np.zeros(Y.shape[1])
    between = np.sum(sums**2 / np.maximum(counts, 1), axis=0)
    within = (n * Y.var(axis=0) - between) / (n - size)
    return np.maximum(between - (size - 1) * within, 0) / (n - np.sum(counts**2) / n)


def _level_statistics(level: Ints, Y: Floats, weights: Floats, size: int) -> Floats:
    """For each level, its random effects, the size of its noise, and how little it is known.

    The first two are posterior means, and the last is the share of an effect's variance left open.
    """
    totals, counts = np.bincount(level, weights, size), np.bincount(level, minlength=size)
    within = Y - (_group_sums(level, Y, size)[1] / np.maximum(counts, 1)[:, None])[level]
    several = counts[level] > 1  # a single row says nothing of its level's noise
    noise = np.abs(within).mean(axis=1) * np.sqrt(counts / np.maximum(counts - 1, 1))[level]
    noise = np.where(several, noise**0.5 - np.sum(noise**0.5) / max(several.sum(), 1), 0)
    Y = np.column_stack([Y, noise])
    between = variance_between(level, Y)
    left = np.maximum(Y.var(axis=0) - between, 1e-12)
    precision = between * totals[:, None] + left
    means = between * _group_sums(level, Y * weights[:, None], size)[1] / precision
    return np.column_stack([means, np.mean((left / precision)[:, :-1], axis=1)])

"""A column of categories as numbers: indicators, and the other levels' means and spreads."""

from dataclasses import dataclass
from typing import Annotated, Self

import numpy as np

from densreg._typing import Floats, Ints, Table
from densreg.density.folds import FINE_FOLDS, Folds
from densreg.estimators.cells import CATEGORY, as_floats
from densreg.io.records import stored

MOST_INDICATORS = 16
MOST_MEANS = 4
"""With more responses than this, their leading principal components stand in for them."""


@stored("Categories")
@dataclass(frozen=True)
class Categories:
    levels: Annotated[Floats, "levels"]
    """The training rows' hashes, in rising order. −1 is the empty cell."""
    values: Annotated[Floats, "rows width"]
    """A row for each level, and a last one for any other: the training rows' mean."""

    def __post_init__(self) -> None:
        if len(self.values) != len(self.levels) + 1:
            raise ValueError("a category's levels and values differ in number")

    @classmethod
    def learn(cls, column: Floats, Y: Floats, folds: Folds) -> tuple[Self, Floats]:
        """Encode the levels, and the training rows by means that leave out their own fold.

        Y holds what the numeric inputs leave unexplained.
        """
        levels, level, counts = np.unique(_filled(column), return_inverse=True, return_counts=True)
        commonest = np.argsort(-counts, kind="stable")[:MOST_INDICATORS]
        commonest = commonest[counts[commonest] > 1][: 1 if len(levels) == 2 else None]
        indicators = (np.arange(len(levels))[:, None] == commonest).astype(float)
        values, held_out = indicators, indicators[level]
        if len(levels) > MOST_INDICATORS:
            if Y.shape[1] > MOST_MEANS:
                Y = Y @ np.linalg.eigh(Y.T @ Y)[1][:, -MOST_MEANS:]
            size = np.abs(Y - _shrunk_means(level, Y, len(levels))[level]).mean(axis=1) ** 0.5
            Y = np.column_stack([Y, size - size.mean()])
            means = np.empty(Y.shape)
            for out in folds.held_out(FINE_FOLDS):
                means[out] = _shrunk_means(level[~out], Y[~out], len(levels))[level[out]]
            # A row's response is in its level's other rows' means. Beside an indicator, which says
            # which rows those are, a learner would work it out. So a level gets only one of them.
            others = ~indicators.any(axis=1, keepdims=True)
            values = np.hstack([values, others * _shrunk_means(level, Y, len(levels))])
            held_out = np.hstack([held_out, others[level] * means])
        return cls(levels, np.vstack([values, held_out.mean(axis=0)])), held_out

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


def _sums(group: Ints, Y: Floats, size: int) -> tuple[Floats, Floats]:
    sums = np.column_stack([np.bincount(group, y, size) for y in Y.T]).astype(float)
    return np.bincount(group, minlength=size).astype(float)[:, None], sums


def variance_between(group: Ints, Y: Floats) -> Floats:
    """The variance of the groups' true means, by one-way analysis of variance, (m,)."""
    counts, sums = _sums(group, Y - Y.mean(axis=0), 0)
    n, size = len(Y), np.count_nonzero(counts)
    if not 1 < size < n:
        return np.zeros(Y.shape[1])
    between = np.sum(sums**2 / np.maximum(counts, 1), axis=0)
    within = (n * Y.var(axis=0) - between) / (n - size)
    return np.maximum(between - (size - 1) * within, 0) / (n - np.sum(counts**2) / n)


def _shrunk_means(level: Ints, Y: Floats, size: int) -> Floats:
    """The posterior mean of each level's random effect, for centred responses."""
    counts, sums = _sums(level, Y, size)
    between = variance_between(level, Y)
    within = np.maximum(Y.var(axis=0) - between, 1e-12)
    return between * sums / (between * counts + within)

"""When a stream must learn from its store again. Only the rows decide, never a model."""

from dataclasses import dataclass, replace
from math import ceil
from typing import Annotated, Self

import numpy as np

from densreg._typing import Floats, Ints
from densreg.density.learners.network import MIN_NETWORK_ROWS
from densreg.density.reservoir import Reservoir, StoredRows
from densreg.density.variables import Variables
from densreg.estimators.validation import Range
from densreg.io.records import stored

REFIT_GROWTH, REFIT_GROWTH_WHEN_FULL = 0.25, 1.0
NO_EPOCH, LAST_EPOCH = 0, -1


@stored("Schedule")
@dataclass(frozen=True)
class Schedule:
    rows_left: int
    values_left: Annotated[Ints, "m"]
    """A response with gaps may grow much faster than the rows do."""
    ordinary: Range | None
    """A row within it that contradicts an inferred type makes learning due at once."""
    era: int
    """The learnings of one era build on each other: see `_era`."""

    @classmethod
    def after_learning(cls, store: Reservoir, layout: Variables) -> Self:
        Y = store.sample().Y
        wait = (
            REFIT_GROWTH if store.n_rows < store.capacity else REFIT_GROWTH_WHEN_FULL
        ) * store.n_rows
        values_left = np.ceil(wait * np.mean(~np.isnan(Y), axis=0)).astype(np.int64).clip(1)
        rows_left = ceil(min(wait, store.half_life or np.inf))
        return cls(rows_left, values_left, layout.ordinary(Y), _epoch(store))

    @property
    def due(self) -> bool:
        return self.rows_left <= 0 or bool(np.any(self.values_left <= 0))

    def carries_on(self, earlier: Self) -> bool:
        return self.era == earlier.era != NO_EPOCH

    def advanced(self, rows: StoredRows, layout: Variables) -> tuple[Self, int]:
        """Take rows until learning is due or they run out, and say how many were taken."""
        Y = rows.Y[: self.rows_left]
        left = self.values_left - np.cumsum(~np.isnan(Y), axis=0)
        if self.ordinary:
            left[self.ordinary.holds(Y) & ~layout.admits(Y)] = 0
        taken = rows_until_none_left(left)
        return replace(self, rows_left=self.rows_left - taken, values_left=left[taken - 1]), taken


def rows_until_none_left(left: Ints) -> int:
    """The rows up to the first that brings any count to 0, or else all."""
    ends = np.flatnonzero(left.min(axis=1) <= 0)
    return int(ends[0]) + 1 if len(ends) else len(left)


def _epoch(store: Reservoir) -> int:
    """One begins at each doubling of the rows, and the last when they outgrow the store."""
    if store.half_life or store.capacity < MIN_NETWORK_ROWS:
        return NO_EPOCH
    return (
        LAST_EPOCH
        if store.n_rows >= store.capacity
        else (store.n_rows // MIN_NETWORK_ROWS).bit_length()
    )


NOVEL_SHARE, MIN_NOVEL_ROWS = 0.04, 10
"""The model is reviewed each time that this many more rows are novel in one column."""
MAX_SINGLE_LEVELS = 0.01
"""A text column with more levels that occur once, such as an ID, is always novel: ignore it."""


@stored("Novelty")
@dataclass(frozen=True)
class Novelty:
    n_learnt: int
    """The stream's count of rows at the last learning."""
    novel_left: Annotated[Ints, "p"]
    low: Annotated[Floats, "p", "gaps"]
    high: Annotated[Floats, "p", "gaps"]
    texts: Annotated[Ints, "texts"]
    levels: list[Annotated[Floats, "levels"]]

    @classmethod
    def after_learning(cls, store: Reservoir, is_text: np.ndarray) -> Self:
        cells = store.sample().cells
        low, high, texts, levels = np.fmin.reduce(cells), np.fmax.reduce(cells), [], []
        for k in np.flatnonzero(is_text & ~np.isnan(low)):
            seen, counts = np.unique(cells[~np.isnan(cells[:, k]), k], return_counts=True)
            low[k], high[k] = 0, 2.0**53
            if np.sum(counts == 1) <= MAX_SINGLE_LEVELS * len(cells):
                texts.append(k)
                levels.append(seen)
        left = np.zeros(len(low), np.int64)
        return cls(store.n_rows, left, low, high, np.array(texts, np.int64), levels).rewound()

    @property
    def due(self) -> bool:
        return bool(np.any(self.novel_left <= 0))

    @property
    def has_new_column(self) -> bool:
        """Whether the count has run out for an input that was empty or constant."""
        return bool(np.any((self.novel_left <= 0) & ~(self.low < self.high)))

    def rewound(self) -> Self:
        enough = max(MIN_NOVEL_ROWS, ceil(NOVEL_SHARE * self.n_learnt))
        return replace(self, novel_left=np.full(len(self.low), enough))

    def advanced(self, cells: Floats) -> tuple[Self, int]:
        """Take rows until a review is due or they run out, and say how many were taken."""
        known = (self.low <= cells) & (cells <= self.high)
        for k, seen in zip(self.texts, self.levels, strict=True):
            known[:, k] = np.isin(cells[:, k], seen)
        left = self.novel_left - np.cumsum(~known & ~np.isnan(cells), axis=0)
        taken = rows_until_none_left(left)
        return replace(self, novel_left=left[taken - 1]), taken

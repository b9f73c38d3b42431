"""Counting a stream's rows that lie outside what each input had shown at the last learning."""

from dataclasses import dataclass, replace
from math import ceil
from typing import Annotated, Self

import numpy as np

from densreg._typing import Floats, Ints
from densreg.density.schedule import rows_until_none_left
from densreg.density.store import Reservoir
from densreg.io.records import stored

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

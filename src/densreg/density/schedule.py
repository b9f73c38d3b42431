"""When to learn from the store again. Only the rows decide, so chunking cannot matter."""

from dataclasses import dataclass, replace
from math import ceil
from typing import Annotated, Self

import numpy as np

from densreg._typing import Floats, Ints
from densreg.density.store import Store
from densreg.io.records import stored

GROWTH, GROWTH_WHEN_FULL = 0.25, 1.0
NOVEL_SHARE, LEAST_NOVEL = 0.04, 10
"""Learning comes early once this many new rows lie outside what one column has shown."""
MOST_SINGLES = 0.01
"""A text column with more levels that occur once, such as an ID, is always novel: ignore it."""


@stored("Schedule")
@dataclass(frozen=True)
class Schedule:
    rows_left: int
    novel_left: Annotated[Ints, "p"]
    low: Annotated[Floats, "p", "gaps"]
    high: Annotated[Floats, "p", "gaps"]
    texts: Annotated[Ints, "texts"]
    levels: list[Annotated[Floats, "levels"]]

    @classmethod
    def after_learning(cls, store: Store, is_text: np.ndarray) -> Self:
        cells = store.sample().cells
        wait = (GROWTH if store.n_rows < store.capacity else GROWTH_WHEN_FULL) * store.n_rows
        enough = max(LEAST_NOVEL, ceil(NOVEL_SHARE * store.n_rows))
        low, high, texts, levels = np.fmin.reduce(cells), np.fmax.reduce(cells), [], []
        for k in np.flatnonzero(is_text & ~np.isnan(low)):
            seen, counts = np.unique(cells[~np.isnan(cells[:, k]), k], return_counts=True)
            low[k], high[k] = 0, 2.0**53
            if np.sum(counts == 1) <= MOST_SINGLES * len(cells):
                texts.append(k)
                levels.append(seen)
        rows_left = ceil(min(wait, store.half_life or np.inf))
        novel_left = np.full(len(low), enough)
        return cls(rows_left, novel_left, low, high, np.array(texts, np.int64), levels)

    @property
    def due(self) -> bool:
        return self.rows_left <= 0 or bool(np.any(self.novel_left <= 0))

    def advanced(self, cells: Floats) -> tuple[Self, int]:
        """Take rows until learning is due or they run out, and say how many were taken."""
        cells = cells[: self.rows_left]
        known = (self.low <= cells) & (cells <= self.high)
        for k, seen in zip(self.texts, self.levels, strict=True):
            known[:, k] = np.isin(cells[:, k], seen)
        left = self.novel_left - np.cumsum(~known & ~np.isnan(cells), axis=0)
        taken = min(int(np.sum(left.min(axis=1) > 0)) + 1, len(cells))
        return replace(self, rows_left=self.rows_left - taken, novel_left=left[taken - 1]), taken

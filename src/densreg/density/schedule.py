"""When to learn from the store again. Only the rows decide, so chunking cannot matter."""

from dataclasses import dataclass, replace
from math import ceil
from typing import Annotated, Self

import numpy as np

from densreg._typing import Floats, Ints
from densreg.density.layout import Layout
from densreg.density.rows import Rows
from densreg.density.store import Store
from densreg.estimators.findings import Range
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
    values_left: Annotated[Ints, "m"] | None
    """A response with gaps may grow much faster than the rows do. None in format version 1."""
    ordinary: Range | None
    """A row within it that contradicts an inferred type makes learning due at once."""

    @classmethod
    def after_learning(cls, store: Store, layout: Layout) -> Self:
        rows, is_text = store.sample(), layout.is_text
        cells = rows.cells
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
        values_left = np.ceil(wait * np.mean(~np.isnan(rows.Y), axis=0)).astype(np.int64).clip(1)
        of_inputs = novel_left, low, high, np.array(texts, np.int64), levels
        return cls(rows_left, *of_inputs, values_left, layout.ordinary(rows.Y))

    @property
    def due(self) -> bool:
        left = self.rows_left, self.novel_left, self.values_left
        return any(np.any(each <= 0) for each in left if each is not None)

    def advanced(self, rows: Rows, layout: Layout) -> tuple[Self, int]:
        """Take rows until learning is due or they run out, and say how many were taken."""
        cells, Y = rows.cells[: self.rows_left], rows.Y[: self.rows_left]
        known = (self.low <= cells) & (cells <= self.high)
        for k, seen in zip(self.texts, self.levels, strict=True):
            known[:, k] = np.isin(cells[:, k], seen)
        left = self.novel_left - np.cumsum(~known & ~np.isnan(cells), axis=0)
        values_left = np.ones(Y.shape, np.int64)
        if self.values_left is not None and self.ordinary:
            values_left = self.values_left - np.cumsum(~np.isnan(Y), axis=0)
            values_left[np.cumsum(self.ordinary.holds(Y) & ~layout.admits(Y)) > 0] = 0
        taken = min(int(np.sum(np.hstack([left, values_left]).min(axis=1) > 0)) + 1, len(cells))
        after = replace(self, rows_left=self.rows_left - taken, novel_left=left[taken - 1])
        return replace(after, values_left=values_left[taken - 1]), taken

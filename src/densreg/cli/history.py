"""Knowing a table again, whatever its format and the order of its rows and columns."""

from dataclasses import dataclass, field
from typing import Annotated

import numpy as np
import pandas as pd

from densreg._typing import Ints
from densreg.estimators.cells import as_floats, kind_of
from densreg.io.records import stored

MAX_TABLES_REMEMBERED = 1000
N_MARKS, ENOUGH_MARKS = 16, 14


@stored("History")
@dataclass(frozen=True)
class History:
    """The latest tables that a model has learnt."""

    digests: Annotated[Ints, "tables"] = field(default_factory=lambda: np.empty(0, np.int64))
    """The sum of each table's row hashes."""
    marks: Annotated[Ints, "marked marks"] = field(
        default_factory=lambda: np.empty((0, N_MARKS), np.int64)
    )
    """A table's lowest row hashes: a random sample of its rows, and the same one every time."""


class Fingerprint:
    """Hashes a table's rows as they are read, to compare it with those in a `History`."""

    def __init__(self, history: History) -> None:
        self._history = history
        self._digest, self._lowest = np.zeros(1, np.int64), np.empty(0, np.int64)
        self._met = np.zeros(history.marks.shape, bool)

    def add(self, *frames: pd.DataFrame) -> None:
        hashes = _row_hashes([cells for frame in frames for _, cells in frame.items()])
        self._digest += hashes.sum()
        self._lowest = np.sort(np.concatenate([self._lowest, hashes]))[:N_MARKS]
        self._met |= np.isin(self._history.marks, hashes)

    def repetition(self) -> str:
        """What the table has in common with an earlier one, to follow its name; or nothing."""
        if self._digest[0] in self._history.digests:
            return "has the same rows as a table that the model had already learnt"
        if np.any(self._met.sum(axis=1) >= ENOUGH_MARKS):
            return "repeats most or all of a table that the model had already learnt"
        return ""

    def remembered(self) -> History:
        digests, marks = np.append(self._history.digests, self._digest), self._history.marks
        # Where rows often recur by nature, meeting some again says nothing.
        if len(np.unique(self._lowest)) == marks.shape[1]:
            marks = np.vstack([marks, self._lowest])
        return History(digests[-MAX_TABLES_REMEMBERED:], marks[-MAX_TABLES_REMEMBERED:])


def _row_hashes(columns: list[pd.Series]) -> Ints:
    hashes = np.zeros(len(columns[0]), np.uint64)
    for cells in columns:
        # Seven digits survive any format. Adding 0 makes −0 and 0 the same.
        with np.errstate(over="ignore"):
            values = as_floats(cells, kind_of(cells)).astype(np.float32) + np.float32(0)
        hashes += np.where(np.isnan(values), np.uint32(2**32 - 1), values.view(np.uint32))
        hashes += np.uint64(1)
        for _ in range(2):
            hashes *= np.uint64(0x9E3779B97F4A7C15)
            hashes ^= hashes >> np.uint64(32)
    return hashes.view(np.int64)

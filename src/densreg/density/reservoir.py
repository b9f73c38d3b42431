"""A bounded random sample of a stream's rows, which does not depend on how they were chunked.

Each row has a priority that follows from the seed and its number, and the highest are kept.
A row's chance of being kept rises with its weight, and some places are reserved for rare rows: each
response's extremes, each level, and the rows that fill a sparse response. A row that was favoured
for its response or its weight then counts for that much less (Horvitz and Thompson).

With a half-life, the chance follows a row's age alone, and halves with each half-life.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np

from densreg._random import hashed
from densreg._typing import Floats, Ints
from densreg.io.records import stored


class RowArrays:
    """A dataclass whose fields are all arrays with one entry for each row."""

    @classmethod
    def joined(cls, batches: Sequence[Self], axis: int = 0) -> Self:
        """A copy of the batches, end to end."""
        fields = zip(*(vars(batch).values() for batch in batches), strict=True)
        return cls(*(np.concatenate(field, axis) for field in fields))

    def __len__(self) -> int:
        return len(next(iter(vars(self).values())))

    def __getitem__(self, rows: slice | np.ndarray) -> Self:
        return type(self)(*[field[rows] for field in vars(self).values()])


@stored("StoredRows")
@dataclass(frozen=True)
class StoredRows(RowArrays):
    numbers: Annotated[Ints, "n"]
    """Each row's place in the stream."""
    cells: Annotated[Floats, "n p", "gaps"]
    """The inputs: see `estimators.schema`."""
    Y: Annotated[Floats, "n m", "gaps"]
    weights: Annotated[Floats, "n"]
    groups: Annotated[Floats, "n", "gaps"]
    """The hash of each row's group, or NaN if it was given none."""
    Y_end: Annotated[Floats, "n m", "gaps"]
    """NaN, unless a value is only known to lie between Y and this. ±UNLIMITED is no end."""


HALF_LIVES_HELD = 3
"""Weights that halve every h rows have an effective sample size of 2.9 h."""
HALF_LIVES_USED = 6
MAX_WAITING_BLOCKS = 64
RESERVED_SHARE, MAX_ROWS_OF_KIND = 0.25, 50


@stored("Reservoir")
@dataclass(frozen=True)
class Reservoir:
    memory: int
    half_life: float | None
    seed: int
    n_rows: int
    """The rows seen."""
    blocks: list[StoredRows]
    """New rows wait here, so that adding one does not copy all the others."""
    strata: Annotated[Ints, "strata"] | None = None
    """The text inputs and, counted after the inputs, the responses that have had a gap.

    None if no row is favoured.
    """

    @property
    def capacity(self) -> int:
        held = self.memory if self.half_life is None else np.ceil(HALF_LIVES_HELD * self.half_life)
        return int(min(self.memory, held))

    def extended(self, rows: StoredRows, is_text: np.ndarray) -> Self:
        """With the stream's next rows, which are copied."""
        if self.strata is not None:
            begins = np.hstack([is_text & ~np.isnan(rows.cells), np.isnan(rows.Y)])
            begins[:, self.strata] = False
            for row in np.flatnonzero(begins.any(axis=1))[:1]:
                # New queues move rows forward, so what came before is settled first.
                before = self.extended(rows[:row], is_text).compacted()
                strata = np.union1d(self.strata, np.flatnonzero(begins[row]))
                return replace(before, strata=strata).extended(rows[row:], is_text)
        blocks = [*self.blocks, StoredRows.joined([rows])]
        reservoir = replace(self, n_rows=self.n_rows + len(rows), blocks=blocks)
        waiting = sum([len(block.numbers) for block in blocks[1:]])
        crowded = len(blocks) > MAX_WAITING_BLOCKS or waiting > self.capacity
        return reservoir.compacted() if crowded else reservoir

    def compacted(self) -> Self:
        """The same reservoir as one block of at most `capacity` rows, oldest first."""
        rows = StoredRows.joined(self.blocks)
        kept = self._places(rows)[0] if self.n_rows > self.capacity else slice(None)
        return replace(self, blocks=[rows[kept]])

    def sample(self) -> StoredRows:
        """The rows to learn from, with weights that make them stand for all rows."""
        rows = self.compacted().blocks[0]
        if self.strata is not None and self.n_rows > self.capacity:
            _, is_extreme, log_bars = self._places(rows)
            bars = np.exp2(log_bars)
            # A row got its place with the chance min(1, weight/bar), and an extreme one for sure.
            # To favour a level biases no prediction given the inputs, so its low bar is not undone.
            fair = np.where(is_extreme, rows.weights, np.maximum(rows.weights, bars))
            usual = min(np.median(rows.weights), bars.max())
            rows = replace(rows, weights=usual * (fair / np.maximum(bars, usual)))
        # A lone survivor of an old regime would only be an outlier.
        return rows[self.weights(rows.numbers) > 0]

    def shortfall(self, sampled: StoredRows) -> Floats:
        """How much less these rows of the sample weigh there than they were given."""
        own = self.compacted().blocks[0]
        given = own.weights[np.searchsorted(own.numbers, sampled.numbers)]
        return np.maximum(given - sampled.weights, 0)

    @cached_property
    def worth_of_rest(self) -> float:
        """The share of the weight outside the sample that adds to Kish's effective rows.

        It is next to 0 if a few heavy rows, which the sample has, set that number.
        """
        rows = self.sample()
        given = rows.weights + self.shortfall(rows)
        chance, ratio = (
            np.min(rows.weights / given),
            np.average(rows.weights / given, weights=rows.weights * given),
        )
        return 1.0 if chance == 1 else float(max((ratio - chance) / (1 - chance), 1e-9))

    def weights(self, numbers: Ints) -> Floats:
        """What these rows count for now: 0 once they are too old."""
        weights = self.decay(self.n_rows - 1 - numbers)
        return np.where(weights >= 2.0**-HALF_LIVES_USED, weights, 0)

    def decay(self, age: Any) -> Any:
        return np.exp2(-age / (self.half_life or np.inf))

    def _places(self, rows: StoredRows) -> tuple[Ints, np.ndarray, Floats]:
        """The rows to keep, a mask of the extreme ones, and the log₂ priority that each needed.

        More rows can only push a row back in each queue, so one that is dropped is never missed.
        """
        # Priority sampling keeps the largest weight/u, for a uniform u.
        priorities = 64 - np.log2(hashed(rows.numbers, self.seed) + 1.0)
        priorities += rows.numbers / (self.half_life or np.inf)
        queues, levels = [], []
        if self.strata is not None:
            priorities += np.log2(rows.weights)
            columns = np.hstack([rows.cells, np.isnan(rows.Y)])[:, self.strata]
            levels = [np.unique(column, return_inverse=True)[1] for column in columns.T]
            lots = hashed(rows.numbers, self.seed + 1)
            for y in np.hstack([rows.Y, -rows.Y]).T:
                queues.append(np.lexsort([lots, y])[: min(MAX_ROWS_OF_KIND, np.sum(~np.isnan(y)))])
            queues += [_by_turns(level, priorities) for level in levels]
        queues = _served(queues, int(RESERVED_SHARE * self.capacity))
        reserved, order = (
            np.hstack([np.empty(0, int), *queues]),
            np.argsort(-priorities, kind="stable"),
        )
        common = order[~np.isin(order, reserved)][: self.capacity - len(reserved)]

        is_extreme, bars = np.zeros(len(rows), bool), np.full(len(rows), priorities[common[-1]])
        for queue in queues[: 2 * rows.Y.shape[1]]:
            is_extreme[queue] = True
        for level, queue in zip(levels, queues[2 * rows.Y.shape[1] :], strict=True):
            lowest = np.full(len(rows), np.inf)
            np.minimum.at(lowest, level[queue], priorities[queue])
            bars = np.minimum(bars, lowest[level])
        return np.union1d(common, reserved), is_extreme, bars


def _by_turns(level: Ints, priorities: Floats) -> Ints:
    """The best row of each level, then each one's second best, and so on."""
    order = np.lexsort([-priorities, level])
    turn = np.arange(len(level)) - np.searchsorted(level[order], level[order])
    return order[np.argsort(turn, kind="stable")[: np.sum(turn < MAX_ROWS_OF_KIND)]]


def _served(queues: list[Ints], n_places: int) -> list[Ints]:
    """The front of each queue, if they take the places in turn."""
    turns = sorted((turn, k) for k, queue in enumerate(queues) for turn in range(len(queue)))
    counts = Counter(k for _, k in turns[:n_places])
    return [queue[: counts[k]] for k, queue in enumerate(queues)]

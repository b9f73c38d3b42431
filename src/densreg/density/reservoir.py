"""A bounded random sample of a stream's rows, which does not depend on how they were chunked.

Each row has a priority that follows from the seed and its number, and the highest are kept.
With a half-life, a row's chance of being kept halves with each half-life of its age.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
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
        return type(self)(*(field[rows] for field in vars(self).values()))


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

    @property
    def capacity(self) -> int:
        held = self.memory if self.half_life is None else np.ceil(HALF_LIVES_HELD * self.half_life)
        return int(min(self.memory, held))

    def extended(self, rows: StoredRows) -> Self:
        """With the stream's next rows, which are copied."""
        blocks = [*self.blocks, StoredRows.joined([rows])]
        reservoir = replace(self, n_rows=self.n_rows + len(rows), blocks=blocks)
        waiting = sum(map(len, reservoir.blocks[1:]))
        crowded = len(reservoir.blocks) > MAX_WAITING_BLOCKS or waiting > self.capacity
        return reservoir.compacted() if crowded else reservoir

    def compacted(self) -> Self:
        """The same reservoir as one block of at most `capacity` rows, oldest first."""
        rows = StoredRows.joined(self.blocks)
        kept = np.argsort(-self._priorities(rows.numbers), kind="stable")[: self.capacity]
        return replace(self, blocks=[rows[np.sort(kept)]])

    def sample(self) -> StoredRows:
        """The rows to learn from. A lone survivor of an old regime would only be an outlier."""
        rows = self.compacted().blocks[0]
        return rows[self.weights(rows.numbers) > 0]

    def weights(self, numbers: Ints) -> Floats:
        """What these rows count for now: 0 once they are too old."""
        weights = self.decay(self.n_rows - 1 - numbers)
        return np.where(weights >= 2.0**-HALF_LIVES_USED, weights, 0)

    def decay(self, age: Any) -> Any:
        return np.exp2(-age / (self.half_life or np.inf))

    def _priorities(self, numbers: Ints) -> Floats:
        # Priority sampling keeps the largest weight/u, for a uniform u.
        priorities = -np.log2(hashed(numbers, self.seed) + 1.0)
        return priorities if self.half_life is None else priorities + numbers / self.half_life

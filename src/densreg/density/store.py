"""A bounded random sample of a stream's rows, which does not depend on how they were chunked.

Each row has a priority that follows from the seed and its number, and the highest are kept.
With a half-life, a row's chance of being kept halves with each half-life of its age.
"""

from dataclasses import dataclass, replace
from typing import Annotated, Any, Self

import numpy as np

from densreg._typing import Floats, Ints

HALF_LIVES_HELD = 3
"""Weights that halve every h rows have an effective sample size of 2.9 h."""
HALF_LIVES_USED = 6
MOST_BLOCKS = 64


@dataclass(frozen=True)
class Block:
    numbers: Annotated[Ints, "n"]
    """Each row's place in the stream."""
    cells: Annotated[Floats, "n p", "gaps"]
    Y: Annotated[Floats, "n m"]

    def __len__(self) -> int:
        return len(self.numbers)

    def __getitem__(self, rows: slice | np.ndarray) -> "Block":
        return Block(self.numbers[rows], self.cells[rows], self.Y[rows])


@dataclass(frozen=True)
class Store:
    memory: int
    half_life: float | None
    seed: int
    n_rows: int
    """The rows seen."""
    blocks: list[Block]
    """New rows wait here, so that adding one does not copy all the others."""

    @property
    def capacity(self) -> int:
        held = self.memory if self.half_life is None else np.ceil(HALF_LIVES_HELD * self.half_life)
        return int(min(self.memory, held))

    def extended(self, cells: Floats, Y: Floats) -> Self:
        block = Block(self.n_rows + np.arange(len(Y)), cells.copy(), Y.copy())
        store = replace(self, n_rows=self.n_rows + len(Y), blocks=[*self.blocks, block])
        waiting = sum(map(len, store.blocks[1:]))
        crowded = len(store.blocks) > MOST_BLOCKS or waiting > self.capacity
        return store.settled() if crowded else store

    def settled(self) -> Self:
        """The same store as one block of at most `capacity` rows, oldest first."""
        numbers = np.concatenate([block.numbers for block in self.blocks])
        kept = np.sort(np.argsort(-self._priorities(numbers), kind="stable")[: self.capacity])
        cells = np.concatenate([block.cells for block in self.blocks])
        Y = np.concatenate([block.Y for block in self.blocks])
        return replace(self, blocks=[Block(numbers, cells, Y)[kept]])

    def sample(self) -> Block:
        """The rows to learn from. A lone survivor of an old regime would only be an outlier."""
        rows = self.settled().blocks[0]
        return rows[self.weights(rows.numbers) > 0]

    def weights(self, numbers: Ints) -> Floats:
        """What these rows count for now: 0 once they are too old."""
        weights = self.decay(self.n_rows - 1 - numbers)
        return np.where(weights >= 2.0**-HALF_LIVES_USED, weights, 0)

    def decay(self, age: Any) -> Any:
        return np.exp2(-age / (self.half_life or np.inf))

    def _priorities(self, numbers: Ints) -> Floats:
        # Priority sampling keeps the largest weight/u. SplitMix64 gives u, the same in any NumPy.
        bits = (numbers.astype(np.uint64) + 1) * np.uint64(0x9E3779B97F4A7C15)
        bits += np.uint64(self.seed % 2**64)
        for shift, factor in (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1):
            bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
        priorities = -np.log2(bits + 1.0)
        return priorities if self.half_life is None else priorities + numbers / self.half_life

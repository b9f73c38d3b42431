"""The network's training, carried on through a stream in bounded memory.

A step is taken for each ROWS_FOR_STEP new rows, counted from the stream's start, so chunks cannot
matter. As many stored rows join them, or a sorted stream would drag the network along.
"""

from dataclasses import dataclass, replace
from typing import Annotated, Self

import numpy as np

from densreg._random import hashed
from densreg._typing import Ints, Singles
from densreg.density.network.architecture import Architecture
from densreg.density.network.training import AVERAGED, DECAY_ROWS, RATE
from densreg.io.records import stored

ROWS_FOR_STEP, STEPS_AT_ONCE = 64, 64
FIRST_RATE, HEAD_START = RATE / 3, 1000
"""The rate falls, and the average lengthens, as if this many steps had already been taken."""


@stored("Examples")
@dataclass(frozen=True)
class Examples:
    Z: Annotated[Singles, "n inputs"]
    Y: Annotated[Singles, "n m"]
    weights: Annotated[Singles, "n"]
    members: Annotated[Ints, "n"]
    """The member that holds each row out, or −1."""

    def __getitem__(self, rows: slice | np.ndarray) -> Self:
        return type(self)(*(part[rows] for part in vars(self).values()))

    def beside(self, other: Self, axis: int = 0) -> Self:
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return type(self)(*(np.concatenate(pair, axis) for pair in pairs))


@stored("Live")
@dataclass(frozen=True)
class Live:
    parameters: Annotated[Singles, "members parameters"]
    average: Annotated[Singles, "members parameters"]
    squares: Annotated[Singles, "members parameters"]
    n_steps: int
    replayed: Examples
    waiting: Examples

    def updated(self, architecture: Architecture, new: Examples) -> Self:
        rows, live, size = self.waiting.beside(new), self, ROWS_FOR_STEP * STEPS_AT_ONCE
        n_used = len(rows.Y) - len(rows.Y) % ROWS_FOR_STEP
        for start in range(0, n_used, size):
            batches = np.arange(start, min(start + size, n_used)).reshape(-1, ROWS_FOR_STEP)
            live = live._stepped(architecture, rows[batches])
        return replace(live, waiting=rows[np.arange(n_used, len(rows.Y))])

    def _stepped(self, architecture: Architecture, new: Examples) -> Self:
        steps, n_stored = self.n_steps + np.arange(len(new.Y)), len(self.replayed.Y)
        lots = hashed(steps[:, None] * ROWS_FOR_STEP + np.arange(ROWS_FOR_STEP), 0) % n_stored
        batches, age = new.beside(self.replayed[lots], axis=1), 1 + steps / HEAD_START
        # There is no momentum, whose state would have to be saved.
        decays = DECAY_ROWS / (n_stored + ROWS_FOR_STEP * steps)
        columns = FIRST_RATE / np.sqrt(age), decays, 1 / (AVERAGED * HEAD_START * age), 0, 1, 1
        settings = np.column_stack(np.broadcast_arrays(*columns)).astype(np.float32)

        states = np.stack([self.parameters, self.average, 0 * self.average, self.squares], axis=1)
        for member, state in enumerate(states):
            weights = batches.weights * (batches.members != member) / np.float32(2 * ROWS_FOR_STEP)
            architecture.descend(state, (batches.Z, batches.Y, weights), settings)
        parameters, average, _, squares = np.ascontiguousarray(states.swapaxes(0, 1))
        n_steps = self.n_steps + len(steps)
        return replace(
            self, parameters=parameters, average=average, squares=squares, n_steps=n_steps
        )

"""The network's training, carried on through a stream in bounded memory.

A step is taken for each ROWS_FOR_STEP new rows, counted from the stream's start, so chunks cannot
matter. As many stored rows join them, or a sorted stream would drag the network along. It may
still, so a member changes its predictions only when its held-out stored rows gain by that.
"""

from dataclasses import dataclass, replace
from typing import Annotated, Self

import numpy as np

from densreg._random import hashed
from densreg._typing import Ints, Singles
from densreg.density.batch import RowArrays
from densreg.density.network.architecture import Architecture
from densreg.density.network.training import AVERAGED_SHARE, DECAY_ROWS, LEARNING_RATE
from densreg.io.records import stored

ROWS_FOR_STEP, STEPS_FOR_CHECK, MAX_CHECKED_ROWS = 64, 32, 2000
FIRST_ONLINE_RATE, HEAD_START = LEARNING_RATE / 3, 1000
"""The rate falls, and the average lengthens, as if this many steps had already been taken."""


@stored("Examples")
@dataclass(frozen=True)
class Minibatch(RowArrays):
    Z: Annotated[Singles, "n inputs"]
    Y: Annotated[Singles, "n m"]
    weights: Annotated[Singles, "n"]
    members: Annotated[Ints, "n"]
    """The member that holds each row out, or −1."""


@stored("Live")
@dataclass(frozen=True)
class OnlineTrainer:
    parameters: Annotated[Singles, "members parameters"]
    average: Annotated[Singles, "members parameters"]
    squares: Annotated[Singles, "members parameters"]
    best: Annotated[Singles, "members parameters"]
    """The average as it was when it scored best."""
    n_steps: int
    replayed: Minibatch
    waiting: Minibatch

    def updated(self, architecture: Architecture, new: Minibatch) -> Self:
        rows, live = Minibatch.joined([self.waiting, new]), self
        while len(rows.Y) >= ROWS_FOR_STEP:
            n_steps = min(
                len(rows.Y) // ROWS_FOR_STEP, STEPS_FOR_CHECK - live.n_steps % STEPS_FOR_CHECK
            )
            batches = np.arange(n_steps * ROWS_FOR_STEP).reshape(n_steps, -1)
            live, rows = live._stepped(architecture, rows[batches]), rows[batches.size :]
            if live.n_steps % STEPS_FOR_CHECK == 0:
                live = live.checked(architecture)
        return replace(live, waiting=rows[np.arange(len(rows.Y))])

    def checked(self, architecture: Architecture) -> Self:
        best = self.best.copy()
        for member, pair in enumerate(zip(self.best, self.average, strict=True)):
            out = self.replayed[np.flatnonzero(self.replayed.members == member)[:MAX_CHECKED_ROWS]]
            scores = [
                out.weights @ architecture.log_densities(theta, out.Z, out.Y) for theta in pair
            ]
            best[member] = pair[int(scores[1] > scores[0])]
        return replace(self, best=best)

    def _stepped(self, architecture: Architecture, new: Minibatch) -> Self:
        steps, n_stored = self.n_steps + np.arange(len(new.Y)), len(self.replayed.Y)
        lots = hashed(steps[:, None] * ROWS_FOR_STEP + np.arange(ROWS_FOR_STEP), 0) % n_stored
        batches, age = Minibatch.joined([new, self.replayed[lots]], axis=1), 1 + steps / HEAD_START
        # There is no momentum, whose state would have to be saved.
        decays = DECAY_ROWS / (n_stored + ROWS_FOR_STEP * steps)
        columns = (
            FIRST_ONLINE_RATE / np.sqrt(age),
            decays,
            1 / (AVERAGED_SHARE * HEAD_START * age),
            0,
            1,
            1,
        )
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

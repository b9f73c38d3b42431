"""Between the responses and the standardised latent lines on which the mixtures live."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from densreg._random import stream
from densreg._typing import Floats, Ints
from densreg.density.completion import completed
from densreg.density.layout import Layout
from densreg.density.learners.base import Task
from densreg.density.responses.warps import matched
from densreg.density.warp_choice import chosen_warp
from densreg.distributions.base import Explicit
from densreg.distributions.cells import normal_within
from densreg.distributions.mapped import latent_cells, mapped
from densreg.distributions.maps import EXPONENTIAL, IDENTITY, Map, Warp
from densreg.distributions.mixture import Mixture
from densreg.estimators.scaling import Scaler
from densreg.io.records import stored

FARTHEST = 1e50
"""In standard deviations. A mixture ignores a row long before this, but must square it."""
N_DRAWS, LEAST_DRAWS = 200_000, 30
UNKNOWN_SCALE = 1e6
"""The spread of a real response that has no value yet."""


@stored("Lines")
@dataclass(frozen=True)
class Lines:
    """It takes responses as they are stored, where a positive one is already logged."""

    warps: list[Warp | None]
    """The map of each response that has a bound."""
    scaler: Scaler

    def __post_init__(self) -> None:
        if len(self.warps) != len(self.scaler.centre):
            raise ValueError("the responses and their maps differ in number")

    @classmethod
    def learn(cls, task: Task, layout: Layout) -> tuple[Self, Task]:
        """Learn the maps and the scaling, and give the task with latent values for its Y."""
        warps = [
            chosen_warp(task._replace(Y=task.Y[:, [t]]), layout.kinds, kind)
            if kind.has_atoms
            else None
            for t, kind in enumerate(layout.types)
        ]
        # First guesses know nothing of the inputs. An empty cell gets another row's value.
        rng = stream(task.seed, "guesses")
        Y = normal_within(*latent_cells(_maps(warps), task.Y), rng.random(task.Y.shape))
        for t, gaps in enumerate(np.isnan(task.Y).T):
            if not gaps.all():
                Y[gaps, t] = rng.choice(Y[~gaps, t], gaps.sum())
            elif not (warps[t] or t in layout.logged):
                Y[gaps, t] *= UNKNOWN_SCALE

        scaler = Scaler.from_rows(Y)
        # A constant has no spread to be measured by, but it has a size.
        sized = (np.ptp(Y, axis=0) == 0) & (scaler.centre != 0)
        sized[layout.logged] = False
        lines = cls(warps, replace(scaler, scale=np.where(sized, abs(scaler.centre), scaler.scale)))
        low, high = lines.cells(task.Y)
        task = task._replace(Y=lines.scaler.transform(Y).clip(-FARTHEST, FARTHEST))
        if np.any(low < high):
            task = task._replace(Y=completed(task, layout.kinds, low, high))
        return lines, task

    def matched(self, task: Task, predictions: Iterable[tuple[Ints, Mixture]]) -> Self:
        """Correct the maps by how a task's rows, as stored, were predicted without themselves."""
        size = max(N_DRAWS // len(task.Y), LEAST_DRAWS)
        warped = [t for t, warp in enumerate(self.warps) if warp]
        draws, warps = np.empty((size, len(task.Y), len(warped))), list(self.warps)
        for rows, mixture in predictions:
            draws[:, rows] = mixture.marginal(warped).rvs(size, task.seed + int(rows[0]))
        for t, standard in zip(warped, draws.T, strict=True):
            warp, there = warps[t], ~np.isnan(task.Y[:, t])
            latent = self.scaler.centre[t] + self.scaler.scale[t] * standard[there]
            warps[t] = warp and matched(warp, task.Y[there, t], task.weights[there], latent)
        return replace(self, warps=warps)

    def guesses(self, Y: Floats) -> Floats:
        """Plain latent values for a few rows: the middle of each cell."""
        return normal_within(*self.cells(Y), 0.5)

    def cells(self, Y: Floats) -> Floats:
        """The lower and upper ends of each value's cell, (2, n, m)."""
        ends = np.array(latent_cells(_maps(self.warps), Y))
        return np.where(np.isinf(ends), ends, self.scaler.transform(ends).clip(-FARTHEST, FARTHEST))

    def restored(self, mixture: Mixture, layout: Layout) -> Explicit:
        """The distribution in the user's units."""
        maps, names = _maps(self.warps), layout.columns.responses
        for t in layout.logged:
            maps[t] = EXPONENTIAL
        return mapped(mixture.rescaled(self.scaler.centre, self.scaler.scale, names), maps)


def _maps(warps: list[Warp | None]) -> list[Map]:
    return [warp or IDENTITY for warp in warps]

"""Rare responses far from the rest: how likely one is for each input, and how large.

They are kept from the other learners, whose squared errors a few such rows would rule.
"""

from dataclasses import dataclass
from typing import Annotated, Self

import numpy as np

from densreg._typing import Floats
from densreg.density.encoding.encoder import Encoder
from densreg.density.learners.base import TrainingSet
from densreg.density.learners.forest import Forest
from densreg.distributions.mixture import Mixture
from densreg.estimators.scaling import Scaler
from densreg.io.records import stored

MAX_TAIL_KERNELS = 32
TAIL_DF = 5


@stored("Extremes")
@dataclass(frozen=True)
class TailModel:
    share: float
    encoder: Encoder
    """One of its own, as a column that marks the extreme rows is constant among the others."""
    forest: Forest | None
    trust: float
    """The forest's weight in the chance, beside that of the constant `share`."""
    weights: Annotated[Floats, "K"]
    loc: Annotated[Floats, "K m"]
    spread: Annotated[Floats, "K m"]
    """A kernel estimate, with a Student t on each of some extreme rows."""

    @classmethod
    def learn(
        cls, task: TrainingSet, kinds: list[str], is_extreme: np.ndarray
    ) -> tuple[Self, Floats]:
        """Fit to a task whose X holds cells, and give each row's held-out chance."""
        flag, count = is_extreme[:, None].astype(float), int(is_extreme.sum())
        share = float(task.average(flag)[0])
        encoder, X = Encoder.learn(task._replace(Y=Scaler.from_rows(flag).transform(flag)), kinds)
        forest, trust, chance = None, 0.0, np.full(len(flag), share)
        if count > 1 and task.folds.usable:
            leaf = int(np.clip(count // 3, 1, 10))
            forest, held_out = Forest.grow(task._replace(X=X, Y=flag), leaf, per_fold=8)
            # So few extremes cannot show that no other row will ever have one.
            trusts = np.linspace(0, 1 - 0.5 / count, 21)
            chances = trusts * held_out.mean + (1 - trusts) * share
            best = np.argmax(task.average(np.log(np.where(flag, chances, 1 - chances))))
            trust, chance = trusts[best], chances[:, best]
        kernels = _kernels(task.Y[is_extreme], task.weights[is_extreme])
        return cls(share, encoder, forest, float(trust), *kernels), chance

    def chance(self, cells: Floats) -> Floats:
        if self.forest is None:
            return np.full(len(cells), self.share)
        by_forest = self.forest.predict(self.encoder.transform(cells)).mean[:, 0]
        return self.trust * by_forest + (1 - self.trust) * self.share

    def sizes(self, n_rows: int) -> Mixture:
        """The distribution of an extreme, which is the same for every row."""
        loc = np.broadcast_to(self.loc, (n_rows, *self.loc.shape))
        return Mixture(np.log(self.weights), loc, self.spread, np.eye(loc.shape[2]), TAIL_DF)


def _kernels(Y: Floats, weights: Floats) -> tuple[Floats, Floats, Floats]:
    """Centre kernels on rows evenly spread by size, each as wide as the way to its neighbours."""
    order = np.argsort(Y[np.arange(len(Y)), np.abs(Y).argmax(axis=1)])
    bands = np.array_split(order, min(len(Y), MAX_TAIL_KERNELS))
    loc = Y[[band[len(band) // 2] for band in bands]]
    distances = np.sort(np.abs(loc[:, None] - Y), axis=1)
    reach = distances[:, int(np.sqrt(len(Y)))] if len(Y) > 1 else np.inf
    # The other rows have a standard deviation of 1.
    spread = np.clip(reach, 0.3, np.maximum(np.abs(loc) / 4, 1))
    return np.array([weights[band].sum() for band in bands]) / weights.sum(), loc, spread

"""The mean μ(x): the learners' guesses, stacked for each response by their held-out errors."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, NamedTuple, Self

import numpy as np
from scipy.optimize import nnls

from densreg._random import stream
from densreg._typing import Floats
from densreg.density.learners.base import N_FOLDS, Guess, Rows
from densreg.density.learners.boosting import Boosted
from densreg.density.learners.forest import Forest
from densreg.density.learners.kernel_ridge import KernelRidge, SeparateKernels
from densreg.density.learners.linear import Linear

Learner = Linear | KernelRidge | SeparateKernels | Forest | Boosted
POOLED_ROWS = 200
MOST_SEPARATE_INPUTS = 100
"""One response cannot tell more length scales than this apart."""
BLUR = 0.15
"""Of the usual residual: the noise in a training row's `Stacked.level`."""
N_BANDS = 4


class Stacked(NamedTuple):
    mean: Floats
    level: Floats
    """μ as an input to later steps. That of a training row is blurred.

    A mean that leaves a row out falls as the row's response rises. Where μ is otherwise flat, as
    within a category, a later step would read the response off it, and be far too sure.
    """
    doubts: Floats
    """The kernel's spread, the extra trees', and the learners' disagreement, (n, m, signals)."""


@dataclass(frozen=True)
class Mean:
    learners: list[Learner]
    """Empty if there are too few rows to hold any out; μ is then 0."""
    weights: Annotated[Floats, "learners m"]

    @classmethod
    def learn(cls, rows: Rows, begin: Callable[[str], None]) -> tuple[Self, Stacked]:
        """Also returns the held-out μ. `begin` is told the name of each step."""
        if len(rows.Y) < N_FOLDS:
            empty = cls([], np.empty((0, rows.Y.shape[1])))
            return empty, empty.predict(rows.X)
        begin("Kernel")
        shared, guess = KernelRidge.learn(rows)
        fits: list[tuple[Learner, Guess]] = [(shared, guess), Linear.learn(rows)]
        if rows.Y.shape[1] > 1 and rows.X.shape[1] <= MOST_SEPARATE_INPUTS:
            fits.append(SeparateKernels.learn(rows, shared.smooth))
        begin("Extra trees")
        forest, by_trees = Forest.learn(rows)
        fits.append((forest, by_trees))
        begin("Boosting")
        errors = np.min([np.mean((guess.mean - rows.Y) ** 2, axis=0) for _, guess in fits], axis=0)
        fits.append(Boosted.learn(rows, errors))

        guesses = [guess for _, guess in fits]
        residuals = np.stack([guess.mean - rows.Y for guess in guesses])
        mean = cls([learner for learner, _ in fits], _pooled_weights(residuals))
        stacked = mean._stack(guesses)
        # The trees leave out whole folds, so their guess says next to nothing of one row.
        sizes = _local_sizes(rows.Y - stacked.mean, by_trees.mean)
        noise = stream(rows.seed, "blur").normal(0, BLUR * sizes)
        return mean, stacked._replace(level=stacked.mean + noise)

    def predict(self, X: Floats) -> Stacked:
        if not self.learners:
            zeros = np.zeros((len(X), self.weights.shape[1]))
            return Stacked(zeros, zeros, np.empty((*zeros.shape, 0)))
        return self._stack([learner.predict(X) for learner in self.learners])

    def _stack(self, guesses: list[Guess]) -> Stacked:
        means, weights = np.stack([guess.mean for guess in guesses]), self.weights[:, None]
        mean = np.sum(weights * means, axis=0)
        # Unused learners count a little too. A saved σ was fitted to exactly this signal.
        disagreement = np.sqrt(np.sum((weights + 0.02) * (means - mean) ** 2, axis=0))
        spreads = [guess.spread for guess in guesses if guess.spread is not None]
        return Stacked(mean, mean, np.dstack([*spreads, disagreement]))


def _local_sizes(residuals: Floats, guess: Floats) -> Floats:
    """The median absolute residual among the rows with a like guess, (n, m)."""
    sizes = np.empty(residuals.shape)
    for band in np.array_split(np.argsort(guess, axis=0, kind="stable"), N_BANDS):
        median = np.median(np.abs(np.take_along_axis(residuals, band, axis=0)), axis=0)
        np.put_along_axis(sizes, band, median, axis=0)
    return sizes


def _pooled_weights(residuals: Floats) -> Floats:
    """For residuals (learners, n, m). With few rows, each response leans on all the responses."""
    size, n, m = residuals.shape
    relative = residuals / np.linalg.norm(residuals, axis=1).min(axis=0).clip(1e-12)
    pooled = np.linalg.qr(relative.reshape(size, -1).T, mode="r") * np.sqrt(POOLED_ROWS / (n * m))
    return np.column_stack([convex_weights(np.vstack([own, pooled])) for own in relative.T])


def convex_weights(residuals: Floats) -> Floats:
    """The w ≥ 0 with Σw = 1 that minimises ‖residuals · w‖.

    Among multiples of one such w, the least ‖Rv‖² + (Σv − 1)² rises with ‖Rw‖. So the
    non-negative least squares v, normalised, is exact.
    """
    size = np.linalg.norm(residuals, axis=0).min()
    system = np.vstack([residuals / max(size, 1e-12), np.ones(residuals.shape[1])])
    weights = nnls(system, np.append(np.zeros(len(residuals)), 1))[0]
    return weights / weights.sum()

"""The elastic net, which finds a few inputs among hundreds, and carries a trend past the data."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from densreg._compiled import compiled
from densreg._typing import Floats
from densreg.density.folds import LEARNER_FOLDS
from densreg.density.learners.base import Learner, LearnerFit, LearnerPrediction, TrainingSet
from densreg.io.records import stored

N_PENALTIES = 20
L1_SHARE = 0.9
MAX_DESCENT_SWEEPS, DESCENT_TOLERANCE = 200, 1e-4
"""An unfinished descent is judged by its held-out error like any other."""


@stored("ElasticNet")
@dataclass(frozen=True)
class ElasticNet(Learner):
    name = "linear"

    coef: Annotated[Floats, "p m"]
    intercept: Annotated[Floats, "m"]

    @classmethod
    def fit(cls, train: TrainingSet, earlier: Sequence[LearnerFit] = ()) -> LearnerFit:
        """The mean of the folds' fits, at the penalty with the least held-out error."""
        n, p = train.X.shape
        penalties = np.geomspace(1, 0.02 if p > n / 2 else 1e-4, N_PENALTIES)
        masks = train.folds.held_out(LEARNER_FOLDS)
        paths = [
            penalty_path(train.X[~out], train.Y[~out], train.weights[~out], penalties)
            for out in masks
        ]
        held_out = np.empty((*train.Y.shape, N_PENALTIES))
        for out, (coef, intercept) in zip(masks, paths, strict=True):
            held_out[out] = np.tensordot(train.X[out], coef, 1) + intercept
        best = np.argmin(train.average((held_out - train.Y[..., None]) ** 2), axis=1)
        chosen = ..., np.arange(len(best)), best
        coef, intercept = (np.mean(part, axis=0)[chosen] for part in zip(*paths, strict=True))
        return LearnerFit(
            cls(np.ascontiguousarray(coef), intercept), LearnerPrediction(held_out[chosen])
        )

    def predict(self, X: Floats) -> LearnerPrediction:
        return LearnerPrediction(X @ self.coef + self.intercept)


def penalty_path(X: Floats, Y: Floats, weights: Floats, penalties: Floats) -> tuple[Floats, Floats]:
    """Coefficients (p, m, penalties) and intercepts (m, penalties)."""
    (n, p), shares = X.shape, weights / weights.sum()
    centre, level = shares @ X, shares @ Y
    rows = np.hstack([X - centre, Y - level]) * np.sqrt(shares)[:, None]
    if n > p:  # p rows with the same inner products make a sweep that much cheaper
        rows = np.linalg.qr(rows, mode="r")[:p]
    columns = np.ascontiguousarray(rows.T)
    coef = np.stack([_descend(columns[:p], y, penalties) for y in columns[p:]], axis=1)
    return coef, level[:, None] - np.tensordot(centre, coef, 1)


@compiled(fastmath=True)
def _descend(columns: Floats, y: Floats, penalties: Floats) -> Floats:
    """Minimise ½‖y − Xβ‖² + λ(a‖β‖₁ + ½(1 − a)‖β‖²) a coordinate at a time, for each λ in turn.

    scikit-learn's solver warns when it stops early, which only process-wide state can silence.
    """
    p, n = columns.shape
    path, coef, residual = np.empty((p, len(penalties))), np.zeros(p), y.copy()
    squares = np.sum(columns * columns, axis=1)
    for step, penalty in enumerate(penalties):
        for _ in range(MAX_DESCENT_SWEEPS):
            largest_change = 0.0
            for k in range(p):
                # β_k = soft(x_kᵀr + ‖x_k‖² β_k, λa) / (‖x_k‖² + λ(1 − a))
                pull = squares[k] * coef[k]
                for i in range(n):
                    pull += columns[k, i] * residual[i]
                soft = np.sign(pull) * max(abs(pull) - penalty * L1_SHARE, 0)
                change = soft / (squares[k] + penalty * (1 - L1_SHARE)) - coef[k]
                if change:
                    for i in range(n):
                        residual[i] -= change * columns[k, i]
                    coef[k] += change
                    largest_change = max(largest_change, abs(change))
            if largest_change <= DESCENT_TOLERANCE * np.abs(coef).max():
                break
        path[:, step] = coef
    return path

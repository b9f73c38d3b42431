"""The elastic net, which finds a few inputs among hundreds, and carries a trend past the data."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Annotated

import numpy as np

from densreg._typing import Floats
from densreg.density.folds import LEARNER_FOLDS
from densreg.density.learners.base import Learner, LearnerFit, LearnerPrediction, TrainingSet
from densreg.io.records import stored

N_PENALTIES = 20
L1_SHARE = 0.9
MAX_DESCENT_SWEEPS, DESCENT_TOLERANCE = 200, 1e-7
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
    """Coefficients (p, m, penalties) and intercepts (m, penalties).

    For each penalty λ, they minimise ½ mean (y − xβ)² + λ(a‖β‖₁ + ½(1 − a)‖β‖²).
    """
    from sklearn import config_context
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.linear_model import enet_path

    (n, p), shares = X.shape, weights / weights.sum()
    centre, level = shares @ X, shares @ Y
    rows = np.hstack([X - centre, Y - level]) * np.sqrt(shares)[:, None]
    if n > p + 1:  # fewer rows with the same inner products make a sweep that much cheaper
        rows = np.linalg.qr(rows, mode="r")
    rows = np.asfortranarray(rows * np.sqrt(len(rows)))
    path = partial(enet_path, rows[:, :p], l1_ratio=L1_SHARE, alphas=penalties, precompute=False)
    # Without a seed of its own, it would draw one from the global state.
    settings = {"max_iter": MAX_DESCENT_SWEEPS, "tol": DESCENT_TOLERANCE, "random_state": 0}
    with (
        config_context(skip_parameter_validation=True),
        warnings.catch_warnings(action="ignore", category=ConvergenceWarning),
    ):
        coef = np.stack([path(y, check_input=False, **settings)[1] for y in rows.T[p:]], axis=1)
    return coef, level[:, None] - np.tensordot(centre, coef, 1)

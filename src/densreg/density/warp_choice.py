"""Choosing the map of a response that has a bound."""

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_expit

from densreg._typing import Floats
from densreg.density.encoding.encoder import Encoder
from densreg.density.learners.base import Task
from densreg.density.learners.forest import Forest
from densreg.density.learners.linear import Linear
from densreg.density.responses.warps import SUBDIVISIONS, candidates
from densreg.distributions.cells import normal_within
from densreg.distributions.maps import Warp
from densreg.estimators.target_types import TargetType

MOST_ROWS = 2000


def chosen_warp(task: Task, kinds: list[str], kind: TargetType) -> Warp:
    """The map under which a quick regression best predicts held-out rows of one response."""
    task = task.of_rows(np.flatnonzero(~np.isnan(task.Y[:, 0])))
    warps = list(candidates(task.Y[:, 0], task.weights, kind))
    if (
        len(warps) == 1
        or not (task := task.of_rows(np.arange(len(task.Y))[:MOST_ROWS])).folds.usable
    ):
        return warps[0]
    y = task.Y[:, 0]
    middles = np.column_stack([normal_within(*warp.cell(y), 0.5) for warp in warps])
    task = task._replace(Y=(middles - middles.mean(axis=0)) / middles.std(axis=0).clip(1e-9))
    task = task._replace(X=Encoder.learn(task, kinds)[1])
    means = np.dstack([Forest.grow(task, 3, per_fold=3)[1].mean, Linear.learn(task).held_out.mean])
    scores = [_log_score(warp, y, means[:, k], task.weights) for k, warp in enumerate(warps)]
    scores[0] -= len(warps[0].knots) / SUBDIVISIONS / len(y)  # these rows also placed its knots
    return warps[int(np.argmax(scores))]


def _log_score(warp: Warp, y: Floats, means: Floats, weights: Floats) -> float:
    """The best mean log score of y, if its latent value is logistic round a line in the means."""
    (low, high), design = warp.cell(y), np.column_stack([np.ones(len(y)), means])

    def loss(theta: Floats) -> float:
        # Λ(b) − Λ(a) = Λ(b) Λ(−a) (1 − exp(a − b)), and the density is Λ(b) Λ(−b) over the scale
        centre, precision = design @ theta[1:], np.exp(theta[0])
        rest = np.where(low == high, precision, -np.expm1((low - high) * precision))
        ends = log_expit(high * precision - centre) + log_expit(centre - low * precision)
        return -float(np.average(ends + np.log(rest + 1e-300), weights=weights))

    found = minimize(loss, [1, 0, 1, 1], method="L-BFGS-B", bounds=[(-9, 12)] + [(None, None)] * 3)
    return float(np.average(warp.log_slope(y), weights=weights) - found.fun)

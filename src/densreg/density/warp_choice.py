"""Choosing the map of a response that has a bound."""

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_expit

from densreg._typing import Floats
from densreg.density.encoding.encoder import Encoder
from densreg.density.learners.base import TrainingSet
from densreg.density.learners.forest import Forest
from densreg.density.learners.linear import ElasticNet
from densreg.density.responses.warps import candidate_warps
from densreg.distributions.cells import normal_within
from densreg.distributions.mapped import latent_cells
from densreg.distributions.maps import Warp
from densreg.estimators.target_types import TargetType

MAX_ROWS_FOR_WARP = 2000
ASTRAY_SHARE = 0.02
"""The share of the rows on which the quick regression may fail at no great cost, as at a step."""


def chosen_warp(task: TrainingSet, kinds: list[str], kind: TargetType) -> Warp:
    """The map under which a quick regression best predicts held-out rows of one response."""
    task = task.of_rows(np.flatnonzero(~np.isnan(task.Y[:, 0])))
    warps, n_fitted = zip(*candidate_warps(task.Y[:, 0], task.weights, kind), strict=True)
    if (
        len(warps) == 1
        or not (task := task.of_rows(np.arange(len(task.Y))[:MAX_ROWS_FOR_WARP])).folds.usable
    ):
        return warps[0]
    y = task.Y[:, 0]
    low, high = latent_cells(warps, np.tile(task.Y, len(warps)))
    middles = normal_within(low, high, 0.5)
    task = task._replace(Y=(middles - middles.mean(axis=0)) / middles.std(axis=0).clip(1e-9))
    task = task._replace(X=Encoder.learn(task, kinds)[1])
    means = np.dstack(
        [Forest.grow(task, 3, per_fold=3)[1].mean, ElasticNet.learn(task).held_out.mean]
    )
    scores = [_log_score(warp, y, means[:, k], task.weights) for k, warp in enumerate(warps)]
    return warps[int(np.argmax(scores - np.array(n_fitted) / len(y)))]


def _log_score(warp: Warp, y: Floats, means: Floats, weights: Floats) -> float:
    """The best mean log score of y, if its latent value is logistic round a line in the means."""
    (low, high), design = warp.cell(y), np.column_stack([np.ones(len(y)), means])

    def logistic(centre: Floats | float, precision: float) -> Floats:
        # Λ(b) − Λ(a) = Λ(b) Λ(−a) (1 − exp(a − b)), and the density is Λ(b) Λ(−b) over the scale
        rest = np.where(low == high, precision, -np.expm1((low - high) * precision))
        ends = log_expit((high - centre) * precision) + log_expit((centre - low) * precision)
        return ends + np.log(rest + 1e-300)

    astray = np.log(ASTRAY_SHARE) + logistic(0, 1)

    def loss(theta: Floats) -> float:
        usual = np.log1p(-ASTRAY_SHARE) + logistic(design @ theta[1:], np.exp(theta[0]))
        return -float(np.average(np.logaddexp(usual, astray), weights=weights))

    middle = normal_within(low, high, 0.5)
    line = np.linalg.lstsq(design, middle)[0]
    start = -np.log(np.median(np.abs(middle - design @ line)) + 1e-4)
    limits = [(-9, 12)] + [(None, None)] * len(line)
    found = minimize(loss, [start, *line], method="L-BFGS-B", bounds=limits)
    return float(np.average(warp.log_slope(y), weights=weights) - found.fun)

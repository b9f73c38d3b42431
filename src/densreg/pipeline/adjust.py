"""Apply the regression adjustment to a saved VSUGS fit, and score it."""

from pathlib import Path
from typing import Any

import numpy as np
from sklearn.frozen import FrozenEstimator

from densreg.distributions.particles import Particles
from densreg.distributions.scores import coverage, rmse
from densreg.estimators.loading import load
from densreg.mdp.adjusted import AdjustedRegressor
from densreg.mdp.estimator import MDPRegressor
from densreg.pipeline.evaluation import write_evaluation
from densreg.pipeline.measure import measuring
from densreg.pipeline.split_file import Split

BLOCK_ROWS = 256


def run(*, split: Path, model: Path, scores: Path, details: Path, n_neighbors: int | str) -> None:
    rows = Split.load(split)
    vsugs: MDPRegressor = load(model)
    adjusted = AdjustedRegressor(FrozenEstimator(vsugs), n_neighbors="auto")
    with measuring() as measurement:
        adjusted.fit(rows.X_train, rows.Y_train)
        dist = _particles(adjusted.set_params(n_neighbors=n_neighbors), rows)
    write_evaluation(
        scores,
        details,
        split=rows,
        method="adjusted",
        measurement=measurement,
        prediction=dist.mean(),
        dist=dist,
        more_details={"neighbors": _curve(adjusted, dist, rows)},
    )


def _particles(adjusted: AdjustedRegressor, rows: Split) -> Particles:
    """Predict all test rows now: a deferred prediction would seek neighbours for every score."""
    blocks = np.split(rows.X_test, range(BLOCK_ROWS, len(rows.X_test), BLOCK_ROWS))
    dists: list[Any] = [adjusted.predict_dist(block) for block in blocks]
    return Particles(np.concatenate([dist.particles for dist in dists]), rows.responses)


def _curve(adjusted: AdjustedRegressor, scored: Particles, rows: Split) -> dict[str, Any]:
    """The error at each k. The test figures are for display: k has been chosen by now."""
    chosen, errors = adjusted.n_neighbors_, adjusted.neighbor_errors_
    widest = scored
    if max(errors) > chosen:
        widest = _particles(adjusted.set_params(n_neighbors=max(errors)), rows)
    # Particles come nearest first, so one search serves every smaller k, up to ties in distance.
    dists = [
        scored if k == chosen else Particles(widest.particles[:, :k], rows.responses)
        for k in errors
    ]
    return {
        "chosen": chosen,
        "k": list(errors),
        "train_rmse": list(errors.values()),
        "test_rmse": [rmse(dist.mean(), rows.Y_test).mean() for dist in dists],
        "test_coverage90": [coverage(dist, rows.Y_test, 0.9).mean() for dist in dists],
    }

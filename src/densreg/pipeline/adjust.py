"""Apply the regression adjustment to a saved VSUGS fit, and score it."""

from pathlib import Path
from typing import Any

import numpy as np
from sklearn.frozen import FrozenEstimator

from densreg._arrays import slices
from densreg._typing import Floats, TableLike
from densreg.distributions.particles import Particles
from densreg.distributions.scores import coverage, rmse
from densreg.estimators.base import load
from densreg.mdp.adjusted import AdjustedRegressor
from densreg.mdp.estimator import MDPRegressor
from densreg.pipeline.measure import measuring
from densreg.pipeline.scoring import Scored
from densreg.pipeline.split_file import Split

PARTICLE_BLOCK_ROWS = 256


def run(
    *,
    split: Path,
    unadjusted: Path,
    model: Path,
    method: str,
    n_neighbors: int | str,
    **outputs: Path,
) -> None:
    study = Split.load(split)
    vsugs: MDPRegressor = load(unadjusted)
    adjusted = AdjustedRegressor(FrozenEstimator(vsugs), n_neighbors="auto")
    train, (X, Y) = study.own_rows(study.train_rows), study.own_rows(study.test_rows)
    with measuring() as measurement:
        dist = _particles(adjusted.fit(*train).set_params(n_neighbors=n_neighbors), X)
    adjusted.save(model)
    scored = Scored.of(study, method, measurement, dist.mean(), dist, own_units=True)
    curve = _curve(adjusted, dist, X, Y.to_numpy(), study.y_scale)
    scored.details |= {"algorithm": "adjusted", "neighbors": curve}
    scored.write(**outputs)


def _particles(adjusted: AdjustedRegressor, X: TableLike) -> Particles:
    """The library would defer a large prediction, and search for neighbours at every score."""
    dists: list[Any] = [
        adjusted.predict_dist(X[rows]) for rows in slices(len(X), PARTICLE_BLOCK_ROWS)
    ]
    particles, sample = zip(*((dist.particles, dist.sample) for dist in dists), strict=True)
    return Particles(np.concatenate(particles), dists[0].names, np.concatenate(sample))


def _curve(
    adjusted: AdjustedRegressor, scored: Particles, X: TableLike, Y: Floats, scale: Floats
) -> dict[str, Any]:
    """The error at each k. The test figures are for display: k has been chosen by now."""
    chosen, errors = adjusted.n_neighbors_, adjusted.neighbor_errors_
    widest = scored
    if max(errors) > chosen:
        widest = _particles(adjusted.set_params(n_neighbors=max(errors)), X)
    # Particles come nearest first, so one search serves every smaller k, up to ties in distance.
    dists = [
        Particles(scored.particles if k == chosen else widest.particles[:, :k], scored.names)
        for k in errors
    ]
    return {
        "chosen": chosen,
        "k": list(errors),
        "train_rmse": list(errors.values()),
        "test_rmse": [np.mean(rmse(dist.mean(), Y) / scale) for dist in dists],
        "test_coverage90": [coverage(dist, Y, 0.9).mean() for dist in dists],
    }

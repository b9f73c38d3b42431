"""Fit one of the paper's four methods on one split, save the model and score it."""

from pathlib import Path
from typing import Any

from densreg.mdp.estimator import MDPRegressor
from densreg.mdp.prior import Prior
from densreg.pipeline.basis import load_basis
from densreg.pipeline.evaluation import write_evaluation
from densreg.pipeline.measure import measuring
from densreg.pipeline.split_file import Split
from densreg.pipeline.streams import job_seed


def run(
    *,
    split: Path,
    basis: Path,
    model: Path,
    scores: Path,
    details: Path,
    dataset: str,
    seed: int,
    method: str,
    params: dict[str, Any],
    prior: dict[str, Any],
    checkpoint: str | None = None,
) -> None:
    """Fit and score. The checkpoint is no output, as Snakemake deletes those if a job fails."""
    rows = Split.load(split)
    regressor = MDPRegressor(
        method=method,
        basis=load_basis(basis),
        prior=Prior(**prior),
        standardize=False,
        random_state=job_seed(seed, "fit", dataset, method),
        **params,
    )
    interrupted = checkpoint is not None and Path(checkpoint).exists()
    with measuring() as measurement:
        regressor.fit(rows.X_train, rows.Y_train, checkpoint=checkpoint)
    if interrupted:
        measurement.warnings.append(
            "An earlier attempt left a checkpoint, so the time may cover only part of the fit."
        )
    if checkpoint is not None:  # those of an edited sampler, and any that a kill cut short
        for stale in Path(checkpoint).parent.glob("*.checkpoint"):
            stale.unlink()
    regressor.save(model)
    dist = regressor.predict_dist(rows.X_test)
    write_evaluation(
        scores,
        details,
        split=rows,
        method=method,
        measurement=measurement,
        prediction=dist.mean(),
        dist=dist,
        fitted_values=regressor.fitted_values_,
        trace=regressor.trace_,
        more_details={"burn_in": regressor.burn_in} if method == "gibbs" else None,
    )

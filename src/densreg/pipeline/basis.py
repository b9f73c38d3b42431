"""Choose the scaling and the kernel basis that all of the paper's methods share on one split."""

from pathlib import Path

import numpy as np

from densreg.estimators.scaling import Scaler
from densreg.mdp.centres import centres_and_kappa2
from densreg.pipeline.split_file import Split


def run(
    *,
    split: Path,
    basis: Path,
    n_basis: int,
    width: float = 1.0,
    standardize: bool | str = True,
) -> None:
    """`width` multiplies the paper's κ²; `standardize` may also be "inputs" or "responses"."""
    rows = Split.load(split)
    X, inputs = rows.X_train, Scaler(rows.x_mean, rows.x_scale)
    responses = Scaler(rows.y_mean, rows.y_scale)
    if standardize not in (True, "inputs"):
        X, inputs = inputs.restore(X), Scaler.identity(X.shape[1])
    if standardize not in (True, "responses"):
        responses = Scaler.identity(len(rows.responses))
    centres, kappa2 = centres_and_kappa2(X, n_basis, rows.job_seed("basis"))
    np.savez(
        basis,
        centres=centres,
        kappa2=width * kappa2,
        inputs=[inputs.centre, inputs.scale],
        responses=[responses.centre, responses.scale],
    )

"""basis.npz: the scaling and the kernel basis that all of the paper's methods share on a split."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from densreg.estimators.scaling import Scaler
from densreg.mdp.model import centres_and_kappa2
from densreg.pipeline.split_file import Split

if TYPE_CHECKING:
    from densreg.mdp.state import MDPSettings


def run(
    *,
    split: Path,
    basis: Path,
    n_basis: int,
    width: float = 1.0,
    standardize: bool | str = True,
    centres: str = "random",
    row_order: str = "random",
) -> None:
    """`width` multiplies the paper's κ²; `standardize` may also be "inputs" or "responses".

    The paper's `centres` are the "first" training rows, which are in the split's random order
    unless `row_order` is "file".
    """
    rows = Split.load(split)
    X, inputs = rows.X_train, Scaler(rows.x_mean, rows.x_scale)
    responses = Scaler(rows.y_mean, rows.y_scale)
    if standardize not in (True, "inputs"):
        X, inputs = inputs.restore(X), Scaler.identity(X.shape[1])
    if standardize not in (True, "responses"):
        responses = Scaler.identity(len(rows.responses))
    points, kappa2 = centres_and_kappa2(X, n_basis, rows.job_seed("basis"))
    if centres == "first":
        points = (X[np.argsort(rows.train_rows)] if row_order == "file" else X)[:n_basis]
    np.savez(
        basis,
        centres=points,
        kappa2=width * kappa2,
        inputs=[inputs.centre, inputs.scale],
        responses=[responses.centre, responses.scale],
    )


def settings_on(
    basis: Path, split: Split, algorithm: str, params: dict[str, Any], prior: dict[str, Any]
) -> "MDPSettings":
    """The settings of a model that takes the split's table as it is, and answers in its units."""
    # These are slow to import, and `run` needs none of them.
    from densreg._typing import NUMBER
    from densreg.estimators.schema import PlainEncoding
    from densreg.mdp.design import Design, KernelBasis
    from densreg.mdp.model import Prior
    from densreg.mdp.state import MDPSettings

    X = split.own_rows(slice(None))[0]
    encoding = PlainEncoding.learn(X.iloc[split.train_rows])
    plain = set(encoding.kinds) == {NUMBER} and X.notna().all(axis=None)
    with np.load(basis) as arrays:
        kernel = KernelBasis(arrays["centres"], float(arrays["kappa2"]))
        scalers = Scaler(*arrays["inputs"]), Scaler(*arrays["responses"])
    design = Design(*scalers, kernel, None if plain else encoding)
    params = {"n_starts": 1} | params  # as in the paper
    return MDPSettings(algorithm, basis=design, prior=Prior(**prior), **params)

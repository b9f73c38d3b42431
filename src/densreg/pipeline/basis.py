"""Choose the scaling and the kernel basis that all of the paper's methods share on one split."""

from pathlib import Path

import numpy as np

from densreg.estimators.cells import NUMBER
from densreg.estimators.scaling import Scaler
from densreg.mdp.basis import KernelBasis
from densreg.mdp.design import Design
from densreg.mdp.encoding import PlainEncoding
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
    kernel = KernelBasis.from_rows(X, n_basis, random_state=rows.job_seed("basis"))
    np.savez(
        basis,
        centres=kernel.centres,
        kappa2=width * kernel.kappa2,
        inputs=[inputs.centre, inputs.scale],
        responses=[responses.centre, responses.scale],
    )


def load_design(path: Path, rows: Split) -> Design:
    """What lets a model take the split's table as it is, and answer in its units."""
    X = rows.own_rows(slice(None))[0]
    encoding = PlainEncoding.learn(X.iloc[rows.train_rows])
    plain = set(encoding.kinds) == {NUMBER} and X.notna().all(axis=None)
    with np.load(path) as arrays:
        kernel = KernelBasis(arrays["centres"], float(arrays["kappa2"]))
        scalers = Scaler(*arrays["inputs"]), Scaler(*arrays["responses"])
    return Design(*scalers, kernel, None if plain else encoding)

"""Choose the kernel basis that all of the paper's methods share on one split."""

from pathlib import Path

import numpy as np

from densreg.mdp.basis import KernelBasis
from densreg.pipeline.split_file import Split
from densreg.pipeline.streams import job_seed


def run(*, split: Path, basis: Path, dataset: str, seed: int, n_basis: int) -> None:
    X = Split.load(split).X_train
    kernel = KernelBasis.from_rows(X, n_basis, random_state=job_seed(seed, "basis", dataset))
    np.savez(basis, centres=kernel.centres, kappa2=kernel.kappa2)


def load_basis(path: Path) -> KernelBasis:
    with np.load(path) as arrays:
        return KernelBasis(arrays["centres"], float(arrays["kappa2"]))

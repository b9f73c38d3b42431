"""The paper's choice of a kernel basis, apart from scikit-learn, which is slow to import."""

from scipy.spatial.distance import pdist

from densreg._random import stream
from densreg._typing import Floats

ROWS_FOR_KAPPA2 = 5000


def centres_and_kappa2(rows: Floats, n_basis: int, seed: int) -> tuple[Floats, float]:
    order = stream(seed, "basis").permutation(len(rows))
    distances = pdist(rows[order[:ROWS_FOR_KAPPA2]])
    return rows[order[:n_basis]], float(distances.mean()) if distances.any() else 1.0

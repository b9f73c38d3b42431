"""The paper's kernel basis."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.spatial.distance import cdist
from sklearn.base import BaseEstimator, TransformerMixin

from densreg._random import resolve_seed
from densreg._typing import Floats, Seed, Table
from densreg.io.records import stored
from densreg.mdp.centres import centres_and_kappa2


@stored("KernelBasis")
@dataclass(eq=False, repr=False)
class KernelBasis(TransformerMixin, BaseEstimator):
    """The terms K(x, c) = exp(−‖x − c‖ / 2κ²), one for each centre c. The norm is not squared.

    Parameters
    ----------
    centres : array of shape (N, p)
        In the same units as the inputs.
    kappa2 : float
        κ²; larger values give smoother terms.
    """

    centres: Table
    kappa2: float

    @classmethod
    def from_rows(cls, X: Table, n_basis: int = 200, random_state: Seed = None) -> Self:
        """The paper's choice: random rows as centres, and their mean distance as κ².

        With fewer than `n_basis` rows, all are centres. If they all coincide, κ² is 1.
        """
        rows = np.asarray(X, dtype=float)
        return cls(*centres_and_kappa2(rows, n_basis, resolve_seed(random_state)))

    def fit(self, X: Table, y: Any = None) -> Self:
        """Learn nothing: the basis is used as given."""
        return self

    def transform(self, X: Table) -> Floats:
        """The terms, (n, N)."""
        rows, centres = np.asarray(X, dtype=float), np.asarray(self.centres, dtype=float)
        if centres.ndim != 2 or centres.shape[1:] != rows.shape[1:]:
            raise ValueError(
                f"The centres have shape {centres.shape} and X has {rows.shape}: "
                "both need one column for each input."
            )
        if not (0 < self.kappa2 < np.inf and np.isfinite(centres).all()):
            raise ValueError("A KernelBasis needs finite centres and a positive kappa2.")
        # cdist subtracts before it squares, so a large common offset costs no precision.
        terms = cdist(rows, centres)
        terms *= -0.5 / self.kappa2
        return np.exp(terms, out=terms)

    def __sklearn_is_fitted__(self) -> bool:
        return True

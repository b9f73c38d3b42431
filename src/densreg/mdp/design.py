"""How a user's rows become the basis vectors and responses that the maths sees."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.sparse import issparse
from scipy.spatial.distance import cdist
from sklearn.base import BaseEstimator, TransformerMixin

from densreg._random import resolve_seed
from densreg._threads import one_thread
from densreg._typing import Floats, Seed, TableLike
from densreg.estimators.scaling import Scaler
from densreg.estimators.schema import PlainEncoding
from densreg.io.records import stored
from densreg.mdp.model import centres_and_kappa2

MAX_BASIS_TERM = 1e7
"""Past this, eᵀPe is so much larger than the noise that an update is mostly rounding."""
TOO_LARGE = (
    "The values are too large for the updates to keep their precision. Use standardize=True or "
    "rescale the columns, and look for wrong values."
)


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

    centres: TableLike
    kappa2: float

    @classmethod
    def from_rows(cls, X: TableLike, n_basis: int = 200, random_state: Seed = None) -> Self:
        """The paper's choice: random rows as centres, and their mean distance as κ².

        With fewer than `n_basis` rows, all are centres. If they all coincide, κ² is 1.
        """
        rows = np.asarray(X, dtype=float)
        return cls(*centres_and_kappa2(rows, n_basis, resolve_seed(random_state)))

    def fit(self, X: TableLike, y: Any = None) -> Self:
        """Learn nothing: the basis is used as given."""
        return self

    def transform(self, X: TableLike) -> Floats:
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


@stored("Design")
@dataclass(frozen=True)
class Design:
    """A fit takes it from its rows, unless it is given one as `basis`, to share with other fits."""

    inputs: Scaler
    responses: Scaler
    basis: KernelBasis | None
    """None is the linear basis. Any fitted transformer works here, but only these two are saved."""
    encoding: PlainEncoding | None = None
    """None if the inputs are numbers without gaps."""

    def scaled(self, X: Floats) -> Floats:
        return self.inputs.transform(self.encoding.transform(X) if self.encoding else X)

    def vectors(self, X: Floats) -> Floats:
        """e = (1, the basis terms) for each row, (n, D)."""
        terms = self.scaled(X)
        if self.basis is not None:
            raw: TableLike = self.basis.transform(terms)
            terms = raw.toarray() if issparse(raw) else np.asarray(raw)
        E = np.empty((len(X), terms.shape[1] + 1))
        E[:, 0], E[:, 1:] = 1, terms
        return E

    def checked_vectors(self, X: Floats) -> Floats:
        """The vectors of rows to learn from, which must leave the updates their precision."""
        E = self.vectors(X)
        largest = max(E.max(), -E.min())
        if not largest <= MAX_BASIS_TERM:
            raise ValueError(f"The inputs give a basis term of {largest:.3g}. {TOO_LARGE}")
        return E


def check_finite(values: Floats) -> None:
    if not np.isfinite(values).all():
        raise ValueError(TOO_LARGE)


@contextmanager
def guarded() -> Iterator[None]:
    """Run on one thread, and turn a numerical breakdown into an error that names its cause."""
    try:
        with one_thread(), np.errstate(all="ignore"):
            yield
    except np.linalg.LinAlgError as error:
        raise ValueError(TOO_LARGE) from error

"""How a user's rows become the basis vectors and responses that the maths sees."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.sparse import issparse
from sklearn.base import clone

from densreg._typing import Floats, Table
from densreg.estimators.scaling import Scaler
from densreg.io.records import stored
from densreg.mdp.basis import KernelBasis
from densreg.mdp.settings import MDPSettings


@stored("Design")
@dataclass(frozen=True)
class Design:
    inputs: Scaler
    responses: Scaler
    basis: KernelBasis | None
    """None is the linear basis. Any fitted transformer works here, but only these two are saved."""

    @classmethod
    def from_rows(cls, settings: MDPSettings, X: Floats, Y: Floats, seed: int) -> Self:
        as_given = Scaler.identity(X.shape[1])
        inputs = Scaler.from_rows(X) if settings.standardize else as_given
        responses = Scaler.from_rows(Y) if settings.standardize else Scaler.identity(Y.shape[1])
        if settings.basis == "linear":
            return cls(inputs, responses, None)
        if settings.basis == "kernel":
            basis = KernelBasis.from_rows(inputs.transform(X), settings.n_basis, seed)
            return cls(inputs, responses, basis)
        if isinstance(settings.basis, KernelBasis):  # its centres are in the user's units
            return cls(as_given, responses, settings.basis)
        transformer = clone(settings.basis).fit(inputs.transform(X), responses.transform(Y))
        return cls(inputs, responses, transformer)

    def vectors(self, X: Floats) -> Floats:
        """e = (1, the basis terms) for each row, (n, D)."""
        terms = self.inputs.transform(X)
        if self.basis is not None:
            raw: Table = self.basis.transform(terms)
            terms = raw.toarray() if issparse(raw) else np.asarray(raw)
        E = np.empty((len(X), terms.shape[1] + 1))
        E[:, 0], E[:, 1:] = 1, terms
        return E

"""How a user's rows become the basis vectors and responses that the maths sees."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import issparse

from densreg._typing import Floats, Table
from densreg.estimators.scaling import Scaler
from densreg.io.records import stored
from densreg.mdp.basis import KernelBasis
from densreg.mdp.encoding import PlainEncoding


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
            raw: Table = self.basis.transform(terms)
            terms = raw.toarray() if issparse(raw) else np.asarray(raw)
        E = np.empty((len(X), terms.shape[1] + 1))
        E[:, 0], E[:, 1:] = 1, terms
        return E

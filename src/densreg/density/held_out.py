"""How well the stored rows were predicted without themselves, and whether later ones do as well."""

from dataclasses import dataclass
from typing import Annotated, Self

import numpy as np

from densreg._typing import Floats
from densreg.density.model import DensityModel, Learnt
from densreg.density.reservoir import StoredRows
from densreg.density.variables import Variables
from densreg.distributions.scores import rmse
from densreg.io.records import stored

MAX_INFLATION_NATS = 0.05
"""In nats a row: what a model may lose by being wide for rows unlike those that it learnt from."""
MAX_SCORE_FALL = 2
"""In standard errors."""


@stored("HeldOutScores")
@dataclass(frozen=True)
class HeldOutScores:
    rmse: Annotated[Floats, "m", "gaps"]
    log_score: float

    @classmethod
    def of(cls, found: Learnt, layout: Variables) -> Self:
        Y, weights = layout.restored(found.rows.Y), found.rows.weights
        mean, log_density = np.empty(Y.shape), np.empty(len(Y))
        for rows, dist in found.predictions:
            mean[rows], log_density[rows] = dist.mean(), dist.logpdf(Y[rows])
        errors = np.full(Y.shape[1], np.nan)
        for t, there in enumerate(~np.isnan(Y.T)):
            if there.any():
                errors[t] = rmse(mean[there][:, [t]], Y[there][:, [t]], weights[there])[0]
        return cls(errors, float(np.average(log_density, weights=weights)))

    def hold_for(self, later: StoredRows, model: DensityModel, layout: Variables) -> bool:
        """Whether the model, as it was learnt, is about as sure of later rows, and as right."""
        if len(later) < 2 or not model.usual.holds(later.Y).all():
            return False
        shares = later.weights / later.weights.sum()
        log_density = model.anchored().predict(later.cells, layout).logpdf(layout.restored(later.Y))
        losses, doubt = self.log_score - log_density, shares @ model.bulk.doubt(later.cells)
        if not np.isfinite(loss := shares @ losses):
            return False
        error = np.linalg.norm(shares * (losses - loss))
        return bool(doubt <= MAX_INFLATION_NATS and loss <= MAX_SCORE_FALL * error)

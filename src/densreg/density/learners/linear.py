"""The elastic net, which finds a few inputs among hundreds, and carries a trend past the data."""

import warnings
from dataclasses import dataclass
from typing import Annotated, Self

import numpy as np

from densreg._typing import Floats
from densreg.density.learners.base import Guess, Rows

N_FOLDS = 5
N_PENALTIES = 20


@dataclass(frozen=True)
class Linear:
    coef: Annotated[Floats, "p m"]
    intercept: Annotated[Floats, "m"]

    @classmethod
    def learn(cls, rows: Rows) -> tuple[Self, Guess]:
        """The mean of the folds' fits, at the penalty with the least held-out error."""
        n, p = rows.X.shape
        penalties = np.geomspace(1, 0.02 if p > n / 2 else 1e-4, N_PENALTIES)
        masks = rows.held_out(N_FOLDS)
        paths = [_path(rows.X[~out], rows.Y[~out], penalties) for out in masks]
        held_out = np.empty((*rows.Y.shape, N_PENALTIES))
        for out, (coef, intercept) in zip(masks, paths, strict=True):
            held_out[out] = np.tensordot(rows.X[out], coef, 1) + intercept
        best = np.argmin(np.mean((held_out - rows.Y[..., None]) ** 2, axis=0), axis=1)
        chosen = ..., np.arange(len(best)), best
        coef, intercept = (np.mean(part, axis=0)[chosen] for part in zip(*paths, strict=True))
        return cls(np.ascontiguousarray(coef), intercept), Guess(held_out[chosen])

    def predict(self, X: Floats) -> Guess:
        return Guess(X @ self.coef + self.intercept)


def _path(X: Floats, Y: Floats, penalties: Floats) -> tuple[Floats, Floats]:
    """Coefficients (p, m, penalties) and intercepts (m, penalties)."""
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.linear_model import enet_path

    centre = X.mean(axis=0)
    X = np.asfortranarray(X - centre)
    gram = X.T @ X if len(X) > X.shape[1] else False
    settings = {"l1_ratio": 0.9, "alphas": penalties, "precompute": gram, "max_iter": 200}
    unused = np.random.RandomState(0)  # or a seed is drawn from NumPy's global state
    with warnings.catch_warnings():
        # An unfinished descent is judged by its held-out error like any other.
        warnings.simplefilter("ignore", ConvergenceWarning)
        paths = [enet_path(X, y - y.mean(), random_state=unused, **settings)[1] for y in Y.T]
    coef = np.stack(paths, axis=1)
    return coef, Y.mean(axis=0)[:, None] - np.tensordot(centre, coef, 1)

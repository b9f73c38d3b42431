"""Gaussian mixture regression: a mixture of (x, y), conditioned on x."""

from itertools import islice
from typing import Self

import numpy as np
from scipy.special import log_softmax
from scipy.stats import multivariate_normal
from sklearn.mixture import GaussianMixture
from sklearn.model_selection import KFold

from benchmarks.peers import SEED, Peer, gaussians
from densreg._typing import Floats
from densreg.distributions.mixture import Mixture

SIZES = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48)
RIDGES = (1e-4, 1e-3, 1e-2, 1e-1)
PATIENCE = 3  # sizes without a gain
MANY_ROWS = 1000  # past this, one fold of five is enough to choose by


def conditional(joint: GaussianMixture, X: Floats) -> Mixture:
    p, cov = X.shape[1], joint.covariances_
    offsets = X[:, None] - joint.means_[:, :p]
    # y | x, k ~ N(μ_y + Σ_yx Σ_xx⁻¹ (x − μ_x), Σ_yy − Σ_yx Σ_xx⁻¹ Σ_xy)
    slopes = np.linalg.solve(cov[:, :p, :p], cov[:, :p, p:])
    of_x = [multivariate_normal.logpdf(offsets[:, k], cov=cov[k, :p, :p]) for k in range(len(cov))]
    return gaussians(
        log_softmax(np.log(joint.weights_) + np.column_stack(of_x), axis=1),
        joint.means_[:, p:] + np.einsum("nkp,kpm->nkm", offsets, slopes),
        cov[:, p:, p:] - cov[:, p:, :p] @ slopes,
    )


class MixtureRegression(Peer):
    """The size and the ridge have the best held-out likelihood of y given x."""

    def fit(self, X: Floats, Y: Floats) -> Self:
        Y = np.column_stack([Y])
        scores: dict[tuple[int, float], float] = {}
        for ridge in RIDGES:
            curve: list[float] = []
            for size in (size for size in SIZES if size <= len(X) / 4):
                scores[size, ridge] = self._held_out_score(X, Y, size, ridge)
                curve.append(scores[size, ridge])
                if len(curve) - np.argmax(curve) > PATIENCE:
                    break
        size, ridge = max(scores, key=scores.__getitem__)
        self.joint = _joint(X, Y, size, ridge, n_init=3)
        return self

    def predict_dist(self, X: Floats) -> Mixture:
        return conditional(self.joint, X)

    def _held_out_score(self, X: Floats, Y: Floats, size: int, ridge: float) -> float:
        folds = KFold(5, shuffle=True, random_state=SEED).split(X)
        scores = [
            conditional(_joint(X[fit], Y[fit], size, ridge), X[held]).logpdf(Y[held])
            for fit, held in islice(folds, 1 if len(X) > MANY_ROWS else 5)
        ]
        return float(np.concatenate(scores).mean())


def _joint(X: Floats, Y: Floats, size: int, ridge: float, n_init: int = 1) -> GaussianMixture:
    joint = GaussianMixture(size, reg_covar=ridge, n_init=n_init, random_state=SEED)
    return joint.fit(np.hstack([X, Y]))

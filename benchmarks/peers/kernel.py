"""Exact Matérn kernel regression, and a Gaussian of its leave-one-out residuals.

Each input has a length scale, found by marginal likelihood. Leave-one-out error chooses the
smoothness, each response's ridge, and whether the responses share their length scales.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import cho_factor, cho_solve, eigh, lapack
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

from benchmarks.peers import SEED, Peer, gaussian_of_residuals
from densreg._typing import Floats
from densreg.distributions.mixture import Mixture

SMOOTHNESSES = (0.5, 2.5)
RIDGES = np.logspace(-7, 1, 25)
ROWS_FOR_SCALES, ROWS_FOR_CHOICES = 600, 2000
PRIOR_SD = 2.0  # of a log length scale about its starting value, which keeps it finite


def matern(r: Floats, nu: float) -> Floats:
    if nu == 0.5:
        return np.exp(-r)
    s = np.sqrt(5) * r
    return (1 + s + s**2 / 3) * np.exp(-s)


def _matern_slope(r: Floats, nu: float) -> Floats:
    """−k′(r) / r."""
    if nu == 0.5:
        return np.divide(np.exp(-r), r, out=np.zeros_like(r), where=r > 0)
    s = np.sqrt(5) * r
    return 5 / 3 * (1 + s) * np.exp(-s)


def marginal_nll(theta: Floats, X: Floats, Y: Floats, nu: float) -> tuple[float, Floats]:
    """The negative log marginal likelihood, with amplitudes profiled out, and its gradient.

    θ holds the log length scales and the log ridge.
    """
    (n, m), Z, ridge = Y.shape, X / np.exp(theta[:-1]), np.exp(theta[-1])
    r = cdist(Z, Z)
    root, _ = cho_factor(matern(r, nu) + ridge * np.eye(n), lower=True)
    alpha = cho_solve((root, True), Y)
    fit = (Y * alpha).sum(axis=0)
    inverse = np.tril(lapack.dpotri(root, lower=True)[0])
    # L = n/2 Σ_t log y_t′K⁻¹y_t + m/2 log|K|, and dL = ½ tr(W dK)
    value = n / 2 * np.log(fit).sum() + m * np.log(np.diag(root)).sum()
    W = m * (inverse + np.tril(inverse, -1).T) - n * (alpha / fit) @ alpha.T
    G = W * _matern_slope(r, nu)
    by_scale = G.sum(axis=0) @ Z**2 - (Z * (G @ Z)).sum(axis=0)
    return value, np.append(by_scale, ridge * np.trace(W) / 2)


def _optimised(start: Floats, X: Floats, Y: Floats, nu: float) -> Floats:
    def objective(theta: Floats) -> tuple[float, Floats]:
        value, gradient = marginal_nll(theta, X[:ROWS_FOR_SCALES], Y[:ROWS_FOR_SCALES], nu)
        pull = np.append((theta - start)[:-1], 0) / PRIOR_SD
        return value + pull @ pull / 2, gradient + pull / PRIOR_SD

    bounds = [(-5, 9)] * X.shape[1] + [tuple(np.log(RIDGES[[0, -1]]))]
    options = {"maxiter": 40, "ftol": 1e-5}
    return minimize(objective, start, jac=True, bounds=bounds, options=options).x


@dataclass(frozen=True)
class Smoother:
    """The fit of some responses that share a kernel."""

    nu: float
    theta: Floats
    weights: Floats
    residuals: Floats
    ridges: Floats

    @classmethod
    def tuned(cls, X: Floats, Y: Floats, nu: float, start: Floats) -> Self:
        theta = _optimised(start, X, Y, nu)
        X, Y = X[:ROWS_FOR_CHOICES], Y[:ROWS_FOR_CHOICES]
        values, U = eigh(_gram(X, X, theta, nu), driver="evd")
        # With A = (K + λI)⁻¹, the weights are A y, and leaving row i out errs by (A y)_i / A_ii.
        shrink = 1 / (values[:, None] + RIDGES)
        weights = np.stack([U @ (shrink * column[:, None]) for column in (U.T @ Y).T], axis=1)
        residuals = weights / (U**2 @ shrink)[:, None]
        best = (residuals**2).sum(axis=0).argmin(axis=1)
        chosen = np.s_[:, np.arange(Y.shape[1]), best]
        return cls(nu, theta, weights[chosen], residuals[chosen], RIDGES[best])

    def on_all_rows(self, X: Floats, Y: Floats) -> "Smoother":
        if len(X) == len(self.weights):
            return self
        weights, residuals = np.empty_like(Y), np.empty_like(Y)
        for t, ridge in enumerate(self.ridges):
            K = _gram(X, X, self.theta, self.nu)
            K[np.diag_indices_from(K)] += ridge
            root, _ = cho_factor(K.T, lower=True, overwrite_a=True)
            weights[:, t] = cho_solve((root, True), Y[:, t])
            inverse, _ = lapack.dpotri(root, lower=True, overwrite_c=True)
            residuals[:, t] = weights[:, t] / np.diag(inverse)
        return Smoother(self.nu, self.theta, weights, residuals, self.ridges)


def _gram(A: Floats, B: Floats, theta: Floats, nu: float) -> Floats:
    scales = np.exp(theta[:-1])
    return matern(cdist(A / scales, B / scales), nu)


def _log_volume(smoothers: list[Smoother]) -> float:
    """Orders candidates as the Gaussian NLL of their held-out residuals does."""
    residuals = np.hstack([smoother.residuals for smoother in smoothers])
    return np.linalg.slogdet(residuals.T @ residuals)[1]


class KernelRegression(Peer):
    """It takes standardised arrays."""

    def fit(self, X: Floats, Y: Floats) -> Self:
        order = np.random.default_rng(SEED).permutation(len(X))
        X, Y = X[order], np.column_stack([Y])[order]
        start = np.append(np.full(X.shape[1], np.log(2 * np.sqrt(X.shape[1]))), np.log(0.05))
        best = min(([Smoother.tuned(X, Y, nu, start)] for nu in SMOOTHNESSES), key=_log_volume)
        if Y.shape[1] > 1:
            separate = [Smoother.tuned(X, y[:, None], best[0].nu, best[0].theta) for y in Y.T]
            best = min(best, separate, key=_log_volume)
        columns = np.hsplit(Y, len(best))
        self.smoothers = [fit.on_all_rows(X, y) for fit, y in zip(best, columns, strict=True)]
        self.X = X
        return self

    def predict_dist(self, X: Floats) -> Mixture:
        means = [_gram(X, self.X, fit.theta, fit.nu) @ fit.weights for fit in self.smoothers]
        residuals = np.hstack([fit.residuals for fit in self.smoothers])
        return gaussian_of_residuals(np.hstack(means), residuals)

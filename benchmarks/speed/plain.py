"""The methods as one would first write them in NumPy, for M_j = 0 and C_j = 0."""

import numpy as np
from scipy.linalg import cho_solve, solve_triangular
from scipy.optimize import brentq
from scipy.special import softmax, stdtr

from densreg._typing import Floats
from densreg.distributions.mixture import Mixture
from densreg.mdp.batch import STICKS
from densreg.mdp.model import Hyperparameters, Posterior


def vsugs(start: Posterior, alpha: float, E: Floats, Y: Floats) -> Floats:
    """A loop over rows, vectorised over components, all of them open. Returns the B_j."""
    B, S, counts = start.coef.copy(), start.scale.copy(), start.counts.copy()
    P = start.shared_cov.distinct[start.shared_cov.groups]
    nu, a, b, m = start.nu, start.a_tau, start.b_tau, Y.shape[1]
    for e, y in zip(E, Y, strict=True):
        Pe = P @ e
        h, r = Pe @ e, y - e @ B
        variance = b / a + h
        distance = np.sum(r @ np.linalg.inv(S) * r, axis=1) / variance
        log_density = -(m * np.log(variance) + (nu + 1) * np.log1p(distance)) / 2
        q = softmax(np.log(counts + alpha / len(counts)) + log_density)
        growth = 1 + a / b * q * h
        k = a / b * q / growth
        P -= (k[:, None] * Pe)[:, :, None] * Pe[:, None]
        B += (k[:, None] * Pe)[:, :, None] * r[:, None]
        S += r.T * k @ r
        nu, a, counts = nu + 1, a + m / 2, counts + q
        b += q @ (nu * np.sum(r @ np.linalg.inv(S) * r, axis=1) / growth**2 + m * h / growth) / 2
    return B


def stick_breaking(prior: Hyperparameters, E: Floats, Y: Floats, q: Floats, steps: int) -> Floats:
    """Full matrix products and inverses. Returns the last q."""
    (n, m), T = Y.shape, q.shape[1]
    precision, w = prior.a_tau / prior.b_tau, prior.a_omega / prior.b_omega
    for _ in range(steps):
        P = np.stack([np.linalg.inv(np.diag(w) + precision * (E.T * q_j) @ E) for q_j in q.T])
        B = np.stack([precision * P[j] @ (E.T @ (q[:, [j]] * Y)) for j in range(T)])
        r, h = Y - E @ B, np.stack([np.sum(E @ P_j * E, axis=1) for P_j in P])
        S = prior.scale + sum(
            precision * (r[j].T * q[:, j]) @ r[j] + B[j].T * w @ B[j] for j in range(T)
        )
        Q = (prior.nu + n) * np.linalg.inv(S)
        distance = (np.sum(r @ Q * r, axis=2) + m * h).T
        precision = (prior.a_tau + n * m / 2) / (prior.b_tau + np.sum(q * distance) / 2)
        squares = np.sum(B @ Q * B, axis=(0, 2)) + m * np.einsum("jkk->k", P)
        w = (prior.a_omega + m * T / 2) / (prior.b_omega + squares / 2)
        q = softmax(STICKS.log_prior(q, prior.alpha) - precision * distance / 2, axis=1)
    return q


def gibbs(prior: Hyperparameters, E: Floats, Y: Floats, sweeps: int, seed: int) -> Floats:
    """One Cholesky factor for each component and sweep. Returns each sweep's log |τΣ|."""
    rng, (n, m), (T, D, _) = np.random.default_rng(seed), Y.shape, prior.coef_mean.shape
    tau, omega = prior.b_tau / prior.a_tau, prior.b_omega / prior.a_omega
    assignments, trace = rng.integers(T, size=n), np.empty(sweeps)
    for sweep in range(sweeps):
        S, roots, means = prior.scale.copy(), [], []
        for j in range(T):
            E_j, Y_j = E[assignments == j], Y[assignments == j]
            root = np.linalg.cholesky(np.diag(1 / omega) + E_j.T @ E_j / tau)
            B = cho_solve((root, True), E_j.T @ Y_j / tau, check_finite=False)
            r = Y_j - E_j @ B
            S += r.T @ r / tau + B.T / omega @ B
            roots.append(root)
            means.append(B)
        normals = rng.normal(size=(int(prior.nu) + n, m)) @ np.linalg.inv(np.linalg.cholesky(S))
        Q = normals.T @ normals
        colour = np.linalg.inv(np.linalg.cholesky(Q))
        noise = [
            solve_triangular(root, rng.normal(size=(D, m)), lower=True, trans=1, check_finite=False)
            for root in roots
        ]
        beta = np.stack(means) + np.stack(noise) @ colour
        r = Y - E @ beta
        distance = np.sum(r @ Q * r, axis=2).T
        own = distance[np.arange(n), assignments].sum()
        tau = (prior.b_tau + own / 2) / rng.gamma(prior.a_tau + n * m / 2)
        squares = np.sum(beta @ Q * beta, axis=(0, 2))
        omega = (prior.b_omega + squares / 2) / rng.gamma(prior.a_omega + m * T / 2)
        weights = rng.dirichlet(prior.alpha / T + np.bincount(assignments, minlength=T))
        chances = softmax(np.log(weights + 1e-300) - distance / (2 * tau), axis=1)
        assignments = np.sum(chances.cumsum(axis=1)[:, :-1] < rng.random((n, 1)), axis=1)
        trace[sweep] = m * np.log(tau) - np.linalg.slogdet(Q)[1]
    return trace


def particles(query: Mixture, levels: Floats) -> Floats:
    """The quantiles of one row's marginals at these levels, (k, m), by a root search for each."""
    weights, found = np.exp(query.log_weights[0]), np.empty(levels.shape)

    def excess(y: float, level: float, loc: Floats, scale: Floats) -> float:
        return float(weights @ stdtr(query.df, (y - loc) / scale)) - level

    for t in range(levels.shape[1]):
        loc, scale = query.loc[0, :, t], query.spread[0, :, t] * np.sqrt(query.shape[:, t, t])
        ends = np.min(loc - 20 * scale), np.max(loc + 20 * scale)
        found[:, t] = [brentq(excess, *ends, (u, loc, scale), xtol=1e-8) for u in levels[:, t]]
    return found

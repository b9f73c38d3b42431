"""Plain, slow versions of the algorithms, in the paper's precision form, with SciPy's densities."""

import numpy as np
from numpy.linalg import inv, slogdet
from scipy import stats
from scipy.special import digamma, gammaln, multigammaln, softmax, xlogy

from densreg.mdp.model import Prior, resolve_prior


def problem(n, n_terms=5, m=2, n_components=3, general=False, seed=0, **prior):
    """A prior, basis vectors and two-mode responses; `general` adds random M_j and C_j."""
    rng = np.random.default_rng(seed)
    E = np.column_stack([np.ones(n), rng.normal(size=(n, n_terms - 1))])
    Y = E @ rng.normal(size=(n_terms, m)) / 2 + rng.choice([-1, 1], size=(n, 1))
    Y += 0.3 * rng.normal(size=(n, m))
    if general:
        root = rng.normal(size=(n_components, n_terms, 2))
        prior["coef_mean"] = 0.3 * rng.normal(size=(n_components, n_terms, m))
        prior["coef_precision"] = root @ root.swapaxes(1, 2)
    prior = Prior(**{"a_omega": np.linspace(3, 5, n_terms), "b_omega": 2.0, **prior})
    return resolve_prior(prior, 1.5, (n_components, n_terms, m)), E, Y


def prior_precisions(prior, W):
    C = 0 if prior.coef_precision is None else prior.coef_precision
    return np.diag(W) + C + np.zeros((len(prior.coef_mean), 1, 1))


def psi_m(x, m):
    return sum(digamma(x - t / 2) for t in range(m))


def kl_ig(a, b, a0, b0):
    return (a - a0) * digamma(a) - gammaln(a) + gammaln(a0) + a0 * np.log(b / b0) + a * (b0 - b) / b


def kl_iw(nu, S, nu0, S0):
    m = len(S)
    return (
        (nu - nu0) / 2 * psi_m(nu / 2, m)
        - multigammaln(nu / 2, m)
        + multigammaln(nu0 / 2, m)
        + nu0 / 2 * (slogdet(S)[1] - slogdet(S0)[1])
        + (np.trace(S0 @ (nu * inv(S))) - nu * m) / 2
    )


def expected_log_likelihood(d, a, b, nu, S):
    m = len(S)
    log_det = slogdet(S)[1] - m * np.log(2) - psi_m(nu / 2, m)
    return -(m * np.log(2 * np.pi) + m * (np.log(b) - digamma(a)) + log_det + a / b * d) / 2


def vsugs(prior, E, Y, seen=0):
    """With `seen` of at least T, every component is open from the start."""
    T, D, m = prior.coef_mean.shape
    V, B = prior_precisions(prior, prior.a_omega / prior.b_omega), prior.coef_mean.copy()
    nu, S, a, b, alpha = prior.nu, prior.scale, prior.a_tau, prior.b_tau, prior.alpha
    counts, assignments, gains = np.zeros(T), [], []
    for i, (e, y) in enumerate(zip(E, Y, strict=True), seen):
        u = np.where(np.arange(T) < i, counts + alpha / T, 0) / (alpha + i)
        if i < T:
            u[i] = alpha * (1 - i / T) / (alpha + i)
        df = nu - m + 1
        q = u * [
            stats.multivariate_t(e @ B[j], (b / a + e @ inv(V[j]) @ e) * S / df, df).pdf(y)
            for j in range(T)
        ]
        q /= q.sum()
        V1 = V + a / b * q[:, None, None] * np.outer(e, e)
        B1 = inv(V1) @ (V @ B + a / b * q[:, None, None] * np.outer(e, y))
        S1 = S + a / b * np.outer(y, y) + (B.mT @ V @ B - B1.mT @ V1 @ B1).sum(axis=0)
        Q1, r = (nu + 1) * inv(S1), y - e @ B1
        d = np.einsum("js,st,jt->j", r, Q1, r) + m * inv(V1) @ e @ e
        a1, b1 = a + m / 2, b + q @ d / 2
        # The divergence between matrix normals, in full rather than in its rank-one form.
        kl_coef = sum(
            m * (np.trace(V[j] @ inv(V1[j])) - D + slogdet(V1[j])[1] - slogdet(V[j])[1])
            + np.trace(Q1 @ (B1[j] - B[j]).T @ V[j] @ (B1[j] - B[j]))
            for j in range(T)
        )
        local = q @ expected_log_likelihood(d, a1, b1, nu + 1, S1) + sum(xlogy(q, u) - xlogy(q, q))
        gains.append(local - kl_ig(a1, b1, a, b) - kl_iw(nu + 1, S1, nu, S) - kl_coef / 2)
        assignments.append(q)
        V, B, S, nu, a, b, counts = V1, B1, S1, nu + 1, a1, b1, counts + q
    state = {
        "coef": B,
        "coef_cov": inv(V),
        "scale": S,
        "nu": nu,
        "a_tau": a,
        "b_tau": b,
        "counts": counts,
    }
    return state, np.array(assignments), np.array(gains)


def batch(prior, method, E, Y, q, n_iterations):
    (T, _, m), n, M, alpha = prior.coef_mean.shape, len(E), prior.coef_mean, prior.alpha
    precision, W = prior.a_tau / prior.b_tau, prior.a_omega / prior.b_omega
    for _ in range(n_iterations):
        A = prior_precisions(prior, W)
        V = A + precision * np.einsum("ij,ik,il->jkl", q, E, E)
        P = inv(V)
        B = P @ (A @ M + precision * np.einsum("ij,ik,it->jkt", q, E, Y))
        nu = prior.nu + n
        S = prior.scale + precision * Y.T @ Y + (M.mT @ A @ M - B.mT @ V @ B).sum(axis=0)
        Q, r = nu * inv(S), Y[:, None] - np.einsum("ik,jkt->ijt", E, B)
        d = np.einsum("ijs,st,ijt->ij", r, Q, r) + m * np.einsum("ik,jkl,il->ij", E, P, E)
        a, b = prior.a_tau + n * m / 2, prior.b_tau + np.sum(q * d) / 2
        s = np.einsum("jks,st,jkt->k", B - M, Q, B - M) + m * np.einsum("jkk->k", P)
        precision, W = a / b, (prior.a_omega + m * T / 2) / (prior.b_omega + s / 2)
        counts = q.sum(axis=0)
        if method == "polya":
            allowed = np.arange(T) <= np.arange(n)[:, None]
            log_prior = np.where(allowed, np.log(counts - q + alpha / T), -np.inf)
        else:
            log_prior = np.zeros(T)
            for j in range(T - 1):
                first, second = 1 + counts[j], alpha + counts[j + 1 :].sum()
                log_prior[j] += digamma(first) - digamma(first + second)
                log_prior[j + 1 :] += digamma(second) - digamma(first + second)
        q = softmax(expected_log_likelihood(d, a, b, nu, S) + log_prior, axis=1)
    return {
        "coef": B,
        "coef_cov": P,
        "scale": S,
        "nu": nu,
        "a_tau": a,
        "b_tau": b,
        "counts": q.sum(axis=0),
    }


def fields(posterior):
    """With a matrix for every component."""
    cov = posterior.shared_cov
    return vars(posterior) | {"coef_cov": cov.distinct[cov.groups]}


def assert_posterior(posterior, expected, tolerance=1e-8):
    for name, value in expected.items():
        np.testing.assert_allclose(
            fields(posterior)[name], value, rtol=tolerance, atol=tolerance, err_msg=name
        )

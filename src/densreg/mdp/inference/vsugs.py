"""Matrix VSUGS: one pass over the rows, a block at a time.

Row by row, each step would stream all T·D² numbers of the P_j through memory. Within a block E_b
the recursion needs only the small matrices G_j = E_b P_j E_bᵀ and the residuals, so it runs on
those, and P_j and B_j then get one update for the whole block. The algebra is unchanged.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dgemm, dsymm, dsyrk, dtrsm

from densreg._compiled import compiled
from densreg._typing import Floats
from densreg.mdp.inference import bounds
from densreg.mdp.inference.model import Posterior

BLOCK_ROWS = 32
# The columns of the record that each row leaves for the lower bound.
B_TAU, LOG_DET, DISTANCE, SHRINKAGE, LOCAL_TERMS = range(5)


class Update(NamedTuple):
    posterior: Posterior
    q: Floats  # each row's assignment when it was seen, (n, T)
    gains: Floats  # what each row added to the lower bound, (n,)


def update(posterior: Posterior, alpha: float, E: Floats, Y: Floats) -> Update:
    """Learn the rows in their order."""
    (n, m), n_components = Y.shape, len(posterior.counts)
    B, P = posterior.coef.copy(), posterior.coef_cov.copy()
    scale, counts = posterior.scale.copy(), posterior.counts.copy()
    q, record = np.empty((n, n_components)), np.empty((n + 1, 5))
    record[0, [B_TAU, LOG_DET]] = posterior.b_tau, np.linalg.slogdet(scale)[1]

    for start in range(0, n, BLOCK_ROWS):
        rows = slice(start, start + BLOCK_ROWS)
        block = E[rows]
        # BLAS reads arrays in Fortran order, so it is given transposes, which are views.
        U = np.empty((n_components, *block.shape))
        for P_j, U_j in zip(P, U, strict=True):
            dsymm(1.0, P_j.T, block.T, c=U_j.T, overwrite_c=True)
        G, residuals = U @ block.T, Y[rows] - block @ B
        seen = posterior.n_rows + start
        nu, a_tau = posterior.nu + start, posterior.a_tau + start * m / 2
        _recurse(G, residuals, scale, counts, seen, nu, a_tau, alpha, q[rows], record[start:])
        # The columns of V = U L⁻ᵀ are √k P_j e, each with the P_j that its row met.
        for P_j, B_j, U_j, L, steps in zip(P, B, U, G, residuals, strict=True):
            V = dtrsm(1.0, L.T, U_j.T, side=1, lower=True, trans_a=True, overwrite_b=True)
            dsyrk(-1.0, V, beta=1.0, c=P_j.T, overwrite_c=True)
            dgemm(1.0, steps.T, V, beta=1.0, c=B_j.T, trans_b=True, overwrite_c=True)
    _mirror(P)

    gains = _bound_gains(posterior, record, m)
    learnt = Posterior(
        coef=B,
        coef_cov=P,
        nu=posterior.nu + n,
        scale=scale,
        a_tau=posterior.a_tau + n * m / 2,
        b_tau=float(record[-1, B_TAU]),
        counts=counts,
        n_rows=posterior.n_rows + n,
        lower_bound=posterior.lower_bound + float(gains.sum()),
    )
    return Update(learnt, q, gains)


def _bound_gains(start: Posterior, record: Floats, m: int) -> Floats:
    """Σ_j q_j (ℓ_j′ + log u_j − log q_j) − KL(τ′‖τ) − KL(Σ′‖Σ) − KL(β′‖β), for every row."""
    steps = np.arange(len(record))
    nu, a, b = start.nu + steps, start.a_tau + steps * m / 2, record[:, B_TAU]
    log_det, new = record[:, LOG_DET], record[1:]
    trace = nu[1:] * m - new[:, SHRINKAGE]  # tr(SQ′) = ν′m − Σ_j k_j r_jᵀQ′r_j
    return (
        bounds.expected_log_likelihood(new[:, DISTANCE], a[1:], b[1:], nu[1:], log_det[1:], m)
        + new[:, LOCAL_TERMS]
        - bounds.kl_inverse_gamma(a[1:], b[1:], a[:-1], b[:-1])
        - bounds.kl_inverse_wishart(nu[1:], nu[:-1], np.diff(log_det), trace, m)
    )


@compiled(error_model="numpy", fastmath={"contract", "reassoc"})
def _recurse(
    G: Floats,
    residuals: Floats,
    S: Floats,
    counts: Floats,
    seen: int,
    nu: float,
    a_tau: float,
    alpha: float,
    assignments: Floats,
    record: Floats,
) -> None:
    """Run the recursion over one block, in place.

    It leaves Lᵀ in the upper triangle of each G_j, where L Lᵀ = G_j + diag(1/g_j), and √k_j r_j
    in place of each residual.
    """
    n_components, n_rows, m = residuals.shape
    root, white = np.zeros((m, m)), np.empty(m)
    log_u, k = np.empty(n_components), np.empty(n_components)
    _cholesky(S, root)
    for i in range(n_rows):
        q, precision = assignments[i], a_tau / record[i, B_TAU]

        # q_j ∝ u_j t_j(y); the factors that all components share are left out.
        q[:] = -np.inf
        for j in range(min(seen + 1, n_components)):
            share = alpha / n_components
            u = counts[j] + share if j < seen else share * (n_components - seen)
            log_u[j] = math.log(u / (alpha + seen))
            variance = 1 / precision + G[j, i, i]
            distance = _squared_norm(root, residuals[j, i], white) / variance
            q[j] = log_u[j] - (m * math.log(variance) + (nu + 1) * math.log1p(distance)) / 2
        _normalise(q)

        # g_j = λ q_j,  k_j = g_j/(1 + g_j h_j),  S′ = S + Σ_j k_j r_j r_jᵀ
        for j in range(n_components):
            k[j] = precision * q[j] / (1 + precision * q[j] * G[j, i, i])
            counts[j] += q[j]
            for s in range(m):
                for t in range(m):
                    S[s, t] += k[j] * (residuals[j, i, s] * residuals[j, i, t])
        seen, nu, a_tau = seen + 1, nu + 1, a_tau + m / 2
        new = record[i + 1]
        new[:] = 0
        new[LOG_DET] = _cholesky(S, root)

        # d_j′ = r_jᵀQ′r_j/(1 + g_j h_j)² + m h_j/(1 + g_j h_j),  b′ = b + ½ Σ_j q_j d_j′
        for j in range(n_components):
            if q[j] != 0:
                h, square = G[j, i, i], nu * _squared_norm(root, residuals[j, i], white)
                growth = 1 + precision * q[j] * h
                twice_kl = m * (math.log(growth) - k[j] * h) + k[j] ** 2 * h * square
                new[DISTANCE] += q[j] * (square / growth + m * h) / growth
                new[SHRINKAGE] += k[j] * square
                new[LOCAL_TERMS] += q[j] * (log_u[j] - math.log(q[j])) - twice_kl / 2
            _eliminate(G[j], residuals[j], i, k[j])
        new[B_TAU] = record[i, B_TAU] + new[DISTANCE] / 2


@compiled(error_model="numpy", fastmath={"contract", "reassoc"}, inline="always")
def _eliminate(G: Floats, residuals: Floats, i: int, k: float) -> None:
    """P′ = P − k (Pe)(Pe)ᵀ and B′ = B + k (Pe) rᵀ, as the block's later rows see them."""
    n_rows, m = residuals.shape
    root_k = math.sqrt(max(k, 1e-100))  # the floor keeps L finite and its products normal
    G[i, i] = 1 / root_k
    for t in range(m):
        residuals[i, t] *= root_k
    for later in range(i + 1, n_rows):
        G[i, later] *= root_k
    for later in range(i + 1, n_rows):
        link = G[i, later]
        source, target = G[i, later:], G[later, later:]
        for column in range(len(target)):
            target[column] -= link * source[column]
        for t in range(m):
            residuals[later, t] -= link * residuals[i, t]


@compiled(error_model="numpy", inline="always")
def _normalise(log_terms: Floats) -> None:
    top, total = log_terms.max(), 0.0
    for j in range(len(log_terms)):
        log_terms[j] = math.exp(log_terms[j] - top)
        total += log_terms[j]
    for j in range(len(log_terms)):
        log_terms[j] /= total


@compiled(error_model="numpy")
def _cholesky(S: Floats, root: Floats) -> float:
    """Write the lower factor of S into `root`, and return log|S|."""
    log_det = 0.0
    for s in range(len(S)):
        for t in range(s + 1):
            rest = S[s, t]
            for earlier in range(t):
                rest -= root[s, earlier] * root[t, earlier]
            root[s, t] = rest / root[t, t] if t < s else math.sqrt(rest)
        log_det += 2 * math.log(root[s, s])
    return log_det


@compiled(error_model="numpy", inline="always")
def _squared_norm(root: Floats, residual: Floats, white: Floats) -> float:
    """rᵀS⁻¹r, by forward substitution into the scratch array `white`."""
    total = 0.0
    for s in range(len(residual)):
        rest = residual[s]
        for t in range(s):
            rest -= root[s, t] * white[t]
        white[s] = rest / root[s, s]
        total += white[s] ** 2
    return total


@compiled()
def _mirror(P: Floats) -> None:
    """Copy each lower triangle, which BLAS kept up to date, into the upper one."""
    for P_j in P:
        for row in range(len(P_j)):
            for column in range(row):
                P_j[column, row] = P_j[row, column]

"""Matrix VSUGS: one pass over the rows, a block at a time.

Row by row, each step would stream all T·D² numbers of the P_j through memory. Within a block E_b
the recursion needs only the small matrices G_j = E_b P_j E_bᵀ and the residuals, so it runs on
those, and P_j and B_j then get one update for the whole block.

Equal components, such as those that a warm-up left empty, get equal shares of every row and so stay
equal. Each such group is worked out once. Neither device changes the algebra.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dgemm, dsymm, dsyrk, dtrsm

from densreg._arrays import slices
from densreg._compiled import compiled
from densreg._typing import Floats, Ints
from densreg.estimators.settings import shown
from densreg.mdp.batch import ascend, in_sample_fit
from densreg.mdp.design import check_finite, guarded
from densreg.mdp.model import Hyperparameters, Posterior, SharedMatrices
from densreg.mdp.state import DESIGN_CHUNK_ROWS, Diagnostics, MDPFit, MDPProblem

VSUGS_BLOCK_ROWS = 32

Recursion = Callable[[Floats, Floats, slice], None]
"""`_recurse` on the G_j and the residuals of these rows."""


class VsugsUpdate(NamedTuple):
    posterior: Posterior
    q: Floats  # each row's assignment when it was seen, (n, T)
    gains: Floats  # what each row added to the lower bound, (n,)


def fit_vsugs(problem: MDPProblem) -> tuple[Posterior, Diagnostics]:
    """Warm up in batch on the first rows, and learn the others one by one."""
    settings, design, prior, X, Y, _seed = problem
    n, first = len(X), min(settings.warm_up, len(X))
    q, gains = np.empty((n, settings.n_components)), np.empty(n)
    if first:
        last, _ = ascend(problem, design.checked_vectors(X[:first]), Y[:first])
        posterior, q[:first] = last.posterior(), last.q
    else:
        posterior = before_any_row(prior)
    warm_bound, chunks = posterior.lower_bound, slices(n, DESIGN_CHUNK_ROWS, first)
    for rows in shown(chunks, "Matrix VSUGS", settings.verbose and n > first):
        E = design.checked_vectors(X[rows])
        posterior, q[rows], gains[rows] = update(posterior, prior.alpha, E, Y[rows])
    fitted = [
        in_sample_fit(q[rows], design.vectors(X[rows]), posterior.coef)
        for rows in slices(n, DESIGN_CHUNK_ROWS)
    ]
    trace: dict[str, Floats] = {"lower_bound": warm_bound + np.cumsum(gains[first:])}
    return posterior, Diagnostics(np.concatenate(fitted), trace, {})


def continue_fit(fit: MDPFit, X: Floats, Y: Floats) -> MDPFit:
    """Learn more rows, whose responses are in their own units."""
    assert isinstance(fit.posterior, Posterior)
    with guarded():
        Y, posterior = fit.design.responses.transform(Y), fit.posterior
        for rows in slices(len(X), DESIGN_CHUNK_ROWS):
            E = fit.design.checked_vectors(X[rows])
            posterior = update(posterior, fit.prior.alpha, E, Y[rows]).posterior
    return replace(fit, posterior=posterior)


def before_any_row(prior: Hyperparameters) -> Posterior:
    """The prior as a posterior, with Ω⁻¹ at its prior mean."""
    # A_j = W + C_j
    precision = np.stack([np.diag(prior.a_omega / prior.b_omega)] * len(prior.coef_mean))
    if prior.coef_precision is not None:
        precision += prior.coef_precision
    return Posterior(
        coef=prior.coef_mean,
        coef_cov=np.linalg.inv(precision),
        nu=prior.nu,
        scale=prior.scale,
        a_tau=prior.a_tau,
        b_tau=prior.b_tau,
        counts=np.zeros(len(precision)),
        n_rows=0,
        lower_bound=0.0,
    )


def update(posterior: Posterior, alpha: float, E: Floats, Y: Floats) -> VsugsUpdate:
    """Learn the rows in their order."""
    (n, m), cov = Y.shape, _grouped(posterior, alpha)
    sizes, members = np.bincount(cov.groups), np.empty(len(cov.distinct), int)
    members[cov.groups] = np.arange(len(cov.groups))
    B, counts, scale = posterior.coef[members], posterior.counts[members], posterior.scale.copy()
    q, gains, b_tau = np.empty((n, len(sizes))), np.empty(n), posterior.b_tau

    def recurse(G: Floats, residuals: Floats, rows: slice) -> None:
        nonlocal b_tau
        done = rows.start
        urn = counts, sizes, posterior.n_rows + done, alpha
        noise = scale, posterior.nu + done, posterior.a_tau + done * m / 2, b_tau
        b_tau = _recurse(G, residuals, *urn, *noise, q[rows], gains[rows])

    P = (_learn_row if n == 1 else _learn_blocks)(cov.distinct, B, E, Y, recurse)
    check_finite(gains)
    learnt = Posterior(
        coef=B[cov.groups],
        coef_cov=SharedMatrices(P, cov.groups),
        nu=posterior.nu + n,
        scale=scale,
        a_tau=posterior.a_tau + n * m / 2,
        b_tau=b_tau,
        counts=counts[cov.groups],
        n_rows=posterior.n_rows + n,
        lower_bound=posterior.lower_bound + float(gains.sum()),
    )
    return VsugsUpdate(learnt, q[:, cov.groups], gains)


def _grouped(posterior: Posterior, alpha: float) -> SharedMatrices:
    """Group the components whose weights, B_j and P_j are equal to the last bit."""
    cov, n_components = posterior.shared_cov, len(posterior.counts)
    weights = (posterior.counts + alpha / n_components).tolist()
    # The first T rows open the components one by one, so until then their places set them apart.
    if posterior.n_rows < n_components or len(set(weights)) == len(cov.distinct):
        return cov
    keys = [
        (weight, B_j.tobytes(), cov.distinct[group].tobytes())
        for weight, B_j, group in zip(weights, posterior.coef, cov.groups, strict=True)
    ]
    firsts, groups = np.unique([keys.index(key) for key in keys], return_inverse=True)
    return SharedMatrices(cov.distinct[cov.groups[firsts]], groups)


def _learn_blocks(P: Floats, B: Floats, E: Floats, Y: Floats, recurse: Recursion) -> Floats:
    """Update the B_j in place, and return the new P_j."""
    P = P.copy()
    for rows in slices(len(E), VSUGS_BLOCK_ROWS):
        block = E[rows]
        # BLAS reads arrays in Fortran order, so it is given transposes, which are views.
        U = np.empty((len(P), *block.shape))
        for P_j, U_j in zip(P, U, strict=True):
            dsymm(1.0, P_j.T, block.T, c=U_j.T, overwrite_c=True)
        G, residuals = U @ block.T, Y[rows] - block @ B
        recurse(G, residuals, rows)
        # The columns of V = U L⁻ᵀ are √k P_j e, each with the P_j that its row met.
        for P_j, B_j, U_j, L, steps in zip(P, B, U, G, residuals, strict=True):
            V = dtrsm(1.0, L.T, U_j.T, side=1, lower=True, trans_a=True, overwrite_b=True)
            dsyrk(-1.0, V, beta=1.0, c=P_j.T, overwrite_c=True)
            dgemm(1.0, steps.T, V, beta=1.0, c=B_j.T, trans_b=True, overwrite_c=True)
    _mirror(P)
    return P


def _learn_row(P: Floats, B: Floats, E: Floats, Y: Floats, recurse: Recursion) -> Floats:
    """The same for one row, in two passes over the P_j where a block takes four."""
    U = E @ P
    G, residuals = U @ E.T, Y - E @ B
    recurse(G, residuals, slice(0, 1))
    V = U / G
    B += V.mT * residuals
    return _less_outer_product(P, V)


@compiled(error_model="numpy", fastmath={"contract", "reassoc"})
def _recurse(
    G: Floats,
    residuals: Floats,
    counts: Floats,
    sizes: Ints,
    seen: int,
    alpha: float,
    S: Floats,
    nu: float,
    a: float,
    b: float,
    assignments: Floats,
    gains: Floats,
) -> float:
    """Run the recursion over one block, in place, and return the new b.

    Index j stands for sizes[j] equal components. It leaves Lᵀ in the upper triangle of each G_j,
    where L Lᵀ = G_j + diag(1/g_j), and √k_j r_j in place of each residual.
    """
    (n_groups, n_rows, m), n_components = residuals.shape, sizes.sum()
    root, white = np.zeros((m, m)), np.empty(m)
    log_u, k = np.empty(n_groups), np.empty(n_groups)
    log_det, share = _cholesky(S, root), alpha / n_components
    for i in range(n_rows):
        q, precision = assignments[i], a / b

        # q_j ∝ u_j t_j(y); the factors that all components share are left out.
        q[:] = -np.inf
        for j in range(min(seen + 1, n_groups)):
            u = counts[j] + share if j < seen else share * (n_components - seen)
            log_u[j] = math.log(u / (alpha + seen))
            variance = 1 / precision + G[j, i, i]
            distance = _squared_norm(root, residuals[j, i], white) / variance
            q[j] = log_u[j] - (m * math.log(variance) + (nu + 1) * math.log1p(distance)) / 2
        _normalise(q, sizes)

        # g_j = λ q_j,  k_j = g_j/(1 + g_j h_j),  S′ = S + Σ_j k_j r_j r_jᵀ
        for j in range(n_groups):
            k[j] = precision * q[j] / (1 + precision * q[j] * G[j, i, i])
            counts[j] += q[j]
            for s in range(m):
                for t in range(m):
                    S[s, t] += sizes[j] * k[j] * (residuals[j, i, s] * residuals[j, i, t])
        new_log_det = _cholesky(S, root)

        # d_j′ = r_jᵀQ′r_j/(1 + g_j h_j)² + m h_j/(1 + g_j h_j),  b′ = b + ½ Σ_j q_j d_j′
        rise = gain = 0.0
        for j in range(n_groups):
            if q[j] != 0:
                h, square = G[j, i, i], (nu + 1) * _squared_norm(root, residuals[j, i], white)
                growth = 1 + precision * q[j] * h
                rise += sizes[j] * q[j] * (square / growth + m * h) / growth / 2
                of_coef = k[j] * square / growth - m * (math.log(growth) - k[j] * h)
                gain += sizes[j] * (q[j] * (log_u[j] - math.log(q[j])) + of_coef / 2)
            _eliminate(G[j], residuals[j], i, k[j])

        # The rest of the bound is the change in log Γ(a) b⁻ᵃ Γ_m(ν/2) |S|^(−ν/2), less ½ m log π.
        gain += math.lgamma(a + m / 2) - math.lgamma(a) - a * math.log1p(rise / b)
        gain += math.lgamma((nu + 1) / 2) - math.lgamma((nu + 1 - m) / 2)
        gain -= (
            m * math.log(math.pi * (b + rise)) + new_log_det + nu * (new_log_det - log_det)
        ) / 2
        gains[i] = gain
        seen, nu, a, b, log_det = seen + 1, nu + 1, a + m / 2, b + rise, new_log_det
    return b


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
def _normalise(log_terms: Floats, sizes: Ints) -> None:
    top, total = log_terms.max(), 0.0
    for j in range(len(log_terms)):
        log_terms[j] = math.exp(log_terms[j] - top)
        total += sizes[j] * log_terms[j]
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


@compiled(fastmath={"contract"})
def _less_outer_product(P: Floats, V: Floats) -> Floats:
    """P_j − v_j v_jᵀ, for V of shape (len(P), 1, D)."""
    less = np.empty(P.shape)
    for j in range(len(P)):
        for row in range(P.shape[1]):
            source, target, v, factor = P[j, row], less[j, row], V[j, 0], V[j, 0, row]
            for column in range(len(v)):
                target[column] = source[column] - factor * v[column]
    return less

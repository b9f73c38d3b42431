"""Batch variational Bayes, for either truncation of the Dirichlet process."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dsyrk, dtrmm
from scipy.linalg.lapack import dpotrs, dtrtri
from scipy.special import betaln, digamma, entr, gammaln, softmax

from densreg._compiled import compiled
from densreg._random import stream
from densreg._typing import Floats, Ints
from densreg.estimators.settings import shown
from densreg.mdp.design import check_finite
from densreg.mdp.model import (
    Hyperparameters,
    Posterior,
    cholesky_in_place,
    component_means,
    omega_posterior,
    tau_posterior,
    urn_log_evidence,
    urn_weights,
)
from densreg.mdp.state import Diagnostics, MDPProblem

TRIAL_ITERATIONS = 20
"""Every start runs for this many iterations, and only the best one goes on."""
SINGLE_ITERATIONS = 3
"""Of the single regression whose residuals give the further starts."""
NEGLIGIBLE_ASSIGNMENT = 1e-15
"""A row with a smaller share in a component changes its sums by less than their rounding."""
INVERTED_WHOLE = 64
"""LAPACK inverts a larger triangle more slowly than its halves can be joined."""

_Real = Floats | float


class Truncation(NamedTuple):
    """A truncation of the Dirichlet process: the Pólya urn, or stick breaking."""

    log_prior: Callable[[Floats, float], Floats]
    """prior_ij, from the soft assignments q and α."""
    log_evidence: Callable[[Floats, float], float]
    """The weights' share of the lower bound, at their best q, from the counts and α."""
    weights: Callable[[Floats, float], Floats]
    """The predictive weights, from the counts and α."""


def _urn_log_prior(q: Floats, alpha: float) -> Floats:
    # prior_ij = log(n_j − q_ij + α/T), and row i may only join components j ≤ i
    n_components = q.shape[1]
    log_prior = np.log(np.maximum(q.sum(axis=0) - q, 0) + alpha / n_components)
    first = log_prior[:n_components]
    first[np.triu_indices(len(first), 1, n_components)] = -np.inf
    return log_prior


def _sticks(counts: Floats, alpha: float) -> tuple[Floats, Floats]:
    """v_j ~ Beta(1 + n_j, α + Σ_{l>j} n_l), for j < T."""
    return 1 + counts[:-1], alpha + np.cumsum(counts[:0:-1])[::-1]


def _break_sticks(log_taken: Floats, log_left: Floats) -> Floats:
    """log v_j + Σ_{l<j} log(1 − v_l), with v_T = 1."""
    return np.append(log_taken, 0) + np.append(0, np.cumsum(log_left))


def _stick_log_prior(q: Floats, alpha: float) -> Floats:
    a, b = _sticks(q.sum(axis=0), alpha)
    return _break_sticks(digamma(a) - digamma(a + b), digamma(b) - digamma(a + b))


def _stick_log_evidence(counts: Floats, alpha: float) -> float:
    # Σ_ij q_ij prior_ij − Σ_j KL(v_j ‖ Beta(1, α)) collapses to Σ_j log B(a_j, b_j)/B(1, α).
    return float(np.sum(betaln(*_sticks(counts, alpha)) + np.log(alpha)))


def _stick_weights(counts: Floats, alpha: float) -> Floats:
    a, b = _sticks(counts, alpha)
    return np.exp(_break_sticks(np.log(a / (a + b)), np.log(b / (a + b))))


URN = Truncation(_urn_log_prior, urn_log_evidence, urn_weights)
STICKS = Truncation(_stick_log_prior, _stick_log_evidence, _stick_weights)


@dataclass(frozen=True)
class Coefficients:
    """q(β | Σ), and what the other updates need of it."""

    mean: Floats  # B_j, (T, D, m)
    roots: Floats  # R_j with P_j = R_jᵀR_j, (T, D, D)
    leverage: Floats  # h_ij = e_iᵀP_j e_i, (n, T), or 0 where q_ij was negligible


@dataclass(frozen=True)
class Iterate:
    q: Floats
    coefficients: Coefficients
    nu: float
    scale: Floats
    a_tau: float
    b_tau: float
    inverse_omega: Floats
    lower_bound: float

    def posterior(self) -> Posterior:
        roots = self.coefficients.roots
        return Posterior(
            coef=self.coefficients.mean,
            coef_cov=roots.swapaxes(1, 2) @ roots,
            nu=self.nu,
            scale=self.scale,
            a_tau=self.a_tau,
            b_tau=self.b_tau,
            counts=self.q.sum(axis=0),
            n_rows=len(self.q),
            lower_bound=self.lower_bound,
        )


def fit_batch(problem: MDPProblem) -> tuple[Posterior, Diagnostics]:
    E = problem.design.checked_vectors(problem.X)
    last, bounds = ascend(problem, E, problem.Y)
    fitted = in_sample_fit(last.q, E, last.coefficients.mean)
    return last.posterior(), Diagnostics(fitted, {"lower_bound": bounds}, {})


def in_sample_fit(q: Floats, E: Floats, coef: Floats) -> Floats:
    """Σ_j q_ij B_jᵀe_i."""
    return np.einsum("ij,ijt->it", q, component_means(E, coef))


def ascend(problem: MDPProblem, E: Floats, Y: Floats) -> tuple[Iterate, Floats]:
    """Ascend from the most promising start. The bounds are that start's, at each iteration."""
    settings, prior = problem.settings, problem.prior
    truncation = STICKS if settings.method == "stick" else URN

    def trial(q: Floats) -> tuple[list[float], Iterate, Iterator[Iterate]]:
        iterates, bounds = iterate(prior, truncation, E, Y, q), []
        for last in islice(iterates, min(TRIAL_ITERATIONS, settings.max_iter)):
            bounds.append(last.lower_bound)
        return bounds, last, iterates

    starts = islice(_first_assignments(prior, truncation, E, Y, problem.seed), settings.n_starts)
    bounds, last, iterates = max(map(trial, starts), key=lambda tried: tried[0][-1])
    for _ in shown(range(len(bounds), settings.max_iter), "Variational Bayes", settings.verbose):
        last = next(iterates)
        bounds.append(last.lower_bound)
    check_finite(lower_bounds := np.array(bounds))
    return last, lower_bounds


def _first_assignments(
    prior: Hyperparameters, truncation: Truncation, E: Floats, Y: Floats, seed: int
) -> Iterator[Floats]:
    """The paper's start, and then 2, 4, 8, ... clusters, with at most T of them.

    The paper's random assignments make all components alike, and the ascent then often merges
    separate modes. Clusters of one regression's residuals start those modes apart.
    """
    n, n_components = len(E), len(prior.coef_mean)
    yield random_assignments(n, n_components, stream(seed, "assignments"))
    one_hot = np.eye(n_components)
    single = iterate(prior, truncation, E, Y, one_hot[np.zeros(n, int)])
    residuals = Y - E @ next(islice(single, SINGLE_ITERATIONS - 1, None)).coefficients.mean[0]
    residuals /= np.maximum(residuals.std(axis=0), 1e-300)
    size, start = 2, 1
    while True:
        yield one_hot[_clusters(residuals, min(size, n_components), stream(seed, "start", start))]
        size, start = min(2 * size, n_components), start + 1


def random_assignments(n_rows: int, n_components: int, rng: np.random.Generator) -> Floats:
    return np.eye(n_components)[rng.integers(n_components, size=n_rows)]


def _clusters(points: Floats, size: int, rng: np.random.Generator) -> np.ndarray:
    """Each point's cluster by k-means. Too few distinct points give fewer clusters."""
    from scipy.cluster.vq import kmeans, vq

    if not np.isfinite(points).all():  # the ascent reports the cause
        return np.zeros(len(points), int)
    return vq(points, kmeans(points, min(size, len(points)), iter=3, thresh=1e-3, rng=rng)[0])[0]


def iterate(
    prior: Hyperparameters, truncation: Truncation, E: Floats, Y: Floats, q: Floats
) -> Iterator[Iterate]:
    """Coordinate ascent without end, from the assignments q and the prior means of λ and W."""
    precision = prior.a_tau / prior.b_tau
    inverse_omega: Floats = prior.a_omega / prior.b_omega
    offsets, gram = Y[:, None] - component_means(E, prior.coef_mean), dsyrk(1.0, E.T, lower=True)
    while True:
        coefficients = _update_coefficients(prior, E, gram, offsets, q, precision, inverse_omega)
        state = _update_rest(prior, truncation, coefficients, E, Y, q, precision, inverse_omega)
        yield state
        q, precision, inverse_omega = state.q, state.a_tau / state.b_tau, state.inverse_omega


def _update_coefficients(
    prior: Hyperparameters,
    E: Floats,
    gram: Floats,
    offsets: Floats,
    q: Floats,
    precision: float,
    inverse_omega: Floats,
) -> Coefficients:
    """`gram` is the lower triangle of EᵀE, and `offsets` holds y_i − M_jᵀe_i, (n, T, m)."""
    n_components, n_terms, _ = prior.coef_mean.shape
    mean, leverage, C = prior.coef_mean.copy(), np.zeros(q.shape), prior.coef_precision
    # Each R_j is in Fortran order, so that LAPACK can turn V_j's lower triangle into it in place.
    roots = np.zeros((n_components, n_terms, n_terms)).swapaxes(1, 2)
    pulls = np.tensordot(E, precision * q[..., None] * offsets, axes=(0, 0))
    members = q > _least_share(precision)
    empty = (members.sum(axis=0) == 0) & (C is None)
    if empty.any():  # they keep their diagonal prior
        np.einsum("jkk->jk", roots)[empty] = inverse_omega**-0.5
        leverage[:, empty] = (E**2 @ (1 / inverse_omega))[:, None]
    order, left = [j for j in np.argsort(q.sum(axis=0)) if not empty[j]], precision * gram
    for j in order:
        rows, R = np.flatnonzero(members[:, j]), roots[j]
        gain = precision * q[rows, j]
        weighted = _weighted_rows(E, rows, np.sqrt(gain))
        # V_j = A_j + λ Σ_i q_ij e_i e_iᵀ
        if j == order[-1]:  # a row's shares sum to 1, so the largest has what the others leave
            R[:] = left
        elif len(rows):
            left -= dsyrk(1.0, weighted.T, c=R, lower=True, overwrite_c=True)
        np.einsum("kk->k", R)[:] += inverse_omega
        if C is not None:
            R += np.tril(C[j])
        # B_j = M_j + P_j λ Σ_i q_ij e_i (y_i − M_jᵀe_i)ᵀ
        mean[j] += dpotrs(cholesky_in_place(R), pulls[:, j], lower=True)[0]
        leverage[rows, j] = _leverage(_invert_triangle(R), weighted) / gain
    return Coefficients(mean, roots, leverage)


def _least_share(precision: float) -> float:
    """Below it both q_ij and λ q_ij are negligible."""
    return NEGLIGIBLE_ASSIGNMENT / max(precision, 1)


@compiled()
def _weighted_rows(E: Floats, rows: Ints, weights: Floats) -> Floats:
    weighted = np.empty((len(rows), E.shape[1]))
    for i in range(len(rows)):
        row, weight = E[rows[i]], weights[i]
        for k in range(len(row)):
            weighted[i, k] = weight * row[k]
    return weighted


def _invert_triangle(L: Floats) -> Floats:
    """Invert a lower triangular matrix in place."""
    if len(L) <= INVERTED_WHOLE:
        L[:] = dtrtri(L, lower=True)[0]
        return L
    half = len(L) // 2
    first, last = _invert_triangle(L[:half, :half]), _invert_triangle(L[half:, half:])
    corner = dtrmm(-1.0, last, L[half:, :half], lower=True)
    L[half:, :half] = dtrmm(1.0, first, corner, side=1, lower=True, overwrite_b=True)
    return L


def _leverage(R: Floats, E: Floats) -> Floats:
    """|Re|² for each row of E, which is overwritten."""
    white = dtrmm(1.0, R, E.T, lower=True, overwrite_b=True).T
    return np.vecdot(white, white)


def _missing_leverage(
    coefficients: Coefficients, E: Floats, logits: Floats, least: float
) -> Floats:
    """The h_ij that were left out, where q_ij ∝ exp(logit) may now pass `least`.

    Leverage only lowers a logit, so a share that is negligible without it is so with it.
    """
    known, found = coefficients.leverage > 0, np.zeros(logits.shape)
    top = np.where(known, logits, -np.inf).max(axis=1, keepdims=True)
    wanted = ~known & (logits > top + np.log(least))
    for j in np.flatnonzero(wanted.any(axis=0)):
        found[wanted[:, j], j] = _leverage(coefficients.roots[j], E[wanted[:, j]])
    return found


def _update_rest(
    prior: Hyperparameters,
    truncation: Truncation,
    coefficients: Coefficients,
    E: Floats,
    Y: Floats,
    q: Floats,
    precision: float,
    inverse_omega: Floats,
) -> Iterate:
    residuals = Y[:, None] - component_means(E, coefficients.mean)
    n, n_components, m = residuals.shape
    offset, roots, C = coefficients.mean - prior.coef_mean, coefficients.roots, prior.coef_precision

    # S = S₀ + λ Σ_ij q_ij r_ij r_ijᵀ + Σ_j Δ_jᵀ (W + C_j) Δ_j
    weighted = (np.sqrt(precision * q)[..., None] * residuals).reshape(-1, m)
    shrunk = (np.sqrt(inverse_omega)[:, None] * offset).reshape(-1, m)
    from_C = np.zeros((m, m)) if C is None else (offset.swapaxes(1, 2) @ C @ offset).sum(axis=0)
    nu, scale = prior.nu + n, prior.scale + weighted.T @ weighted + shrunk.T @ shrunk + from_C
    Q, log_det = nu * np.linalg.inv(scale), np.linalg.slogdet(scale)[1]

    # d_ij = r_ijᵀ Q r_ij + m h_ij
    scaled = (residuals.reshape(-1, m) @ Q).reshape(residuals.shape)
    distance = np.einsum("ijt,ijt->ij", scaled, residuals) + m * coefficients.leverage
    a_tau, b_tau = tau_posterior(prior, n * m, float(np.vdot(q, distance)))
    squares = _expected_squares(offset, Q, np.vecdot(roots.mT, roots.mT))
    a_omega, b_omega = omega_posterior(prior, squares)

    # q_ij ∝ exp(ℓ_ij + prior_ij)
    likelihood = _expected_log_likelihood(distance, a_tau, b_tau, nu, log_det, m)
    log_prior, precision = truncation.log_prior(q, prior.alpha), a_tau / b_tau
    missing = _missing_leverage(coefficients, E, likelihood + log_prior, _least_share(precision))
    likelihood -= precision * m * missing / 2
    q = softmax(likelihood + log_prior, axis=1)

    # 2 KL_β = Σ_k W_kk s_k − mDT + mT Σ_k E log ω_k + m Σ_j log|V_j| + the terms in C_j
    log_omega = _expected_log_inverse_gamma(a_omega, b_omega)
    twice_kl_coef = (
        np.sum(a_omega / b_omega * squares + m * n_components * (log_omega - 1))
        - 2 * m * np.log(np.einsum("jkk->jk", roots)).sum()
        + (0 if C is None else m * np.vdot(roots @ C, roots) + np.vdot(Q, from_C))
    )
    log_det_ratio = log_det - np.linalg.slogdet(prior.scale)[1]
    lower_bound = (
        np.sum(q * likelihood + entr(q))
        + truncation.log_evidence(q.sum(axis=0), prior.alpha)
        - twice_kl_coef / 2
        - _kl_inverse_wishart(nu, prior.nu, log_det_ratio, np.sum(prior.scale * Q), m)
        - _kl_inverse_gamma(a_tau, b_tau, prior.a_tau, prior.b_tau)
        - _kl_inverse_gamma(a_omega, b_omega, prior.a_omega, prior.b_omega).sum()
    )
    return Iterate(q, coefficients, nu, scale, a_tau, b_tau, a_omega / b_omega, float(lower_bound))


def variational_omega(prior: Hyperparameters, posterior: Posterior) -> tuple[Floats, Floats]:
    """The shapes and scales of q(ω). Online it never feeds back, so it is computed on demand."""
    Q = posterior.nu * np.linalg.inv(posterior.scale)
    cov = posterior.shared_cov
    coef_variance = np.einsum("jkk->jk", cov.distinct)[cov.groups]
    squares = _expected_squares(posterior.coef - prior.coef_mean, Q, coef_variance)
    return omega_posterior(prior, squares)


def _expected_squares(offset: Floats, Q: Floats, coef_variance: Floats) -> Floats:
    """s_k = Σ_j (Δ_j[k] Q Δ_j[k]ᵀ + m P_j[k, k]), from Δ_j = B_j − M_j and the diagonals of P_j."""
    return np.einsum("jkt,jkt->k", offset @ Q, offset) + len(Q) * coef_variance.sum(axis=0)


def _expected_log_inverse_gamma(a: _Real, b: _Real) -> Floats:
    """E log x = log b − ψ(a), for x ~ IG(a, b)."""
    return np.log(b) - digamma(a)


def _expected_log_likelihood(
    distance: Floats, a: float, b: float, nu: float, log_det: float, m: int
) -> Floats:
    """ℓ = −½ (m log 2π + m E log τ + E log|Σ| + λd), given log|S|."""
    expected_log_det = log_det - m * np.log(2) - digamma(_half_steps(nu, m)).sum()
    constant = m * (np.log(2 * np.pi) + _expected_log_inverse_gamma(a, b)) + expected_log_det
    return -(constant + a / b * distance) / 2


def _kl_inverse_gamma(a: _Real, b: _Real, a0: _Real, b0: _Real) -> Floats:
    """KL(IG(a, b) ‖ IG(a₀, b₀))."""
    shape_terms = (a - a0) * digamma(a) - gammaln(a) + gammaln(a0)
    return shape_terms + a0 * np.log(b / b0) + a * (b0 - b) / b


def _kl_inverse_wishart(nu: float, nu0: float, log_det_ratio: float, trace: float, m: int) -> float:
    """KL(IW(ν, S) ‖ IW(ν₀, S₀)), given log|S| − log|S₀| and tr(S₀Q)."""
    half, half0 = _half_steps(nu, m), _half_steps(nu0, m)
    shape_terms = ((half - half0) * digamma(half) - gammaln(half) + gammaln(half0)).sum()
    return shape_terms + (nu0 * log_det_ratio + trace - nu * m) / 2


def _half_steps(nu: float, m: int) -> Floats:
    """(ν − t)/2 for t < m: the arguments in the multivariate gamma and digamma functions."""
    return (nu - np.arange(m)) / 2

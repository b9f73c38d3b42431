"""The blocked Gibbs sampler, for the model truncated to π ~ Dirichlet(α/T)."""

import math
from dataclasses import dataclass
from typing import Annotated, NamedTuple

import numpy as np

from densreg._compiled import compiled
from densreg._typing import Floats, Ints
from densreg.io.records import stored
from densreg.mdp.inference.conjugate import component_means, omega_posterior, tau_posterior
from densreg.mdp.inference.gibbs_coefficients import ComponentGrams, draw_coefficients
from densreg.mdp.inference.model import Hyperparameters
from densreg.mdp.inference.weights import URN


@stored("GibbsState")
@dataclass(frozen=True)
class GibbsState:
    """All that a sweep needs of the one before: Σ, β and π are drawn afresh."""

    assignments: Annotated[Ints, "n"]
    tau: float
    omega: Annotated[Floats, "D"]
    alpha: float


class GibbsSweep(NamedTuple):
    state: GibbsState
    whiten: Floats  # X with XXᵀ = Σ⁻¹
    white_coef: Floats  # β_j X, (T, D, m)
    white_means: Floats  # e_iᵀβ_j X, (n, T, m)
    log_likelihood: float  # of Y, with the assignments summed out


def initial_state(prior: Hyperparameters, n_rows: int, rng: np.random.Generator) -> GibbsState:
    assignments = rng.integers(len(prior.coef_mean), size=n_rows)
    tau, omega = prior.b_tau / prior.a_tau, prior.b_omega / prior.a_omega
    return GibbsState(assignments, tau, omega, prior.alpha)


def sweep(
    prior: Hyperparameters,
    data: ComponentGrams,
    state: GibbsState,
    sample_alpha: bool,
    rng: np.random.Generator,
) -> GibbsSweep:
    (n, m), n_components = data.Y.shape, len(prior.coef_mean)
    whiten, coef = draw_coefficients(prior, data, state.assignments, state.tau, state.omega, rng)
    means = component_means(data.E, coef)
    distance = _squared_distances(data.Y @ whiten, means)

    # τ ~ IG(a_τ + nm/2, b_τ + ½ Σ_i ε_iᵀ Σ⁻¹ ε_i)
    a, b = tau_posterior(prior, n * m, distance[np.arange(n), state.assignments].sum())
    tau = b / rng.gamma(a)
    omega = _draw_omega(prior, coef - prior.coef_mean @ whiten, state.omega, rng)

    counts = np.bincount(state.assignments, minlength=n_components).astype(float)
    alpha = _draw_alpha(prior, counts, state.alpha, rng) if sample_alpha else state.alpha
    # π ~ Dirichlet(α/T + n_j),  δ_i ∝ π_j N(y_i; β_jᵀe_i, τΣ)
    log_weights = _log_dirichlet(counts + alpha / n_components, rng)
    assignments, log_kernel = _assign(log_weights, distance, tau, rng.random((n,)))

    log_constant = np.linalg.slogdet(whiten)[1] - m * math.log(2 * math.pi * tau) / 2
    new_state = GibbsState(assignments, tau, omega, alpha)
    return GibbsSweep(new_state, whiten, coef, means, log_kernel + n * log_constant)


def _draw_omega(
    prior: Hyperparameters, white_offset: Floats, omega: Floats, rng: np.random.Generator
) -> Floats:
    # ω_k ~ IG(a_ω + mT/2, b_ω + ½ Σ_j Δ_j[k] Σ⁻¹ Δ_j[k]ᵀ)
    a, b = omega_posterior(prior, np.einsum("jkt,jkt->k", white_offset, white_offset))
    proposal, C = b / rng.gamma(a), prior.coef_precision
    if C is None:
        return proposal
    # With C_j ≠ 0 that is a proposal, accepted by Π_j (|I + Ω′C_j| / |I + ΩC_j|)^(m/2).
    new, old = (
        np.linalg.slogdet(np.eye(len(omega)) + value[:, None] * C)[1].sum()
        for value in (proposal, omega)
    )
    return proposal if -rng.exponential() < white_offset.shape[2] * (new - old) / 2 else omega


def _draw_alpha(
    prior: Hyperparameters, counts: Floats, alpha: float, rng: np.random.Generator
) -> float:
    """One Metropolis step on log α, under α ~ Gamma(a_α, rate b_α)."""
    proposal = alpha * math.exp(rng.standard_normal())
    new, old = (
        prior.a_alpha * math.log(value) - prior.b_alpha * value + URN.log_evidence(counts, value)
        for value in (proposal, alpha)
    )
    return proposal if -rng.exponential() < new - old else alpha


def _log_dirichlet(shape: Floats, rng: np.random.Generator) -> Floats:
    # Gamma(a) = Gamma(a + 1) U^(1/a), whose log does not underflow when a is tiny.
    log_gamma = np.log(rng.gamma(shape + 1)) - rng.exponential(size=len(shape)) / shape
    return log_gamma - np.logaddexp.reduce(log_gamma)


@compiled(fastmath={"contract"})
def _squared_distances(Y: Floats, means: Floats) -> Floats:
    n, n_components, m = means.shape
    distance = np.empty((n, n_components))
    for i in range(n):
        for j in range(n_components):
            total = 0.0
            for t in range(m):
                total += (Y[i, t] - means[i, j, t]) ** 2
            distance[i, j] = total
    return distance


@compiled(error_model="numpy")
def _assign(
    log_weights: Floats, distance: Floats, tau: float, uniforms: Floats
) -> tuple[Ints, float]:
    """Draw each δ_i, and return Σ_i log Σ_j π_j exp(−d_ij/2τ) too."""
    n, n_components = distance.shape
    assignments, terms, log_total = np.empty(n, np.int64), np.empty(n_components), 0.0
    for i in range(n):
        top, total = -np.inf, 0.0
        for j in range(n_components):
            terms[j] = log_weights[j] - distance[i, j] * (0.5 / tau)
            top = max(top, terms[j])
        for j in range(n_components):
            if terms[j] - top > -37:  # anything smaller is lost in the sum's rounding
                total += math.exp(terms[j] - top)
            terms[j] = total
        chosen = 0
        while chosen < n_components - 1 and terms[chosen] <= uniforms[i] * total:
            chosen += 1
        assignments[i] = chosen
        log_total += top + math.log(total)
    return assignments, log_total

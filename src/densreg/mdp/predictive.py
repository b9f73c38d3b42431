"""The predictive distribution of each kind of posterior."""

import numpy as np
from scipy.linalg.blas import dtrmm

from densreg._typing import Floats
from densreg.distributions.mixture import Mixture
from densreg.mdp.gibbs import Draws
from densreg.mdp.model import Posterior, component_means


def variational_predictive(posterior: Posterior, weights: Floats, E: Floats) -> Mixture:
    """Student t: ν − m + 1 degrees of freedom, at B_jᵀe, with scale (1/λ + h_j) S/(ν − m + 1)."""
    df = posterior.nu - len(posterior.scale) + 1
    cov = posterior.shared_cov
    leverage = np.column_stack([_quadratic_form(P, E) for P in cov.distinct])[:, cov.groups]
    spread = np.sqrt(posterior.b_tau / posterior.a_tau + np.maximum(leverage, 0))
    with np.errstate(divide="ignore"):
        log_weights = np.log(weights)
    loc = component_means(E, posterior.coef)
    return Mixture(log_weights, loc, spread[..., None], posterior.scale / df, df)


def _quadratic_form(P: Floats, E: Floats) -> Floats:
    """e_iᵀPe_i from one triangle of P, which is half the work of PEᵀ."""
    half = dtrmm(2.0, P.T, E.T).T
    half -= E * np.diagonal(P)
    return np.einsum("ik,ik->i", half, E)


def sampled_predictive(draws: Draws, E: Floats) -> Mixture:
    """Σ_j (n_j + α/T)/(n + α) · N(β_jᵀe, τΣ), averaged over the draws."""
    n_draws, n_components, n_terms, m = draws.coef.shape
    loc = (E @ draws.coef.reshape(-1, n_terms, m)).swapaxes(0, 1)
    shape = np.repeat(draws.noise_cov, n_components, axis=0)
    return Mixture(np.log(draws.weights.ravel() / n_draws), loc, np.ones(1), shape, np.inf)

"""The expectations and divergences that make up both lower bounds. All work elementwise."""

import numpy as np
from scipy.special import digamma, gammaln

from densreg._typing import Floats

Real = Floats | float


def expected_log_inverse_gamma(a: Real, b: Real) -> Floats:
    """E log x = log b − ψ(a), for x ~ IG(a, b)."""
    return np.log(b) - digamma(a)


def expected_log_likelihood(
    distance: Real, a: Real, b: Real, nu: Real, log_det: Real, m: int
) -> Floats:
    """ℓ = −½ (m log 2π + m E log τ + E log|Σ| + λd), given log|S|."""
    expected_log_det = log_det - m * np.log(2) - digamma(_half_steps(nu, m)).sum(axis=-1)
    constant = m * (np.log(2 * np.pi) + expected_log_inverse_gamma(a, b)) + expected_log_det
    return -(constant + a / b * distance) / 2


def kl_inverse_gamma(a: Real, b: Real, a0: Real, b0: Real) -> Floats:
    """KL(IG(a, b) ‖ IG(a₀, b₀))."""
    shape_terms = (a - a0) * digamma(a) - gammaln(a) + gammaln(a0)
    return shape_terms + a0 * np.log(b / b0) + a * (b0 - b) / b


def kl_inverse_wishart(nu: Real, nu0: Real, log_det_ratio: Real, trace: Real, m: int) -> Floats:
    """KL(IW(ν, S) ‖ IW(ν₀, S₀)), given log|S| − log|S₀| and tr(S₀Q)."""
    half, half0 = _half_steps(nu, m), _half_steps(nu0, m)
    shape_terms = ((half - half0) * digamma(half) - gammaln(half) + gammaln(half0)).sum(axis=-1)
    return shape_terms + (nu0 * log_det_ratio + trace - nu * m) / 2


def _half_steps(nu: Real, m: int) -> Floats:
    """(ν − t)/2 for t < m: the arguments in the multivariate gamma and digamma functions."""
    return (np.asarray(nu)[..., None] - np.arange(m)) / 2

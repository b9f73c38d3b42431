"""Matérn kernels with a length scale for each input, chosen by marginal likelihood."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Self

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotri
from scipy.optimize import minimize

from densreg._typing import Floats
from densreg.io.records import stored

PRIOR_SD = 1.5
"""The prior standard deviation of the log length scales about their mean."""
MOST_STEPS = 25
TIP = 1e-3
"""Matérn ½ is blunted over this distance, or its cusp would magnify the rounding of a 0."""


@stored("Matern")
@dataclass(frozen=True)
class Matern:
    smooth: bool
    """Matérn 5/2, or else ½."""
    log_scales: Annotated[Floats, "p"]
    tip: float = TIP

    @classmethod
    def fit(
        cls, X: Floats, Y: Floats, noises: Sequence[Floats], smoothness: Sequence[bool]
    ) -> Self:
        """The most probable kernel for all of Y's columns, of the kinds in `smoothness`.

        Each of `noises` is the covariance of one kind of noise, whose size is fitted too.
        """
        fits, p = [], X.shape[1]
        for smooth in smoothness:
            usual = np.log(np.sqrt(X.shape[1]) * (1 if smooth else 5))
            found = minimize(
                neg_log_posterior,
                np.append(np.full(p, usual), np.full(len(noises), -3.0)),
                args=(smooth, X, Y, noises),
                jac=True,
                method="L-BFGS-B",
                bounds=[(-4, 9)] * p + [(-14, 4)] * len(noises),
                options={"maxfun": MOST_STEPS, "ftol": 1e-4},
            )
            fits.append((found.fun, cls(smooth, found.x[:p])))
        return min(fits, key=lambda fit: fit[0])[1]

    def __call__(self, X: Floats, centres: Floats) -> Floats:
        scales = np.exp(self.log_scales)
        distances = _distances(X / scales, centres / scales, self.smooth, self.tip)
        return _correlation(distances, self.smooth)[0]


def _distances(A: Floats, B: Floats, smooth: bool, tip: float = TIP) -> Floats:
    squares = A @ (-2 * B.T)
    squares += np.einsum("ik,ik->i", A, A)[:, None]
    squares += np.einsum("ik,ik->i", B, B)
    np.maximum(squares, 0, out=squares)
    return np.sqrt(squares, out=squares) if smooth else np.sqrt(squares + tip**2) - tip


def _correlation(r: Floats, smooth: bool) -> tuple[Floats, Floats]:
    """k(r) and exp(−r). The length scales absorb Matérn 5/2's usual factor √5."""
    decay = np.exp(-r)
    if not smooth:
        return decay, decay
    correlation = r / 3
    correlation += 1
    correlation *= r
    correlation += 1
    correlation *= decay
    return correlation, decay


def neg_log_posterior(
    theta: Floats, smooth: bool, X: Floats, Y: Floats, noises: Sequence[Floats]
) -> tuple[float, Floats]:
    """For each value of Y, with its gradient; theta has the log length scales and noise sizes."""
    log_scales, log_sizes = np.split(theta, [X.shape[1]])
    (n, m), Z, sizes = Y.shape, X / np.exp(log_scales), np.exp(log_sizes)
    r = _distances(Z, Z, smooth)
    K, decay = _correlation(r, smooth)
    A = sum((size * noise for size, noise in zip(sizes, noises, strict=True)), K)
    root, failed = dpotrf(A, lower=True, overwrite_a=True)
    if failed:
        return 1e3, np.zeros_like(theta)
    half_log_det = np.log(root.diagonal()).sum()
    inverse = dpotri(root, lower=True, overwrite_c=True)[0]
    inverse += np.tril(inverse, -1).T

    # With A = K + the noises, and each response's amplitude profiled out,
    # L = Σ_t n/2 log(y_tᵀA⁻¹y_t) + m/2 log|A|, and 2 ∂L/∂A = m A⁻¹ − Σ_t n a_t a_tᵀ / (y_tᵀa_t)
    a = inverse @ Y
    fit = np.einsum("it,it->t", Y, a) + 1e-12
    G = m * inverse - (a * (n / fit)) @ a.T
    noise_gradient = sizes * [np.vdot(G, noise) / 2 for noise in noises]
    # ∂A_ij/∂log ℓ_k = −k′(r)/r · (z_ik − z_jk)²
    G *= decay
    G *= (1 + r) / 3 if smooth else 1 / (r + TIP)
    gradient = G.sum(axis=1) @ Z**2 - np.einsum("ik,ik->k", Z, G @ Z)

    deviation = (log_scales - log_scales.mean()) / PRIOR_SD
    value = n / 2 * np.log(fit).sum() + m * half_log_det + deviation @ deviation / 2
    return value / Y.size, np.append(gradient + deviation / PRIOR_SD, noise_gradient) / Y.size

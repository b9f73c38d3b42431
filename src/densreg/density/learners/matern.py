"""Matérn kernels with a length scale for each input, chosen by marginal likelihood."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Self

import numpy as np
from scipy.linalg.blas import daxpy, dsymm, dsyrk
from scipy.linalg.lapack import dpotrf, dpotri
from scipy.optimize import minimize

from densreg._typing import Floats
from densreg.io.records import stored

LENGTH_SCALE_PRIOR_SD = 1.5
"""The prior standard deviation of the log length scales about their mean."""
MAX_LIKELIHOOD_STEPS = 25
MATERN_TIP = 1e-3
"""Matérn ½ is blunted over this distance, or its cusp would magnify the rounding of a 0."""


@stored("Matern")
@dataclass(frozen=True)
class Matern:
    smooth: bool
    """Matérn 5/2, or else ½."""
    log_scales: Annotated[Floats, "p"]
    tip: float = MATERN_TIP

    @classmethod
    def fit(
        cls, X: Floats, Y: Floats, noises: Sequence[Floats], smoothness: Sequence[bool]
    ) -> tuple[Self, Floats]:
        """The most probable kernel for all of Y's columns, of the kinds in `smoothness`.

        Each of `noises` is the covariance of one kind of noise. Their fitted sizes are given too.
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
                options={"maxfun": MAX_LIKELIHOOD_STEPS, "ftol": 1e-4},
            )
            fits.append((found.fun, cls(smooth, found.x[:p]), np.exp(found.x[p:])))
        return min(fits, key=lambda fit: fit[0])[1:]

    def __call__(self, X: Floats, centres: Floats) -> Floats:
        scales = np.exp(self.log_scales)
        return _correlations(X / scales, centres / scales, self.smooth, self.tip)[0]


def _correlations(A: Floats, B: Floats, smooth: bool, tip: float) -> tuple[Floats, Floats, Floats]:
    """k(r), r and exp(−r), for the distances r. The scales absorb Matérn 5/2's usual factor √5."""
    # Fresh memory would cost more than the arithmetic, so all is done in place.
    correlation, r, decay = np.empty((3, len(A), len(B)))
    np.matmul(-2 * A, B.T, out=r)
    r += np.einsum("ik,ik->i", A, A)[:, None] + (0 if smooth else tip**2)
    r += np.einsum("ik,ik->i", B, B)
    np.sqrt(np.abs(r, out=r), out=r)
    if not smooth:
        r -= tip
    np.exp(np.negative(r, out=decay), out=decay)
    if not smooth:
        return decay, r, decay
    # k = (1 + r + r²/3) exp(−r)
    np.multiply(r, 1 / 3, out=correlation)
    correlation += 1
    correlation *= r
    correlation += 1
    correlation *= decay
    return correlation, r, decay


def neg_log_posterior(
    theta: Floats, smooth: bool, X: Floats, Y: Floats, noises: Sequence[Floats]
) -> tuple[float, Floats]:
    """For each value of Y, with its gradient; theta has the log length scales and noise sizes."""
    log_scales, log_sizes = np.split(theta, [X.shape[1]])
    (n, m), Z, sizes = Y.shape, X / np.exp(log_scales), np.exp(log_sizes)
    A, slope, decay = _correlations(Z, Z, smooth, MATERN_TIP)
    # −k′(r)/r is (1 + r) exp(−r)/3, or exp(−r)/r
    slope += 1 if smooth else MATERN_TIP
    (np.multiply if smooth else np.divide)(decay, slope, out=slope)
    for size, noise in zip(sizes, noises, strict=True):
        daxpy(noise.ravel(), A.ravel(), a=size)
    root, failed = dpotrf(A.T, lower=True, overwrite_a=True)
    if failed:
        return 1e3, np.zeros_like(theta)
    half_log_det = np.log(root.diagonal()).sum()
    inverse = dpotri(root, lower=True, overwrite_c=True)[0]

    # With A = K + the noises, and each response's amplitude profiled out,
    # L = Σ_t n/2 log(y_tᵀA⁻¹y_t) + m/2 log|A|, and 2 ∂L/∂A = m A⁻¹ − Σ_t n a_t a_tᵀ / (y_tᵀa_t)
    a = dsymm(1, inverse, Y, lower=True)
    fit = np.einsum("it,it->t", Y, a) + 1e-12
    G = dsyrk(-1, a * np.sqrt(n / fit), m, inverse, lower=True, overwrite_c=True).T
    G[np.diag_indices(n)] /= 2  # G is one triangle, and G + Gᵀ the whole
    noise_gradient = sizes * [np.vdot(G, noise) for noise in noises]
    # ∂A_ij/∂log ℓ_k = −k′(r)/r · (z_ik − z_jk)²
    G *= slope
    gradient = (G.sum(axis=0) + G.sum(axis=1)) @ Z**2 - 2 * np.einsum("ik,ik->k", Z, G @ Z)
    gradient /= 3 if smooth else 1

    deviation = (log_scales - log_scales.mean()) / LENGTH_SCALE_PRIOR_SD
    value = n / 2 * np.log(fit).sum() + m * half_log_det + deviation @ deviation / 2
    return value / Y.size, np.append(
        gradient + deviation / LENGTH_SCALE_PRIOR_SD, noise_gradient
    ) / Y.size

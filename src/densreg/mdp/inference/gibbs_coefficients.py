"""The Gibbs step for Σ and the β_j, which is nearly all of a sweep's work.

Each component is factorised once. That gives its share of S, so that Σ is drawn with β integrated
out, and then the draw of β_j. Coefficients are returned whitened, as β_j Σ^(−T/2).
"""

import numpy as np
from scipy.linalg.blas import dsyrk, dtrsm

from densreg._typing import Floats, Ints
from densreg.mdp.inference.conjugate import cholesky_in_place
from densreg.mdp.inference.model import Hyperparameters

DUAL_BELOW = 0.6
"""A component with fewer rows than this share of D is cheaper in its n_j × n_j form."""


class ComponentGrams:
    """The rows, and each component's Gram matrix of (e, y), changed by the rows that moved."""

    def __init__(self, E: Floats, Y: Floats, n_components: int) -> None:
        self.E, self.Y, self.joined = E, Y, np.hstack([E, Y])
        size = self.joined.shape[1]
        self._grams = np.zeros((n_components, size, size))
        self._members = np.zeros((n_components, len(E)), dtype=bool)

    def gram(self, j: int, members: np.ndarray) -> Floats:
        """The lower triangle of Σ (e, y)(e, y)ᵀ over the members, in Fortran order."""
        gram, before = self._grams[j].T, self._members[j]
        if np.count_nonzero(members ^ before) >= np.count_nonzero(members):
            gram[:], before[:] = 0, False
        for sign, moved in ((1.0, members & ~before), (-1.0, before & ~members)):
            if moved.any():
                dsyrk(sign, self.joined[moved].T, beta=1.0, c=gram, lower=True, overwrite_c=True)
        before[:] = members
        return gram


class _Primal:
    """The Cholesky factor of [[V_j, V_j B_j], [·, ·]], whose last block is S_j's factor."""

    def __init__(
        self, prior: Hyperparameters, j: int, gram: Floats, tau: float, omega: Floats
    ) -> None:
        D, M = len(omega), prior.coef_mean[j]
        matrix = gram * (1 / tau)
        pull = M / omega[:, None]  # A_j M_j
        matrix.ravel("F")[: D * (len(matrix) + 1) : len(matrix) + 1] += 1 / omega
        if prior.coef_precision is not None:
            matrix[:D, :D] += prior.coef_precision[j]
            pull += prior.coef_precision[j] @ M
        matrix[D:, :D] += pull.T
        # S₀ keeps the last block positive definite when the component fits its rows exactly.
        matrix[D:, D:] += M.T @ pull + prior.scale
        self.factor = cholesky_in_place(matrix)
        last = np.tril(self.factor[D:, D:])
        self.scatter = last @ last.T - prior.scale

    def draw(self, whiten: Floats, rng: np.random.Generator) -> Floats:
        # β_j = B_j + V_j^(−T/2) Z Σ^(T/2). Zeros in the last rows spare a copy of the first block.
        m = len(whiten)
        right = np.zeros((m, len(self.factor)))
        right[:, :-m] = whiten.T @ self.factor[-m:, :-m]
        right[:, :-m] += rng.standard_normal((m, len(self.factor) - m))
        return dtrsm(1.0, self.factor, right.T, lower=True, trans_a=True, overwrite_b=True)[:-m]


class _Dual:
    """The Cholesky factor of K = τI + E_j Ω E_jᵀ, for a component with few rows and C_j = 0."""

    def __init__(self, M: Floats, E: Floats, Y: Floats, tau: float, omega: Floats) -> None:
        self.M, self.root_tau, self.root_omega = M, np.sqrt(tau), np.sqrt(omega)
        self.scaled = E * self.root_omega
        self.offset = Y - E @ M
        if len(E):
            K = dsyrk(1.0, self.scaled.T, trans=True, lower=True)
            K.ravel("F")[:: len(K) + 1] += tau
            self.factor = cholesky_in_place(K)
        white = dtrsm(1.0, self.factor, self.offset, lower=True) if len(E) else self.offset
        self.scatter = white.T @ white

    def draw(self, whiten: Floats, rng: np.random.Generator) -> Floats:
        # Draw β and the noise from their priors, then correct β by Ω E_jᵀ K⁻¹ (what is missed).
        draw = rng.standard_normal(self.M.shape)
        if len(self.offset):
            noise = self.root_tau * rng.standard_normal(self.offset.shape)
            missed = self.offset @ whiten - self.scaled @ draw - noise
            half = dtrsm(1.0, self.factor, missed, lower=True)
            draw += self.scaled.T @ dtrsm(1.0, self.factor, half, lower=True, trans_a=True)
        return self.M @ whiten + self.root_omega[:, None] * draw


def draw_coefficients(
    prior: Hyperparameters,
    data: ComponentGrams,
    assignments: Ints,
    tau: float,
    omega: Floats,
    rng: np.random.Generator,
) -> tuple[Floats, Floats]:
    """Return X with XXᵀ = Σ⁻¹, and the whitened coefficients β_j X, (T, D, m)."""
    components: list[_Primal | _Dual] = []
    for j, M in enumerate(prior.coef_mean):
        members = assignments == j
        if prior.coef_precision is None and np.count_nonzero(members) < DUAL_BELOW * len(omega):
            components.append(_Dual(M, data.E[members], data.Y[members], tau, omega))
        else:
            components.append(_Primal(prior, j, data.gram(j, members), tau, omega))
    scale = prior.scale + sum(component.scatter for component in components)
    whiten = _wishart_root(prior.nu + len(assignments), scale, rng)
    return whiten, np.stack([component.draw(whiten, rng) for component in components])


def _wishart_root(nu: float, scale: Floats, rng: np.random.Generator) -> Floats:
    """X with XXᵀ ~ Wishart(ν, S⁻¹), by Bartlett's decomposition."""
    m = len(scale)
    bartlett = np.tril(rng.standard_normal((m, m)), -1)
    bartlett.flat[:: m + 1] = np.sqrt(rng.chisquare(nu - np.arange(m)))
    return dtrsm(1.0, np.linalg.cholesky(scale), bartlett, lower=True, trans_a=True)

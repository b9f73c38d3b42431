"""Kernel ridge regression on Nyström centres, with leave-group-out residuals in closed form.

The kernel is a Matérn with a length scale for each input, chosen by marginal likelihood.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated, NamedTuple, Self

import numpy as np
from scipy.linalg import cholesky, eigh, solve_triangular
from scipy.linalg.blas import daxpy, dsymm, dsyrk
from scipy.linalg.lapack import dpotrf, dpotri, dpstrf
from scipy.optimize import minimize

from densreg._arrays import slices
from densreg._random import stream
from densreg._typing import Floats, Ints
from densreg.density.folds import LEARNER_FOLDS
from densreg.density.learners.base import Learner, LearnerFit, LearnerPrediction, TrainingSet
from densreg.io.records import as_singles, stored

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


MAX_NYSTROM_CENTRES = 1200
CENTRE_TOLERANCE = 0.003
"""A centre is dropped if the others give its value to within this share of the noise's variance."""
ROWS_FOR_SCALES = 500
ROWS_FOR_EACH_SCALE = 40
"""With fewer, length scales flatter the rows that chose them, and are chosen in folds."""
KERNEL_RIDGES = np.logspace(-7, 2, 19)
MAX_SEPARATE_INPUTS = 100
"""One response cannot tell more length scales than this apart."""
KERNEL_JITTER = 1e-8
KERNEL_BLOCK_ROWS = 256


@stored("KernelRidge")
@dataclass(frozen=True)
class KernelRidge(Learner):
    name = "kernel"

    kernels: list[Matern]
    """One, or one for each fold. Their predictions are averaged; the first gives the spread."""
    centres: Annotated[Floats, "M p"]
    coef: Annotated[Floats, "kernels M m"]
    explained: Annotated[Floats, "M rank"]
    amplitude: Annotated[Floats, "m"]
    """As a Gaussian process, the mean has the variance amplitude · (1 − ‖kᵀ explained‖²)."""

    @classmethod
    def fit(cls, train: TrainingSet, earlier: Sequence[LearnerFit] = ()) -> LearnerFit:
        return LearnerFit(*cls.on_centres(train, (True, False), MAX_NYSTROM_CENTRES))

    @classmethod
    def on_centres(
        cls, train: TrainingSet, smoothness: Sequence[bool], most: int
    ) -> tuple["KernelRidge", LearnerPrediction]:
        """Fit on at most `most` centres, and predict each training row from the others."""
        (n, p), order = train.X.shape, stream(train.seed, "centres").permutation(len(train.X))
        distinct = np.sort(np.unique(train.X[order], axis=0, return_index=True)[1])
        centres = train.X[order[distinct[:most]]]

        def kernel_without(out: np.ndarray) -> tuple[Matern, Floats]:
            chosen = order[~out[order]][-ROWS_FOR_SCALES:]
            noises, identities = (
                [np.diag(1 / train.weights[chosen])],
                train.folds.identities[chosen],
            )
            if len(np.unique(identities)) < len(chosen):
                # Without an effect of its own, a group's would be put down to short length scales.
                noises.append((identities[:, None] == identities).astype(float))
            return Matern.fit(train.X[chosen], train.Y[chosen], noises, smoothness)

        if train.folds.n_identities >= ROWS_FOR_EACH_SCALE * p:
            kernel, noise = kernel_without(np.zeros(n, bool))
            needed = _needed(
                kernel(centres, centres), CENTRE_TOLERANCE * noise[0] / train.weights.max()
            )
            return cls._solve(kernel, centres[needed], train, np.ones(n, bool))
        masks = train.folds.held_out(LEARNER_FOLDS)
        fits = [cls._solve(kernel_without(out)[0], centres, train, ~out) for out in masks]
        first, held_out = fits[0]
        for out, (_, other) in zip(masks, fits, strict=True):
            held_out.mean[out] = other.mean[out]
        kernels = [ridge.kernels[0] for ridge, _ in fits]
        coef = np.concatenate([ridge.coef for ridge, _ in fits])
        return replace(first, kernels=kernels, coef=coef), held_out

    @classmethod
    def _solve(
        cls, kernel: Matern, centres: Floats, train: TrainingSet, judges: np.ndarray
    ) -> tuple[Self, LearnerPrediction]:
        """The residuals of the rows in the mask `judges` choose each response's ridge."""
        X, Y = train.X, train.Y
        basis = _Eigenbasis.of(kernel, centres, train)
        shrink = 1 / (basis.power[:, None] + KERNEL_RIDGES)
        residuals, unexplained = (
            np.empty((*Y.shape, len(KERNEL_RIDGES))),
            np.empty((len(X), len(KERNEL_RIDGES))),
        )

        def leave_out(rows: Ints) -> None:
            psi = (kernel(X[rows.ravel()], centres) @ basis.vectors).reshape(*rows.shape, -1)
            off_centres = 1 - np.einsum("Gik,Gik->Gi", psi, psi)[..., None]
            root = np.sqrt(train.weights[rows])[..., None]
            left, variance = _leave_out(root * psi, root * Y[rows], basis, shrink)
            residuals[rows] = left / root[..., None]
            unexplained[rows] = off_centres + variance / root**2

        for groups in train.folds.by_size():
            n_blocks = min(len(groups), 1 + groups.size // KERNEL_BLOCK_ROWS)
            train.workers.map(leave_out, np.array_split(groups, n_blocks))

        best = np.argmin(np.tensordot(train.weights * judges, residuals**2, 1), axis=1)
        typical = int(np.median(best))
        coef = basis.vectors @ (basis.response * shrink[:, best])
        # Directions that the data hardly pins down explain nothing, and would cost the most time.
        pinned = basis.power * shrink[:, typical]
        explained = np.compress(pinned > 0.01, basis.vectors * np.sqrt(pinned), axis=1)
        left = residuals[:, np.arange(len(best)), best]
        open_share = unexplained[:, [typical]].clip(0, 1)
        amplitude = train.average(left**2 / (open_share + KERNEL_RIDGES[typical]))
        held_out = LearnerPrediction(Y - left, np.sqrt(amplitude * open_share))
        return cls([kernel], centres, coef[None], as_singles(explained), amplitude), held_out

    @property
    def smooth(self) -> bool:
        return sum(kernel.smooth for kernel in self.kernels) > len(self.kernels) / 2

    def predict(self, X: Floats) -> LearnerPrediction:
        total, unexplained = np.zeros((len(X), len(self.amplitude))), np.empty(len(X))
        for block in slices(len(X), KERNEL_BLOCK_ROWS):
            for kernel, coef in zip(self.kernels, self.coef, strict=True):
                terms = kernel(X[block], self.centres)
                total[block] += terms @ coef
                if kernel is self.kernels[0]:
                    known = terms @ self.explained
                    unexplained[block] = 1 - np.einsum("ik,ik->i", known, known)
        spread = np.sqrt(np.outer(np.maximum(unexplained, 0), self.amplitude))
        return LearnerPrediction(total / len(self.kernels), spread)


@stored("SeparateKernels")
@dataclass(frozen=True)
class SeparateKernels(Learner):
    """A smaller kernel ridge for each response, as they need not depend on the same inputs."""

    name = "separate kernels"
    dispensable = True

    ridges: list[KernelRidge]

    @classmethod
    def suits(cls, train: TrainingSet) -> bool:
        return train.Y.shape[1] > 1 and train.X.shape[1] <= MAX_SEPARATE_INPUTS

    @classmethod
    def fit(cls, train: TrainingSet, earlier: Sequence[LearnerFit] = ()) -> LearnerFit:
        shared = [fit.learner.smooth for fit in earlier if isinstance(fit.learner, KernelRidge)]

        def of_one(y: Floats) -> tuple[KernelRidge, Floats]:
            alone = train._replace(Y=y[:, None])
            ridge, held_out = KernelRidge.on_centres(
                alone, shared or (True, False), MAX_NYSTROM_CENTRES // 2
            )
            return replace(ridge, explained=np.empty((len(ridge.centres), 0))), held_out.mean

        ridges, means = zip(*train.workers.map(of_one, train.Y.T), strict=True)
        return LearnerFit(cls(list(ridges)), LearnerPrediction(np.hstack(means)))

    def predict(self, X: Floats) -> LearnerPrediction:
        return LearnerPrediction(np.hstack([ridge.predict(X).mean for ridge in self.ridges]))


class _Eigenbasis(NamedTuple):
    """Features Ψ = K `vectors` that have a unit prior and ΨᵀWΨ = diag(`power`); ΨᵀWY."""

    vectors: Floats
    power: Floats
    response: Floats

    @classmethod
    def of(cls, kernel: Matern, centres: Floats, train: TrainingSet) -> Self:
        X, size, root_weights = train.X, len(centres), np.sqrt(train.weights)
        Y = train.Y * root_weights[:, None]
        root = cholesky(kernel(centres, centres) + KERNEL_JITTER * np.eye(size), lower=True)
        gram, response = np.zeros((size, size)), np.zeros((size, Y.shape[1]))
        for block in slices(len(X), KERNEL_BLOCK_ROWS):
            white = solve_triangular(root, kernel(X[block], centres).T, lower=True)
            white *= root_weights[block]
            gram += white @ white.T
            response += white @ Y[block]
        power, rotation = eigh(gram, driver="evd")
        vectors = solve_triangular(root, rotation, lower=True, trans="T")
        return cls(np.ascontiguousarray(vectors), np.maximum(power, 0), rotation.T @ response)


def _needed(correlations: Floats, tolerance: float) -> Ints:
    """The centres that a pivoted Cholesky takes before all others' variance is within tolerance."""
    _, pivots, rank, _ = dpstrf(correlations.T, min(tolerance, 0.5), lower=True, overwrite_a=True)
    return np.sort(pivots[:rank] - 1)


def _leave_out(psi: Floats, Y: Floats, basis: _Eigenbasis, shrink: Floats) -> tuple[Floats, Floats]:
    """Leave out each of some groups of g rows, whose Ψ and Y are multiplied by √w.

    Ψ is (groups, g, M) and Y (groups, g, m). For each ridge λ, this gives the rows' residuals,
    (groups, g, m, ridges), and the variances of their predictions, (groups, g, ridges).
    """
    n_groups, g, size = psi.shape
    if g > size:  # it is cheaper to solve again, with A = diag(power + λ) − Ψ_GᵀΨ_G
        gram, response = psi.mT @ psi, basis.response - psi.mT @ Y
        residuals, variances = [], []
        for ridge, column in zip(KERNEL_RIDGES, shrink.T, strict=True):
            solved = psi @ np.linalg.inv(np.diag(1 / column) - gram)
            residuals.append(Y - solved @ response)
            variances.append(ridge * np.einsum("Gik,Gik->Gi", solved, psi))
        return np.stack(residuals, axis=-1), np.stack(variances, axis=-1)

    # Without group G its residuals are (I − H)⁻¹ r_G, for H = Ψ_G diag(1/(power + λ)) Ψ_Gᵀ.
    paths = (basis.response[:, :, None] * shrink[:, None]).reshape(size, -1)
    left = Y[..., None] - (psi.reshape(-1, size) @ paths).reshape(*Y.shape, -1)
    if g == 1:
        free = np.maximum(1 - np.square(psi[:, 0]) @ shrink, 1e-12)[:, None]
        return left / free[:, :, None], KERNEL_RIDGES * (1 / free - 1)
    variance = np.empty((n_groups, g, len(KERNEL_RIDGES)))
    for k, column in enumerate(shrink.T):
        inverse = np.linalg.inv((1 + 1e-12) * np.eye(g) - (psi * column) @ psi.mT)
        left[..., k] = inverse @ left[..., k]
        variance[..., k] = KERNEL_RIDGES[k] * (np.linalg.diagonal(inverse) - 1)
    return left, variance

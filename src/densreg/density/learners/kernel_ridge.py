"""Kernel ridge regression on Nyström centres, with leave-group-out residuals in closed form.

The kernel is a smooth Matérn of the inputs plus a rougher one of their ranks, which sees detail
where the rows are dense. Each has a length scale for each input, chosen by marginal likelihood.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, NamedTuple, Self

import numpy as np
from scipy.linalg import cholesky, eigh, solve_triangular
from scipy.linalg.blas import daxpy, dsymm, dsyrk
from scipy.linalg.lapack import dpotrf, dpotri, dpstrf
from scipy.optimize import minimize

from densreg._arrays import slices
from densreg._compiled import compiled
from densreg._random import stream
from densreg._typing import Floats, Ints
from densreg.density.learners.base import Learner, LearnerFit, LearnerPrediction, TrainingSet
from densreg.io.records import as_singles, stored

LENGTH_SCALE_PRIOR = np.array([[1.5, 0], [1, 1]])
"""Centred, an input's log length scales for values and ranks are this times two normal draws."""
MAX_LIKELIHOOD_STEPS = 25
MATERN_TIP = 1e-3
"""Matérn ½ is blunted over this distance, or its cusp would magnify the rounding of a 0."""
RANK_KNOTS = np.linspace(0, 1, 9)
EVEN_KNOT_SHARE = 0.1
"""Quantiles are moved this far towards even spacing, which keeps those of tied values apart."""


@stored("Matern")
@dataclass(frozen=True)
class Matern:
    """A sum of kernels: the first part is of the inputs' values, and any second of their ranks."""

    orders: Annotated[Ints, "parts"]
    """Each is 0, 1 or 2, for Matérn ½, 3/2 or 5/2."""
    shares: Annotated[Floats, "parts"]
    log_scales: Annotated[Floats, "parts p"]
    knots: Annotated[Floats, "knots p"]
    """An input's rank rises by 1 from each to the next."""
    tip: float = MATERN_TIP

    @classmethod
    def fit(
        cls, X: Floats, Y: Floats, noises: Sequence[Floats], rank_order: int
    ) -> tuple[Self, Floats]:
        """The most probable kernel for all of Y's columns.

        Each of `noises` is the covariance of one kind of noise. Their fitted sizes are given too.
        """
        p, orders = X.shape[1], np.array([2, rank_order])
        even = np.linspace(X.min(axis=0) - 1e-3, X.max(axis=0), len(RANK_KNOTS))
        knots = (1 - EVEN_KNOT_SHARE) * np.quantile(X, RANK_KNOTS, axis=0) + EVEN_KNOT_SHARE * even
        usual = np.log(np.sqrt(p) * np.array([1.5, 5])).repeat(p)
        found = minimize(
            neg_log_posterior,
            np.concatenate([usual, [-1.5], np.full(len(noises), -3.0)]),
            args=(orders, _points(np.ascontiguousarray(X), knots, np.ones((2, p))), Y, noises),
            jac=True,
            method="L-BFGS-B",
            # With every bound finite, the first step would be as short as the gradient.
            bounds=[(-4, 9)] * (2 * p) + [(None, 8)] + [(-14, 8)] * len(noises),
            options={"maxfun": MAX_LIKELIHOOD_STEPS, "ftol": 2e-5},
        ).x
        sizes = np.append(1, np.exp(found[2 * p :]))
        sizes /= sizes[:2].sum()
        return cls(orders, sizes[:2], found[: 2 * p].reshape(2, p), knots), sizes[2:]

    def points(self, X: Floats) -> Floats:
        """Where the rows lie for each part, in its length scales, (parts, n, p)."""
        return _points(np.ascontiguousarray(X), self.knots, np.exp(self.log_scales))

    def __call__(self, A: Floats, B: Floats) -> Floats:
        """The correlations between two sets of `points`."""
        total = np.zeros((A.shape[1], B.shape[1]))
        for k, order in enumerate(self.orders.tolist()):
            _add_part(total, A[k], B[k], order, self.shares[k], self.tip)
        return total


@compiled(error_model="numpy", boundscheck=True)
def _points(X: Floats, knots: Floats, scales: Floats) -> Floats:
    """The values, and their ranks: piecewise linear between the knots, and continued past them."""
    points = np.empty((len(scales), len(X), X.shape[1]))
    for i in range(len(X)):
        for k in range(X.shape[1]):
            below = 0
            for knot in range(1, len(knots) - 1):
                below += X[i, k] > knots[knot, k]
            rank = below + (X[i, k] - knots[below, k]) / (knots[below + 1, k] - knots[below, k])
            for part in range(len(scales)):
                points[part, i, k] = (rank if part else X[i, k]) / scales[part, k]
    return points


def _add_part(
    total: Floats, A: Floats, B: Floats, order: int, share: float, tip: float
) -> tuple[Floats, Floats]:
    """Add share · k(r), and give r and exp(−r). The scales absorb the usual factors √3 and √5."""
    # Fresh memory would cost more than the arithmetic, so all is done in place.
    both = np.empty((2, *total.shape))
    r, decay = np.matmul(A, B.T, out=both[0]), both[1]
    _distances(r, A, B, 0.0 if order else tip, decay)
    _add_matern(total, share, order, r, np.exp(decay, out=decay))
    return r, decay


@compiled()
def _distances(r: Floats, A: Floats, B: Floats, tip: float, exponent: Floats) -> None:
    """Turn the inner products of two sets of points into their distances."""
    right = np.zeros(len(B))
    for j in range(len(B)):
        for k in range(B.shape[1]):
            right[j] += B[j, k] ** 2
    for i in range(len(A)):
        left = tip**2
        for k in range(A.shape[1]):
            left += A[i, k] ** 2
        for j in range(len(B)):
            r[i, j] = np.sqrt(abs(left - 2 * r[i, j] + right[j]))
            exponent[i, j] = tip - r[i, j]


@compiled()
def _add_matern(total: Floats, share: float, order: int, r: Floats, decay: Floats) -> None:
    # k = (1 + r + r²/3) exp(−r), up to the order's power of r
    linear, square = share * (order > 0), share * (order > 1) / 3
    for i in range(r.shape[0]):
        for j in range(r.shape[1]):
            total[i, j] += (share + r[i, j] * (linear + r[i, j] * square)) * decay[i, j]


def neg_log_posterior(
    theta: Floats, orders: Ints, inputs: Floats, Y: Floats, noises: Sequence[Floats]
) -> tuple[float, Floats]:
    """For each value of Y, with its gradient. `inputs` holds the values and the ranks, (2, n, p).

    theta has their log length scales, and the log sizes of the ranks' kernel and of the noises.
    """
    (n, m), p = Y.shape, inputs.shape[2]
    log_scales, sizes = theta[: 2 * p].reshape(2, p), np.exp(theta[2 * p :])
    Z = inputs / np.exp(log_scales)[:, None]
    A, of_ranks = np.zeros((2, n, n))
    parts = [
        _add_part(K, z, z, order, 1.0, MATERN_TIP)
        for K, z, order in zip((A, of_ranks), Z, orders, strict=True)
    ]
    terms = [of_ranks, *noises]
    for size, term in zip(sizes, terms, strict=True):
        daxpy(term.ravel(), A.ravel(), a=size)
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
    by_size, by_scale = sizes * [np.vdot(G, term) for term in terms], np.empty((2, p))
    for k, (z, order, (r, H)) in enumerate(zip(Z, orders, parts, strict=True)):
        # ∂K_ij/∂log ℓ = −k′(r)/r · (z_i − z_j)², and −k′(r)/r is exp(−r) times 1/r, 1 or (1 + r)/3
        H *= G
        if order == 0:
            H /= r
        elif order == 2:
            H *= np.add(r, 1, out=r)
        sums = (H.sum(axis=0) + H.sum(axis=1)) @ z**2 - 2 * np.einsum("ik,ik->k", z, H @ z)
        by_scale[k] = sums * (sizes[0] if k else 1) / (3 if order == 2 else 1)

    whiten = np.linalg.inv(LENGTH_SCALE_PRIOR)
    deviation = whiten @ (log_scales - log_scales.mean(axis=1, keepdims=True))
    value = n / 2 * np.log(fit).sum() + m * half_log_det + np.sum(deviation**2) / 2
    return value / Y.size, np.append(by_scale + whiten.T @ deviation, by_size) / Y.size


MAX_NYSTROM_CENTRES = 1200
CENTRE_TOLERANCE = 0.01
"""A centre is dropped if the others give its value to within this share of the noise's variance."""
ROWS_FOR_SCALES = 500
ROWS_FOR_EACH_SCALE = 40
"""With fewer, length scales flatter the rows that chose them, and are chosen in folds."""
KERNEL_FOLDS = 4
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
        return LearnerFit(*cls.on_centres(train, MAX_NYSTROM_CENTRES))

    @classmethod
    def on_centres(
        cls, train: TrainingSet, most: int, rank_order: int = 1
    ) -> tuple["KernelRidge", LearnerPrediction]:
        """Fit on at most `most` centres, and predict each training row from the others."""
        (n, p), order = train.X.shape, stream(train.seed, "centres").permutation(len(train.X))
        distinct = np.sort(np.unique(train.X[order], axis=0, return_index=True)[1])
        centres = train.X[order[distinct[:most]]]

        def kernel_without(out: np.ndarray, fold: int = 0) -> tuple[Matern, Floats]:
            # The folds' kernels differ in their rows and their roughness, so that their errors do.
            turned = np.roll(order, fold * n // KERNEL_FOLDS)
            chosen = turned[~out[turned]][-ROWS_FOR_SCALES:]
            noises, identities = (
                [np.diag(1 / train.weights[chosen])],
                train.folds.identities[chosen],
            )
            if len(np.unique(identities)) < len(chosen):
                # Without an effect of its own, a group's would be put down to short length scales.
                noises.append((identities[:, None] == identities).astype(float))
            return Matern.fit(train.X[chosen], train.Y[chosen], noises, rank_order - fold % 2)

        if train.folds.n_identities >= ROWS_FOR_EACH_SCALE * p:
            kernel, noise = kernel_without(np.zeros(n, bool))
            at, tolerance = kernel.points(centres), CENTRE_TOLERANCE * noise[0]
            needed = _needed(kernel(at, at), tolerance / train.weights.max())
            return cls._solve(kernel, centres[needed], train, np.ones(n, bool))
        masks = train.folds.held_out(KERNEL_FOLDS)
        fits = [
            cls._solve(kernel_without(out, k)[0], centres, train, ~out)
            for k, out in enumerate(masks)
        ]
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
        X, Y, at = train.X, train.Y, kernel.points(centres)
        basis = _Eigenbasis.of(kernel, at, train)
        shrink = 1 / (basis.power[:, None] + KERNEL_RIDGES)
        residuals, unexplained = (
            np.empty((*Y.shape, len(KERNEL_RIDGES))),
            np.empty((len(X), len(KERNEL_RIDGES))),
        )

        def leave_out(rows: Ints) -> None:
            terms = kernel(kernel.points(X[rows.ravel()]), at)
            psi = (terms @ basis.vectors).reshape(*rows.shape, -1)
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
        explained = np.compress(pinned > 0.1, basis.vectors * np.sqrt(pinned), axis=1)
        left = residuals[:, np.arange(len(best)), best]
        open_share = unexplained[:, [typical]].clip(0, 1)
        amplitude = train.average(left**2 / (open_share + KERNEL_RIDGES[typical]))
        held_out = LearnerPrediction(Y - left, np.sqrt(amplitude * open_share))
        return cls([kernel], centres, coef[None], as_singles(explained), amplitude), held_out

    @cached_property
    def _centre_points(self) -> list[Floats]:
        return [kernel.points(self.centres) for kernel in self.kernels]

    def predict(self, X: Floats) -> LearnerPrediction:
        total, unexplained = np.zeros((len(X), len(self.amplitude))), np.empty(len(X))
        for block in slices(len(X), KERNEL_BLOCK_ROWS):
            for kernel, at, coef in zip(self.kernels, self._centre_points, self.coef, strict=True):
                terms = kernel(kernel.points(X[block]), at)
                total[block] += terms @ coef
                if kernel is self.kernels[0]:
                    known = terms @ self.explained
                    unexplained[block] = 1 - np.vecdot(known, known)
        spread = np.sqrt(np.maximum(unexplained, 0)[:, None] * self.amplitude)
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
        def of_one(y: Floats) -> tuple[KernelRidge, Floats]:
            alone = train._replace(Y=y[:, None])
            # Fewer centres can carry only a smoother kernel.
            ridge, held_out = KernelRidge.on_centres(alone, MAX_NYSTROM_CENTRES // 2, rank_order=2)
            return replace(ridge, explained=np.empty((len(ridge.centres), 0))), held_out.mean

        ridges, means = zip(*train.workers.map(of_one, train.Y.T), strict=True)
        return LearnerFit(cls(list(ridges)), LearnerPrediction(np.hstack(means)))

    def predict(self, X: Floats) -> LearnerPrediction:
        return LearnerPrediction(np.concatenate([each.predict(X).mean for each in self.ridges], 1))


class _Eigenbasis(NamedTuple):
    """Features Ψ = K `vectors` that have a unit prior and ΨᵀWΨ = diag(`power`); ΨᵀWY."""

    vectors: Floats
    power: Floats
    response: Floats

    @classmethod
    def of(cls, kernel: Matern, at: Floats, train: TrainingSet) -> Self:
        """`at` holds the centres' `points`."""
        X, size, root_weights = train.X, at.shape[1], np.sqrt(train.weights)
        Y = train.Y * root_weights[:, None]
        root = cholesky(kernel(at, at) + KERNEL_JITTER * np.eye(size), lower=True)
        gram, response = np.zeros((size, size)), np.zeros((size, Y.shape[1]))
        for block in slices(len(X), KERNEL_BLOCK_ROWS):
            terms = kernel(kernel.points(X[block]), at).T
            white = solve_triangular(root, terms, lower=True, overwrite_b=True, check_finite=False)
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

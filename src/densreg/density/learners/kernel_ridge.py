"""Kernel ridge regression on Nyström centres, with leave-one-out residuals in closed form."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated, NamedTuple, Self

import numpy as np
from scipy.linalg import cholesky, eigh, solve_triangular

from densreg._random import stream
from densreg._typing import Floats
from densreg.density.learners.base import Guess, Rows
from densreg.density.learners.matern import Matern

MOST_CENTRES = 1200
ROWS_FOR_SCALES = 500
ROWS_FOR_EACH_SCALE = 40
"""With fewer, length scales flatter the rows that chose them, and are chosen in folds."""
N_FOLDS = 5
RIDGES = np.logspace(-7, 2, 19)
JITTER = 1e-8
BLOCK_ROWS = 1000


@dataclass(frozen=True)
class KernelRidge:
    kernels: list[Matern]
    """One, or one for each fold. Their predictions are averaged; the first gives the spread."""
    centres: Annotated[Floats, "M p"]
    coef: Annotated[Floats, "kernels M m"]
    explained: Annotated[Floats, "M rank"]
    amplitude: Annotated[Floats, "m"]
    """As a Gaussian process, the mean has the variance amplitude · (1 − ‖kᵀ explained‖²)."""

    @classmethod
    def learn(
        cls, rows: Rows, smoothness: Sequence[bool] = (True, False), most: int = MOST_CENTRES
    ) -> tuple["KernelRidge", Guess]:
        """Also returns each training row's guess from the others."""
        (n, p), order = rows.X.shape, stream(rows.seed, "centres").permutation(len(rows.X))
        distinct = np.sort(np.unique(rows.X[order], axis=0, return_index=True)[1])
        centres = rows.X[order[distinct[:most]]]

        def without(out: np.ndarray) -> tuple["KernelRidge", Guess]:
            chosen = order[~out[order]][-ROWS_FOR_SCALES:]
            kernel = Matern.fit(rows.X[chosen], rows.Y[chosen], smoothness)
            return cls._solve(kernel, centres, rows, ~out)

        if n >= ROWS_FOR_EACH_SCALE * p:
            return without(np.zeros(n, dtype=bool))
        masks = rows.held_out(N_FOLDS)
        first, guess = without(masks[0])
        kernels, coefs = first.kernels, [first.coef]
        for out in masks[1:]:
            ridge, other = without(out)
            guess.mean[out] = other.mean[out]
            kernels, coefs = kernels + ridge.kernels, [*coefs, ridge.coef]
        return replace(first, kernels=kernels, coef=np.concatenate(coefs)), guess

    @classmethod
    def _solve(
        cls, kernel: Matern, centres: Floats, rows: Rows, judges: np.ndarray
    ) -> tuple[Self, Guess]:
        """The residuals of the rows in the mask `judges` choose each response's ridge."""
        X, Y = rows.X, rows.Y
        basis = _Basis.of(kernel, centres, X, Y)
        shrink = 1 / (basis.power[:, None] + RIDGES)
        paths = (basis.response[:, :, None] * shrink[:, None]).reshape(len(centres), -1)
        residuals, doubt = np.empty((*Y.shape, len(RIDGES))), np.empty((len(X), len(RIDGES)))
        for block in _blocks(len(X)):
            # Without row i, its residual is r_i / (1 − h_i), h_i = Σ_k ψ_ik² / (s_k + ridge).
            psi = kernel(X[block], centres) @ basis.vectors
            fitted = (psi @ paths).reshape(len(psi), Y.shape[1], -1)
            free = np.maximum(1 - np.square(psi, out=psi) @ shrink, 1e-12)
            residuals[block] = (Y[block, :, None] - fitted) / free[:, None]
            doubt[block] = 1 - psi.sum(axis=1)[:, None] + RIDGES * (1 - free) / free

        best = np.argmin(np.mean(residuals[judges] ** 2, axis=0), axis=1)
        typical = int(np.median(best))
        coef = basis.vectors @ (basis.response * shrink[:, best])
        # Directions that the data hardly pins down explain nothing, and would cost the most time.
        pinned = basis.power * shrink[:, typical]
        explained = np.compress(pinned > 0.01, basis.vectors * np.sqrt(pinned), axis=1)
        left, open_share = residuals[:, np.arange(len(best)), best], doubt[:, [typical]].clip(0, 1)
        amplitude = np.mean(left**2 / (open_share + RIDGES[typical]), axis=0)
        guess = Guess(Y - left, np.sqrt(amplitude * open_share))
        return cls([kernel], centres, coef[None], explained, amplitude), guess

    @property
    def smooth(self) -> bool:
        return sum(kernel.smooth for kernel in self.kernels) > len(self.kernels) / 2

    def predict(self, X: Floats) -> Guess:
        total, doubt = np.zeros((len(X), len(self.amplitude))), np.empty(len(X))
        for block in _blocks(len(X)):
            for kernel, coef in zip(self.kernels, self.coef, strict=True):
                terms = kernel(X[block], self.centres)
                total[block] += terms @ coef
                if kernel is self.kernels[0]:
                    known = terms @ self.explained
                    doubt[block] = 1 - np.einsum("ik,ik->i", known, known)
        spread = np.sqrt(np.outer(np.maximum(doubt, 0), self.amplitude))
        return Guess(total / len(self.kernels), spread)


@dataclass(frozen=True)
class SeparateKernels:
    """A smaller kernel ridge for each response, as they need not depend on the same inputs."""

    ridges: list[KernelRidge]

    @classmethod
    def learn(cls, rows: Rows, smooth: bool) -> tuple[Self, Guess]:
        ridges, held_out = [], []
        for y in rows.Y.T:
            alone = rows._replace(Y=y[:, None])
            ridge, guess = KernelRidge.learn(alone, [smooth], MOST_CENTRES // 2)
            ridges.append(replace(ridge, explained=np.empty((len(ridge.centres), 0))))
            held_out.append(guess.mean)
        return cls(ridges), Guess(np.hstack(held_out))

    def predict(self, X: Floats) -> Guess:
        return Guess(np.hstack([ridge.predict(X).mean for ridge in self.ridges]))


class _Basis(NamedTuple):
    """Features Ψ = K `vectors` that have a unit prior and ΨᵀΨ = diag(`power`); ΨᵀY."""

    vectors: Floats
    power: Floats
    response: Floats

    @classmethod
    def of(cls, kernel: Matern, centres: Floats, X: Floats, Y: Floats) -> Self:
        size = len(centres)
        root = cholesky(kernel(centres, centres) + JITTER * np.eye(size), lower=True)
        gram, response = np.zeros((size, size)), np.zeros((size, Y.shape[1]))
        for block in _blocks(len(X)):
            white = solve_triangular(root, kernel(X[block], centres).T, lower=True)
            gram += white @ white.T
            response += white @ Y[block]
        power, rotation = eigh(gram, driver="evd")
        vectors = solve_triangular(root, rotation, lower=True, trans="T")
        return cls(np.ascontiguousarray(vectors), np.maximum(power, 0), rotation.T @ response)


def _blocks(n_rows: int) -> list[slice]:
    return [slice(start, start + BLOCK_ROWS) for start in range(0, n_rows, BLOCK_ROWS)]

"""The matrix-variate Dirichlet process mixture: its prior, posteriors and shared updates.

With n rows, m responses, T components and a basis vector e of D terms:

    y | δ = j ~ N(β_jᵀe, τΣ)        β_j | Σ, ω ~ MatrixNormal(M_j, (Ω⁻¹ + C_j)⁻¹, Σ)
    ω_k ~ IG(a_ω, b_ω)              Σ ~ IW(ν₀, S₀)              τ ~ IG(a_τ, b_τ)

Throughout this package E is (n, D) and holds the basis vectors, and Y is (n, m).
"""

from dataclasses import dataclass, fields
from typing import Annotated, Any, TypeAlias

import numpy as np
from scipy.linalg.lapack import dpotrf
from scipy.spatial.distance import pdist
from scipy.special import gammaln

from densreg._random import stream
from densreg._typing import Floats, Ints
from densreg.io.records import stored

NumberOrArray: TypeAlias = Any
"""A number or an array."""


@stored("Prior")
@dataclass(frozen=True, eq=False, kw_only=True)
class Prior:
    """The prior of `MDPRegressor`. The defaults are the paper's, for standardised responses.

    With m responses, T components and D basis terms, the first of which is the constant:

    Parameters
    ----------
    a_tau, b_tau : float
        τ ~ InverseGamma(a_tau, b_tau) multiplies the noise *variance*. A larger `b_tau` or a
        smaller `a_tau` expects more noise beside the signal.
    a_omega, b_omega : float or array of shape (D,)
        ω_k ~ InverseGamma(a_omega, b_omega) is the *variance* of basis term k's coefficients. A
        larger `a_omega` or a smaller `b_omega` shrinks them more.
    nu : float, default m + 1
        Degrees of freedom of Σ ~ InverseWishart(nu, scale). More of them make Σ smaller and surer,
        which τ largely makes up for.
    scale : float or array of shape (m, m), default I + 11ᵀ/m
        On the scale of a *covariance*: larger values widen the predictions. A number multiplies I.
    coef_mean : float or array of shape (D, m) or (T, D, m)
        The paper's M_j, towards which coefficients are shrunk.
    coef_precision : float or array of shape (D, D) or (T, D, D)
        The paper's C_j, a *precision* added to 1/ω: larger values shrink more. A number
        multiplies I.
    a_alpha, b_alpha : float
        α ~ Gamma(a_alpha, rate b_alpha), where the Gibbs sampler samples it.
    """

    a_tau: float = 5.0
    b_tau: float = 0.5
    a_omega: NumberOrArray = 20.0
    b_omega: NumberOrArray = 0.5
    nu: float | None = None
    scale: NumberOrArray = None
    coef_mean: NumberOrArray = 0.0
    coef_precision: NumberOrArray = 0.0
    a_alpha: float = 1.0
    b_alpha: float = 0.1

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Prior) and all(
            np.array_equal(getattr(self, f.name), getattr(other, f.name)) for f in fields(self)
        )


@stored("Hyperparameters")
@dataclass(frozen=True)
class Hyperparameters:
    """A prior with every size and default settled."""

    alpha: float
    a_alpha: float
    b_alpha: float
    a_tau: float
    b_tau: float
    a_omega: Annotated[Floats, "D"]
    b_omega: Annotated[Floats, "D"]
    nu: float
    scale: Annotated[Floats, "m m"]
    coef_mean: Annotated[Floats, "T D m"]
    coef_precision: Annotated[Floats, "T D D"] | None
    """None stands for C_j = 0, which the algorithms exploit."""


def resolve_prior(prior: Prior, alpha: float, shape: tuple[int, int, int]) -> Hyperparameters:
    """Fill in the defaults for T components, D terms and m responses, and check every value."""
    n_components, n_terms, m = shape
    nu = m + 1.0 if prior.nu is None else float(_array(prior, "nu", ()))
    if nu <= m - 1:
        raise ValueError(f"The prior's nu must exceed {m - 1} with {m} responses, not {nu}.")
    scale = np.eye(m) + 1 / m if prior.scale is None else _matrix(prior, "scale", (m, m))
    if np.linalg.eigvalsh(scale).min() <= 0:
        raise ValueError("The prior's scale must be positive definite.")
    precision = None
    if np.any(prior.coef_precision):
        precision = _matrix(prior, "coef_precision", (n_components, n_terms, n_terms))
        if np.linalg.eigvalsh(precision).min() < -1e-12 * np.abs(precision).max():
            raise ValueError("The prior's coef_precision must be positive semidefinite.")
    return Hyperparameters(
        alpha=float(alpha),
        a_alpha=float(_positive(prior, "a_alpha", ())),
        b_alpha=float(_positive(prior, "b_alpha", ())),
        a_tau=float(_positive(prior, "a_tau", ())),
        b_tau=float(_positive(prior, "b_tau", ())),
        a_omega=_positive(prior, "a_omega", (n_terms,)),
        b_omega=_positive(prior, "b_omega", (n_terms,)),
        nu=nu,
        scale=scale,
        coef_mean=_array(prior, "coef_mean", shape),
        coef_precision=precision,
    )


def _array(prior: Prior, name: str, shape: tuple[int, ...]) -> Floats:
    value = getattr(prior, name)
    if np.asarray(value).dtype.kind not in "iuf" or not np.isfinite(value).all():
        raise ValueError(f"The prior's {name} must hold finite numbers, not {value!r}.")
    if np.shape(value) not in ((), shape, shape[-2:]):
        wanted = f"a number or have shape {shape}" if shape else "a number"
        raise ValueError(f"The prior's {name} must be {wanted}, not of shape {np.shape(value)}.")
    return np.array(np.broadcast_to(value, shape), dtype=float, order="C")


def _positive(prior: Prior, name: str, shape: tuple[int, ...]) -> Floats:
    value = _array(prior, name, shape)
    if value.min() <= 0:
        raise ValueError(f"The prior's {name} must be positive, not {value.min()}.")
    return value


def _matrix(prior: Prior, name: str, shape: tuple[int, ...]) -> Floats:
    value = _array(prior, name, shape)
    if np.ndim(getattr(prior, name)) == 0:
        return value * np.eye(shape[-1])
    if not np.allclose(value, value.swapaxes(-1, -2), atol=1e-10 * np.abs(value).max()):
        raise ValueError(f"The prior's {name} must be symmetric.")
    return (value + value.swapaxes(-1, -2)) / 2


@stored("SharedMatrices")
@dataclass(frozen=True)
class SharedMatrices:
    """A matrix for each component, kept once for each group of equal components."""

    distinct: Annotated[Floats, "G D D"]
    groups: Annotated[Ints, "T"]

    def __post_init__(self) -> None:
        if set(self.groups.tolist()) != set(range(len(self.distinct))):
            raise ValueError("the components' groups do not match their matrices")


@stored("Posterior")
@dataclass(frozen=True)
class Posterior:
    """q(β_j | Σ) = MatrixNormal(B_j, P_j, Σ), q(Σ) = IW(ν, S), q(τ) = IG(a, b), and the n_j."""

    coef: Annotated[Floats, "T D m"]
    coef_cov: Annotated[Floats, "T D D"] | SharedMatrices
    nu: float
    scale: Annotated[Floats, "m m"]
    a_tau: float
    b_tau: float
    counts: Annotated[Floats, "T"]
    n_rows: int
    lower_bound: float

    def __post_init__(self) -> None:
        cov, (T, D, _) = self.coef_cov, self.coef.shape
        if isinstance(cov, SharedMatrices) and (len(cov.groups), cov.distinct.shape[1]) != (T, D):
            raise ValueError("the coefficients and their covariances differ in size")

    @property
    def shared_cov(self) -> SharedMatrices:
        """The P_j, in whichever form they are kept."""
        if isinstance(self.coef_cov, SharedMatrices):
            return self.coef_cov
        return SharedMatrices(self.coef_cov, np.arange(len(self.coef_cov)))


@stored("Draws")
@dataclass(frozen=True)
class Draws:
    """The posterior as the Gibbs sampler gives it."""

    coef: Annotated[Floats, "draws T D m"]
    noise_cov: Annotated[Floats, "draws m m"]  # τΣ
    weights: Annotated[Floats, "draws T"]  # (n_j + α/T)/(n + α)
    counts: Annotated[Floats, "draws T"]

    def __post_init__(self) -> None:
        # With the terms last in memory, one matrix product predicts from all draws.
        object.__setattr__(self, "coef", np.ascontiguousarray(self.coef.mT).mT)


def cholesky_in_place(matrix: Floats) -> Floats:
    """The lower factor of a Fortran-ordered matrix; the upper triangle is not read or changed."""
    factor, failed = dpotrf(matrix, lower=True, overwrite_a=True, clean=False)
    if failed:
        raise np.linalg.LinAlgError("A precision matrix is not positive definite.")
    return factor


def component_means(E: Floats, coef: Floats) -> Floats:
    """B_jᵀe_i, (n, T, m), by one matrix product."""
    n_components, n_terms, m = coef.shape
    return (E @ coef.swapaxes(0, 1).reshape(n_terms, -1)).reshape(len(E), n_components, m)


def tau_posterior(prior: Hyperparameters, n_values: int, distance: float) -> tuple[float, float]:
    """a = a_τ + nm/2 and b = b_τ + ½ Σ_i d_i."""
    return prior.a_tau + n_values / 2, prior.b_tau + distance / 2


def omega_posterior(prior: Hyperparameters, squares: Floats) -> tuple[Floats, Floats]:
    """â_k = a_ω + mT/2 and b̂_k = b_ω + s_k/2."""
    n_components, _, m = prior.coef_mean.shape
    return prior.a_omega + m * n_components / 2, prior.b_omega + squares / 2


def urn_log_evidence(counts: Floats, alpha: float) -> float:
    """The log of Γ(α)/Γ(α + n) Π_j Γ(n_j + α/T)/Γ(α/T): an assignment's chance in the urn."""
    share = alpha / len(counts)
    by_component = gammaln(counts + share) - gammaln(share)
    return float(gammaln(alpha) - gammaln(alpha + counts.sum()) + by_component.sum())


def urn_weights(counts: Floats, alpha: float) -> Floats:
    return (counts + alpha / len(counts)) / (counts.sum() + alpha)


ROWS_FOR_KAPPA2 = 5000


def centres_and_kappa2(rows: Floats, n_basis: int, seed: int) -> tuple[Floats, float]:
    order = stream(seed, "basis").permutation(len(rows))
    distances = pdist(rows[order[:ROWS_FOR_KAPPA2]])
    return rows[order[:n_basis]], float(distances.mean()) if distances.any() else 1.0

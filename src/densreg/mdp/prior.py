"""The prior as a user states it, and its checks."""

from dataclasses import dataclass, fields
from typing import Any, TypeAlias

import numpy as np

from densreg._typing import Floats
from densreg.io.records import stored
from densreg.mdp.inference.model import Hyperparameters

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

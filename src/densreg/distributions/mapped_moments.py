"""The moments of responses that are maps of a mixture's."""

from typing import NamedTuple

import numpy as np

from densreg._typing import Floats
from densreg.distributions.exp_moments import exp_moments
from densreg.distributions.maps import MAX_LOG, Exponential, Map, Warp
from densreg.distributions.mixture import Mixture
from densreg.distributions.points import Shells
from densreg.distributions.warp_moments import MAX_SCALES_FOR_MOMENTS, warp_moments

LOG_CENTRAL_MASS = 0.999
"""A Student t on the log scale has no mean, so such a response's moments are of this much of it."""
MAX_LOG_MOMENT = 350.0
"""Moments stop growing here, at about 1e152, so that a variance is finite."""


class ResponseMoments(NamedTuple):
    """One response's, (n,) each."""

    mean: Floats
    std: Floats
    low: Floats
    high: Floats
    """In a covariance, the values whose latent ones lie outside these count as the mean."""


def moments(inner: Mixture, maps: list[Map]) -> dict[int, ResponseMoments]:
    """Those of each response whose map is not the identity."""
    return {
        t: _of_one(inner._select([t]), each) for t, each in enumerate(maps) if not each.is_identity
    }


def _of_one(latent: Mixture, mapping: Map) -> ResponseMoments:
    if isinstance(mapping, Exponential):
        low, high = latent._central_box(np.full(len(latent), 1 - LOG_CENTRAL_MASS)).swapaxes(0, 1)
        parameters = latent._weights, latent.loc, latent._marginal_scale, latent.df
        shortfall, variance = exp_moments(*parameters, low, high)
        mean, std = _times_exp(1 + shortfall, high), _times_exp(np.sqrt(variance), high)
        return ResponseMoments(mean[:, 0], std[:, 0], low[:, 0], high[:, 0])
    assert isinstance(mapping, Warp)
    mean, variance = warp_moments(latent, mapping)
    reach = MAX_SCALES_FOR_MOMENTS * latent._marginal_scale
    low, high = np.min(latent.loc - reach, axis=(1, 2)), np.max(latent.loc + reach, axis=(1, 2))
    return ResponseMoments(mean, np.sqrt(variance), low, high)


def covariance(inner: Mixture, maps: list[Map]) -> Floats:
    """Exact variances, and covariances of plain responses. The rest come from fixed points."""
    found = moments(inner, maps)
    std = np.column_stack([each.std for each in found.values()])
    if len(maps) == 1:
        return std[..., None] ** 2
    cov, mean, shells = inner._cov(), inner._mean(), Shells(inner.shape, inner.df)
    for i in range(len(inner)):
        x, weights, _ = shells.points(inner.log_weights[i], inner.loc[i], inner.spread[i])
        offset = x - mean[i, :, None]
        for t, each in found.items():
            counted = (each.low[i] < x[t]) & (x[t] < each.high[i])
            values = maps[t].values(np.clip(x[t], each.low[i], each.high[i])) - each.mean[i]
            offset[t] = counted * values / max(np.abs(values).max(), 1e-300)
        cov[i] = _calibrated((offset * weights) @ offset.T, cov[i], list(found), std[i])
    return cov


def _times_exp(factor: Floats, exponent: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return np.exp(np.clip(np.log(np.maximum(factor, 0)) + exponent, -MAX_LOG, MAX_LOG_MOMENT))


def _calibrated(sample: Floats, exact: Floats, mapped: list[int], std: Floats) -> Floats:
    """A sample Aᵀ, which stays positive semi-definite, for the A that gives it what is known.

    That is `std` for the mapped responses, and `exact` among the others.
    """
    others = [t for t in range(len(sample)) if t not in mapped]
    plain = np.ix_(others, others)
    sample_std = np.sqrt(np.diag(sample))
    sample_std[sample_std == 0] = 1
    correlation = sample / np.outer(sample_std, sample_std)
    np.fill_diagonal(correlation, 1)
    A = np.diag(sample_std)
    A[mapped, mapped] = std
    if others and np.isfinite(exact).all():
        exact_std = np.sqrt(np.diag(exact[plain]))
        root = _power(exact[plain] / np.outer(exact_std, exact_std), 0.5)
        A[plain] = exact_std[:, None] * root @ _power(correlation[plain], -0.5)
    cov = A @ correlation @ A.T
    cov[plain] = exact[plain]
    return (cov + cov.T) / 2


def _power(correlation: Floats, exponent: float) -> Floats:
    values, vectors = np.linalg.eigh(correlation)
    return vectors * np.maximum(values, 1e-15) ** exponent @ vectors.T

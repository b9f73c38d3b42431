"""The mean and variance of a warped mixture of univariate t."""

import numpy as np
from scipy.special import expit

from densreg._typing import Floats
from densreg.distributions.boxes import mirrored
from densreg.distributions.inversion import student_between
from densreg.distributions.maps import Warp
from densreg.distributions.mixture import Mixture
from densreg.distributions.student import student_logpdf

LEGENDRE_NODES, LEGENDRE_WEIGHTS = np.polynomial.legendre.leggauss(20)
SUMMED_COUNTS = 12
"""Up to here a count's probabilities are summed. Past it, its rounding hardly matters."""
MIN_SHARE_FOR_MOMENTS = 1e-4
"""A component's share of its row's mass between the atoms."""
MAX_SCALES_FOR_MOMENTS = 60.0
"""In a component's scales. The square of a heavy t has no variance, so its tail ends here."""


def warp_moments(mixture: Mixture, warp: Warp) -> tuple[Floats, Floats]:
    """The mean and the variance, (n,) each, for a mixture over one response."""
    edges = np.array([-np.inf if warp.low is None else warp.knots[0]])
    atoms = np.array([warp.low or 0.0])
    if warp.whole:
        atoms = np.arange(SUMMED_COUNTS, dtype=float)
        edges = warp.latent(atoms)
    top = np.inf if warp.high is None else warp.knots[-1]

    n, weights = len(mixture), mixture._weights
    loc, scale = mixture.loc[..., 0], mixture._marginal_scale[..., 0]
    below = expit([mixture._log_odds(np.full((n, 1), edge))[:, 0] for edge in (*edges, top)])
    masses = np.vstack([np.diff(below[:-1], axis=0, prepend=0), 1 - below[-1]]).T
    masses[:, -1] *= warp.high is not None
    masses[:, 0] *= warp.low is not None
    atoms = np.append(atoms, warp.high or 0.0)

    low, high = (edges[-1] - loc) / scale, (top - loc) / scale
    _, near, far = mirrored(low, high)
    between = weights * student_between(near, far, mixture.df, np.arange(len(mixture.df)))[1]
    row, component = np.nonzero(
        between > np.maximum(MIN_SHARE_FOR_MOMENTS * between.sum(axis=1), 1e-14)[:, None]
    )
    t, shares = _nodes(low[row, component], high[row, component], mixture.df[component])
    values = warp.unrounded(loc[row, component, None] + scale[row, component, None] * t)
    shares *= between[row, component, None]

    def expected(at_atoms: Floats, at_nodes: Floats | float) -> Floats:
        return np.sum(masses * at_atoms, axis=1) + np.bincount(row, np.sum(shares * at_nodes, 1), n)

    total = expected(np.ones(1), 1)
    mean = expected(atoms, values) / total
    return mean, expected((atoms - mean[:, None]) ** 2, (values - mean[row, None]) ** 2) / total


def _nodes(low: Floats, high: Floats, df: Floats) -> tuple[Floats, Floats]:
    """Gauss–Legendre nodes of each t within its limits, even in arcsinh t, and their shares."""
    nearest = np.clip(0, low, high).clip(-1e100, 1e100)
    # The density has fallen by e¹⁶ from its greatest within the limits at t² = reach².
    reach = np.sqrt(nearest**2 + (df + nearest**2) * np.expm1(32 / (df + 1)))
    reach = np.minimum(reach, np.abs(nearest) + MAX_SCALES_FOR_MOMENTS)
    start, stop = (np.arcsinh(np.clip(end, -reach, reach))[:, None] for end in (low, high))
    t = np.sinh(start + (stop - start) * (1 + LEGENDRE_NODES) / 2)
    log_shares = student_logpdf(t**2, -np.log1p(t**2), df[:, None], 1)
    shares = LEGENDRE_WEIGHTS * np.exp(log_shares - log_shares.max(axis=1, keepdims=True))
    return t, shares / shares.sum(axis=1, keepdims=True)

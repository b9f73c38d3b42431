"""The mean and variance of a warped mixture of univariate t."""

import numpy as np

from densreg._typing import Floats
from densreg.distributions.boxes import mirrored
from densreg.distributions.inversion import student_between
from densreg.distributions.maps import Warp
from densreg.distributions.mixture import Mixture
from densreg.distributions.student import student_logpdf

NODES, NODE_WEIGHTS = np.polynomial.legendre.leggauss(24)
SUMMED_COUNTS = 24
"""Up to here a count's probabilities are summed. Past it, its rounding hardly matters."""
NEGLIGIBLE = 1e-7
FARTHEST = 60.0
"""In a component's scales. The square of a heavy t has no variance, so its tail ends here."""


def warp_moments(mixture: Mixture, warp: Warp) -> tuple[Floats, Floats]:
    """The mean and the variance, (n,) each, for a mixture over one response."""
    edges = np.array([-np.inf if warp.low is None else warp.knots[0]])
    atoms = np.array([warp.low or 0.0])
    if warp.whole:
        atoms = np.arange(SUMMED_COUNTS, dtype=float)
        edges = warp.latent(atoms)
    top = np.inf if warp.high is None else warp.knots[-1]

    weights = mixture._weights
    row, component = np.nonzero(weights > NEGLIGIBLE)
    loc, scale = (part[row, component] for part in (mixture.loc, mixture._marginal_scale))
    ends = (np.concatenate([[-np.inf], edges, [top, np.inf]]) - loc) / scale
    _, near, far = mirrored(ends[:, :-1], np.where(ends[:, 1:] > ends[:, :-1], ends[:, 1:], np.nan))
    empty = np.isnan(near)
    near[empty] = far[empty] = 0
    masses = student_between(near, far, mixture.df, component[:, None])[1]

    t, shares = _nodes(ends[:, -3], ends[:, -2], mixture.df[component])
    values = np.column_stack(
        [np.tile([*atoms, warp.high or 0.0], (len(row), 1)), warp.unrounded(loc + scale * t)]
    )
    masses = np.column_stack([masses[:, :-2], masses[:, -1], masses[:, [-2]] * shares])
    masses *= weights[row, component, None]

    def expected(terms: Floats) -> Floats:
        return np.bincount(row, np.sum(masses * terms, axis=1), len(weights)).astype(float)

    total = expected(np.ones(1))
    mean = expected(values) / total
    return mean, expected((values - mean[row, None]) ** 2) / total


def _nodes(low: Floats, high: Floats, df: Floats) -> tuple[Floats, Floats]:
    """Gauss–Legendre nodes of each t within its limits, even in arcsinh t, and their shares."""
    nearest = np.clip(0, low, high).clip(-1e100, 1e100)
    # The density has fallen by e¹⁶ from its greatest within the limits at t² = reach².
    reach = np.sqrt(nearest**2 + (df + nearest**2) * np.expm1(32 / (df + 1)))
    reach = np.minimum(reach, np.abs(nearest) + FARTHEST)
    start, stop = (np.arcsinh(np.clip(end, -reach, reach))[:, None] for end in (low, high))
    t = np.sinh(start + (stop - start) * (1 + NODES) / 2)
    log_shares = student_logpdf(t**2, -np.log1p(t**2), df[:, None], 1)
    shares = NODE_WEIGHTS * np.exp(log_shares - log_shares.max(axis=1, keepdims=True))
    return t, shares / shares.sum(axis=1, keepdims=True)

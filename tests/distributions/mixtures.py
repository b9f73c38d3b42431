"""Mixtures to ask questions of, and independent answers to compare with."""

from string import ascii_uppercase

import numpy as np
from scipy import stats

from densreg.distributions.mapped import mapped
from densreg.distributions.maps import IDENTITY, logarithm
from densreg.distributions.mixture import Mixture


def random_mixture(n=3, m=2, df=(5.0, 9.5, 1e4, np.inf), seed=0):
    rng, size = np.random.default_rng(seed), len(df)
    root = rng.normal(size=(size, m, m + 2))
    return Mixture(
        np.log(rng.dirichlet(np.ones(size), size=n)),
        2 * rng.normal(size=(n, size, m)),
        rng.uniform(0.2, 0.7, size=(n, size, m)),
        root @ root.swapaxes(1, 2) / m,
        np.array(df),
        list(ascii_uppercase[:m]),
    )


def scipy_components(mixture, i):
    """Row i as (weight, SciPy distribution) pairs."""
    for j, df in enumerate(mixture.df):
        loc, spread = mixture.loc[i, j], mixture.spread[i, j]
        scale = np.outer(spread, spread) * mixture.shape[j]
        normal = df > 1e12
        frozen = (
            stats.multivariate_normal(loc, scale)
            if normal
            else stats.multivariate_t(loc, scale, df)
        )
        yield np.exp(mixture.log_weights[i, j]), frozen


def one_component(scale, df, loc=0.0):
    """A single distribution that is one Student t, with this scale matrix."""
    m = len(scale)
    loc = np.broadcast_to(np.asarray(loc, dtype=float), (1, 1, m))
    return Mixture(np.zeros(1), loc, np.ones(1), np.asarray(scale), df, list(ascii_uppercase[:m]))


def with_logs(mixture, logged, top=30):
    return mapped(
        mixture, [logarithm(top) if t in logged else IDENTITY for t in range(len(mixture.names))]
    )


def equicorrelated(m, correlation):
    return correlation + (1 - correlation) * np.eye(m)


def sampling_error(probability, size):
    """Four standard errors of a frequency."""
    return 4 * np.sqrt(probability * (1 - probability) / size)


def normal_crps(y):
    """The standard normal's CRPS, in closed form."""
    return y * (2 * stats.norm.cdf(y) - 1) + 2 * stats.norm.pdf(y) - 1 / np.sqrt(np.pi)


def mean_crps(dist, Y):
    """For each response: twice the pinball loss, averaged over the quantiles' levels."""
    levels = (np.arange(500) + 0.5) / 500
    errors = np.asarray(Y) - dist.quantile(levels)
    return 2 * np.mean(errors * (levels[:, None, None] - (errors < 0)), axis=(0, 1))

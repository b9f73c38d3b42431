"""Simulated laws whose true density is known: y is a mean, plus noise that may follow x."""

import numpy as np
from scipy import stats

from benchmarks.accuracy.split import Floats, Split

SEED = 1
"""The network's settings were chosen on seed 0."""
N_TEST = 2000
RESPONSES = np.arange(20)


def _split(X: Floats, Y: Floats, log_density: Floats, n_test: int = N_TEST) -> Split:
    n = len(X) - n_test
    return Split(X[:n], Y[:n], X[n:], Y[n:], -float(log_density[n:].mean()))


def modes_density(noise: Floats) -> Floats:
    return (stats.norm.pdf(noise, -1, 0.1) + stats.norm.pdf(noise, 1, 0.1)) / 2


def modes() -> Split:
    rng = np.random.default_rng(SEED)
    X = rng.uniform(-1, 1, (3000 + N_TEST, 3))
    a, b, c = X.T
    noise = rng.choice([-1, 1], len(X)) + rng.normal(0, 0.1, len(X))
    y = np.sin(3 * a) + b**2 + b * c + noise
    return _split(X, y[:, None], np.log(modes_density(noise)))


def _correlated(rng: np.random.Generator, X: Floats, mean: Floats, covariance: Floats) -> Split:
    # The default factor, by singular values, differs between builds of NumPy.
    noise = rng.multivariate_normal(np.zeros(20), covariance, len(X), method="cholesky")
    return _split(X, mean + noise, stats.multivariate_normal(cov=covariance).logpdf(noise))


def twenty_factors() -> Split:
    """Each mean is a sum of the same four curves."""
    rng = np.random.default_rng(SEED)
    X = rng.uniform(-1, 1, (3000 + N_TEST, 5))
    a, b, c, d, e = X.T
    mean = np.column_stack([np.sin(3 * a), b * c, d**2, a + e]) @ rng.normal(size=(4, 20))
    return _correlated(rng, X, mean, 0.09 * 0.9 ** np.abs(RESPONSES[:, None] - RESPONSES))


def twenty_pairs() -> Split:
    """Each mean follows two of the five inputs."""
    rng = np.random.default_rng(SEED)
    X = rng.uniform(-1, 1, (2000 + N_TEST, 5))
    mean = np.sin(2 * X[:, RESPONSES % 5] + RESPONSES) + 0.5 * X[:, (RESPONSES + 2) % 5]
    return _correlated(rng, X, mean, 0.25 * (0.9 + 0.1 * np.eye(20)))


def twenty_unrelated() -> Split:
    """Each mean is a sinusoid along its own direction in eight inputs."""
    rng = np.random.default_rng(SEED)
    X = rng.normal(size=(3000 + N_TEST, 8))
    mean = np.sin(X @ rng.normal(size=(8, 20)) / 2)
    return _correlated(rng, X, mean, 0.09 * (0.8 + 0.2 * np.eye(20)))


def _smooth(X: Floats) -> Floats:
    a, b, c, d, e, f, g, h = X.T[:8]
    return np.sin(2 * a + 2 * b * c) + d * np.cos(3 * e) + np.tanh(3 * f * g) + h**2


def stream() -> Split:
    # The settings were tried on seed 0 and scored on seed 1.
    rng = np.random.default_rng(SEED + 1)
    X = rng.uniform(-1, 1, (305_000, 8))
    law = stats.norm(_smooth(X), 0.1 + 0.05 * X[:, 0] ** 2)
    y = law.rvs(random_state=rng)
    return _split(X, y[:, None], law.logpdf(y), n_test=5000)


def skewed_density(noise: Floats, upper_share: Floats) -> Floats:
    lower, upper = (stats.skewnorm.pdf(noise, 5, start, 0.4) for start in (0, 2))
    return (1 - upper_share) * lower + upper_share * upper


def skewed() -> Split:
    """Two skewed modes, whose shares follow the ninth input."""
    rng = np.random.default_rng(SEED)
    X = rng.uniform(-1, 1, (45_000 + N_TEST, 9))
    share = 0.3 + 0.2 * X[:, 8]
    noise = stats.skewnorm.rvs(5, 2 * rng.binomial(1, share), 0.4, random_state=rng)
    return _split(X, (_smooth(X) + noise)[:, None], np.log(skewed_density(noise, share)))

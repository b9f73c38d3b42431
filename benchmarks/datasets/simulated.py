"""Simulated laws. Where the test rows have their true `log_density`, the workflow scores `kl`."""

import numpy as np
from numpy.random import Generator, default_rng
from scipy import stats

from benchmarks.datasets.real import Case, Pair
from densreg._typing import Floats

STREAM_ROWS, CHUNK_SIZE = 5000, 250
RESPONSES = np.arange(20)


def _split(X: Floats, Y: Floats, log_density: Floats, n_test: int = 2000) -> Case:
    n, Y = len(X) - n_test, Y.reshape(len(X), -1)
    return {"X": X[:n], "Y": Y[:n]}, {"X": X[n:], "Y": Y[n:], "log_density": log_density[n:]}


def fork(seed: int) -> Case:
    """y = sin 2πx ± 3 max(0, x − 0.3) + (0.1 + 0.3 x) ε, beside an input that has no effect."""
    rng = default_rng(seed)
    X = rng.uniform(size=(10_000, 2))
    x = X[:, 0]
    centre, offset, sd = np.sin(2 * np.pi * x), 3 * np.maximum(0, x - 0.3), 0.1 + 0.3 * x
    y = rng.normal(centre + rng.choice([-1, 1], x.shape) * offset, sd)
    density = (stats.norm.pdf(y, centre - offset, sd) + stats.norm.pdf(y, centre + offset, sd)) / 2
    return _split(X, y, np.log(density), n_test=5000)


def _stream_rows(rng: Generator) -> Pair:
    """Four inputs, one without effect; two responses, with correlated noise of varying size."""
    X = rng.uniform(-1, 1, (STREAM_ROWS, 4))
    a, b, c, _ = X.T
    mean = np.column_stack([2 * a + np.sin(3 * b), np.cos(3 * a) + b * c])
    noise = rng.multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], STREAM_ROWS, method="cholesky")
    return X, mean + (0.25 + 0.15 * a)[:, None] * noise


def stream(seed: int, trouble: str | None = None) -> Case:
    """Whatever its trouble, a stream has the clean one's rows, and the same test rows."""
    rng = default_rng(seed)
    (X, Y), (X_test, Y_test) = _stream_rows(rng), _stream_rows(rng)
    if trouble == "sorted":
        order = np.argsort(X[:, 0])
        X, Y = X[order], Y[order]
    elif trouble == "gross":
        Y[default_rng([seed, 1]).integers(STREAM_ROWS), 0] = -9999
    elif trouble == "changed":  # first come as many rows with another mean and correlation
        X_old, Y_old = _stream_rows(default_rng([seed, 2]))
        X, Y = np.vstack([X_old, X]), np.vstack([Y_old * [-1, 1] + [0, 2], Y])
    return {"X": X, "Y": Y, "chunks": np.arange(len(X)) // CHUNK_SIZE}, {"X": X_test, "Y": Y_test}


# The larger laws add to the seed, as the network's settings were chosen on the seeds below theirs.


def modes(seed: int) -> Case:
    rng = default_rng(seed + 1)
    X = rng.uniform(-1, 1, (5000, 3))
    a, b, c = X.T
    noise = rng.choice([-1, 1], len(X)) + rng.normal(0, 0.1, len(X))
    density = (stats.norm.pdf(noise, -1, 0.1) + stats.norm.pdf(noise, 1, 0.1)) / 2
    return _split(X, np.sin(3 * a) + b**2 + b * c + noise, np.log(density))


def _correlated(rng: Generator, X: Floats, mean: Floats, covariance: Floats) -> Case:
    # The default factor, by singular values, differs between builds of NumPy.
    noise = rng.multivariate_normal(np.zeros(20), covariance, len(X), method="cholesky")
    return _split(X, mean + noise, stats.multivariate_normal(cov=covariance).logpdf(noise))


def twenty_factors(seed: int) -> Case:
    """Each mean is a sum of the same four curves."""
    rng = default_rng(seed + 1)
    X = rng.uniform(-1, 1, (5000, 5))
    a, b, c, d, e = X.T
    mean = np.column_stack([np.sin(3 * a), b * c, d**2, a + e]) @ rng.normal(size=(4, 20))
    return _correlated(rng, X, mean, 0.09 * 0.9 ** np.abs(RESPONSES[:, None] - RESPONSES))


def twenty_pairs(seed: int) -> Case:
    """Each mean follows two of the five inputs."""
    rng = default_rng(seed + 1)
    X = rng.uniform(-1, 1, (4000, 5))
    mean = np.sin(2 * X[:, RESPONSES % 5] + RESPONSES) + 0.5 * X[:, (RESPONSES + 2) % 5]
    return _correlated(rng, X, mean, 0.25 * (0.9 + 0.1 * np.eye(20)))


def twenty_unrelated(seed: int) -> Case:
    """Each mean is a sinusoid along its own direction in eight inputs."""
    rng = default_rng(seed + 1)
    X = rng.normal(size=(5000, 8))
    mean = np.sin(X @ rng.normal(size=(8, 20)) / 2)
    return _correlated(rng, X, mean, 0.09 * (0.8 + 0.2 * np.eye(20)))


def _smooth(X: Floats) -> Floats:
    a, b, c, d, e, f, g, h = X.T[:8]
    return np.sin(2 * a + 2 * b * c) + d * np.cos(3 * e) + np.tanh(3 * f * g) + h**2


def long_stream(seed: int, n_rows: int) -> Case:
    """The first `n_rows` of 300,000. Those past 5,000 come as an update."""
    rng = default_rng(seed + 2)
    X = rng.uniform(-1, 1, (305_000, 8))
    law = stats.norm(_smooth(X), 0.1 + 0.05 * X[:, 0] ** 2)
    y = law.rvs(random_state=rng)
    train, test = _split(X, y, law.logpdf(y), n_test=5000)
    train["chunks"] = np.repeat([0, 1], [5000, 295_000])
    return {name: values[:n_rows] for name, values in train.items()}, test


def skewed(seed: int) -> Case:
    """Two skewed modes, whose shares follow the ninth input."""
    rng = default_rng(seed + 1)
    X = rng.uniform(-1, 1, (47_000, 9))
    share = 0.3 + 0.2 * X[:, 8]
    noise = stats.skewnorm.rvs(5, 2 * rng.binomial(1, share), 0.4, random_state=rng)
    lower, upper = (stats.skewnorm.pdf(noise, 5, start, 0.4) for start in (0, 2))
    return _split(X, _smooth(X) + noise, np.log((1 - share) * lower + share * upper))


def measurement_and_count(seed: int) -> Case:
    rng = default_rng(seed)
    X = rng.uniform(-1, 1, (6000, 4))
    a, b, c, _ = X.T
    normal = stats.norm(np.sin(3 * a) + b, 0.7 + 0.2 * c)
    measurement = normal.rvs(random_state=rng)
    poisson = stats.poisson(np.exp(0.7 + 0.7 * measurement - 0.5 * b + 0.5 * c))
    count = poisson.rvs(random_state=rng)
    log_density = normal.logpdf(measurement) + poisson.logpmf(count)
    return _split(X, np.column_stack([measurement, count]), log_density, n_test=4000)


def three_responses(seed: int, gaps: bool) -> Case:
    """With `gaps`, a training row lacks one response, but for the two that a split needs whole."""
    rng = default_rng(seed)
    X = rng.uniform(-1, 1, (6000, 4))
    a, b, c, _ = X.T
    # To ignore these correlations costs 0.73 nats.
    correlations = [[1, 0.8, -0.6], [0.8, 1, -0.5], [-0.6, -0.5, 1]]
    noise = 0.5 * rng.multivariate_normal(np.zeros(3), correlations, len(X))
    Y = np.column_stack([np.sin(3 * a), a * b, c - b**2]) + noise
    if gaps:
        Y[np.arange(2, 2000), rng.integers(3, size=2000)[2:]] = np.nan
    return {"X": X[:2000], "Y": Y[:2000]}, {"X": X[2000:], "Y": Y[2000:]}

"""The network's density and gradient, against a plain twin."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import log_softmax, logsumexp

from densreg.density.learners import network_passes
from densreg.density.learners.network import Architecture
from tests.density.support import training_set
from tests.samples import smooth

X, Y = smooth(12, p=3, m=3)
ARCHITECTURE = Architecture.of(training_set(np.c_[X, X[:, 0] > 0], Y), np.full(3, 0.05))
Z, WEIGHTS = ARCHITECTURE.inputs(np.c_[X, X[:, 0] > 0]), np.linspace(0.5, 2, 12)
THETA = ARCHITECTURE.first_parameters(np.random.default_rng(0))
THETA += np.random.default_rng(1).normal(0, 0.05, len(THETA)).astype(np.float32)


def parts_of(theta):
    return network_passes.unpacked.py_func(theta, ARCHITECTURE.sizes, len(ARCHITECTURE.fixed[0]))


def twin(theta):
    """Each row's log density, in double precision and with SciPy's t."""
    first, hidden, last, linear, biases, raw_bias, frequencies, below = parts_of(theta)
    (readout, whitener, least), (_, q, K, m) = ARCHITECTURE.fixed, ARCHITECTURE.sizes

    def activation(a):
        return a * (1 + a / np.sqrt(a**2 + 2)) / 2

    angles = 2 * np.pi * (frequencies * Z[:, None, -q:]).reshape(len(Z), -1)
    H = activation(np.hstack([Z, np.sin(angles), np.cos(angles)]) @ first + biases[0])
    for layer, bias in zip(np.split(hidden, network_passes.N_RESIDUAL), biases[1:], strict=True):
        H = H + activation(H @ layer + bias)
    logits, loc, logs = np.split((H @ last + Z @ linear) @ readout + raw_bias, [K, K + K * m], 1)
    terms, spread = log_softmax(logits, axis=1), np.exp(logs).reshape(-1, K, m) + least
    for j, triangle in enumerate(below.reshape(K, m, m)):
        factor = (np.eye(m) + np.tril(triangle, -1)) @ whitener
        t = stats.multivariate_t(
            shape=np.linalg.inv(factor.T @ factor), df=network_passes.NETWORK_DF
        )
        terms[:, j] += t.logpdf((Y - loc.reshape(-1, K, m)[:, j]) / spread[:, j])
        terms[:, j] -= np.log(spread[:, j]).sum(axis=1)
    return logsumexp(terms, axis=1)


@pytest.mark.slow
def test_the_mixture_and_the_quick_score_are_the_twins():
    expected = twin(THETA.astype(float))
    assert_allclose(ARCHITECTURE.mixture(THETA, Z).logpdf(Y), expected, atol=1e-4)
    assert np.ptp(ARCHITECTURE.log_densities(THETA, Z, Y.astype(np.float32)) - expected) < 1e-4


@pytest.mark.slow
@pytest.mark.parametrize("part", range(8))
def test_each_parts_gradient_matches_the_twins_differences(part):
    batch = Z, Y.astype(np.float32), WEIGHTS.astype(np.float32)
    gradient = network_passes.gradient(THETA, ARCHITECTURE.sizes, ARCHITECTURE.fixed, *batch)
    for seed in range(3):
        step = np.zeros(len(THETA))
        block = parts_of(step)[part]
        block[:] = np.random.default_rng(seed).normal(0, 1e-6, block.shape)
        difference = WEIGHTS @ (twin(THETA - step) - twin(THETA + step)) / 2
        assert abs(gradient @ step - difference) < 1e-3 * 1e-6 * np.linalg.norm(
            parts_of(gradient)[part]
        )

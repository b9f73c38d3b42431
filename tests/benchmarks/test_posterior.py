"""The posterior benchmark's simulators and score."""

import numpy as np
import pytest
from scipy import stats

from benchmarks.posterior import TASKS, two_sample_score


def test_the_benchmarks_moons_are_half_circles():
    theta, X = TASKS["two_moons"].simulations(5000, np.random.default_rng(0))
    along, across = (theta @ [[1, -1], [1, 1]] / np.sqrt(2)).T
    point = X[:, 0] + np.abs(along) - 0.25 + 1j * (X[:, 1] - across)
    assert stats.kstest(np.abs(point), stats.norm(0.1, 0.01).cdf).pvalue > 0.001
    assert stats.kstest(np.angle(point), stats.uniform(-np.pi / 2, np.pi).cdf).pvalue > 0.001


def test_the_benchmarks_slcp_points_have_the_defined_moments():
    theta = np.tile([1, -2, 1.5, -0.8, 0.6], (10_000, 1))
    points = TASKS["slcp"].simulate(theta, np.random.default_rng(0)).reshape(-1, 2)
    assert points.mean(axis=0) == pytest.approx([1, -2], abs=0.04)
    assert points.std(axis=0) == pytest.approx([1.5**2, 0.8**2], rel=0.02)
    assert np.corrcoef(points.T)[0, 1] == pytest.approx(np.tanh(0.6), abs=0.02)


@pytest.mark.parametrize("gap", [0, 2])
def test_the_two_sample_score_is_the_accuracy_of_bayes_rule(gap):
    first, second = np.random.default_rng(0).normal(size=(2, 500, 1))
    assert two_sample_score(first, second + gap) == pytest.approx(stats.norm.cdf(gap / 2), abs=0.05)

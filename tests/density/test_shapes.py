"""What DensityRegressor learns, on simulated rows whose distribution is known."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from tests.density.support import fit

ENDS = np.array([[-0.8], [0.8]])


def splitting(n, seed):
    """One mode splits into two as the noise grows."""
    rng = np.random.default_rng(seed)
    x = rng.uniform(-1, 1, n)
    gap, sd = 3 * x.clip(0), 0.25 + 0.15 * x
    y = x + gap * rng.choice([-1, 1], n) + rng.normal(0, sd)
    truth = np.log((stats.norm.pdf(y, x + gap, sd) + stats.norm.pdf(y, x - gap, sd)) / 2)
    return x[:, None], y, truth


@pytest.mark.slow
def test_the_number_of_modes_and_the_spread_follow_the_input():
    model, (X, y, truth) = fit(*splitting(1000, 0)[:2]), splitting(4000, 1)
    assert truth.mean() - model.log_score(X, y) < 0.1
    lower, upper = model.predict_dist(X).interval(0.9)
    assert np.mean((lower[:, 0] < y) & (y < upper[:, 0])) == pytest.approx(0.9, abs=0.03)
    assert model.held_out_["log_score"] == pytest.approx(truth.mean(), abs=0.15)


@pytest.mark.slow
def test_the_correlation_and_the_skew_follow_the_input():
    rng = np.random.default_rng(0)
    x, (a, b) = rng.uniform(-1, 1, 1200), rng.normal(size=(2, 1200))
    skewed = np.sign(x) * (rng.exponential(size=1200) - 1)
    Y = np.column_stack([a, x * a + np.sqrt(1 - x**2) * b, skewed])
    dist = fit(x[:, None], Y).predict_dist(ENDS)
    assert_allclose(dist.cov()[:, 0, 1] / dist.std()[:, :2].prod(axis=1), ENDS[:, 0], atol=0.2)
    low, median, high = dist.quantile([0.05, 0.5, 0.95])[..., 2]
    assert np.all((high + low - 2 * median) * ENDS[:, 0] > 0.5)


@pytest.mark.parametrize(("n_levels", "effect", "seed"), [(1, 0, 1), (2, 0, 1), (20, 2, 0)])
def test_a_mean_that_is_flat_within_levels_does_not_give_the_responses_away(n_levels, effect, seed):
    level = np.random.default_rng(seed).integers(n_levels, size=(2100, 1))
    y = effect * np.sin(2 * level[:, 0]) + np.random.default_rng(seed + 9).normal(size=2100)
    X = level.astype(str)
    model = fit(X[:100], y[:100])
    assert model.log_score(X[100:], y[100:]) > -stats.norm.entropy() - 0.25
    assert model.held_out_["log_score"] < -stats.norm.entropy() + 0.25

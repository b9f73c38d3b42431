import numpy as np
import pytest
from scipy import stats

from densreg.distributions import mixture
from densreg.distributions.mapped import mapped
from densreg.distributions.maps import IDENTITY, Lattice, Warp, logarithm
from densreg.distributions.mixture import Mixture
from densreg.evaluation.scores import is_inside
from tests.distributions.mixtures import normal_crps, one_component

COUNTS = Warp(np.array([-1.0, 99]), np.array([0, 1e4]), 0, scale="root", lattice=Lattice())
EXPONENTIAL = logarithm(30)


def two_modes(share, gap):
    loc = np.array([[[0.0], [gap]]])
    return Mixture(np.log([1 - share, share]), loc, np.full(1, 0.3), np.eye(1), 30.0)


CASES = {
    "heavy tails": (one_component(np.eye(1), 3.0), IDENTITY),
    "two modes": (two_modes(0.7, 10.0), IDENTITY),
    "a rare mode": (two_modes(0.01, 50.0), IDENTITY),
    "counts": (one_component(np.eye(1) / 4, 30.0), COUNTS),
    "logarithms": (one_component(np.eye(1) / 4, 30.0), EXPONENTIAL),
}


@pytest.mark.parametrize("by_quantiles", [True, False])
@pytest.mark.parametrize("case", CASES)
def test_the_score_is_the_integral_that_defines_it(case, by_quantiles, monkeypatch):
    monkeypatch.setattr(mixture, "FEW_COMPONENTS", 64 * by_quantiles)
    dist = mapped(CASES[case][0], [CASES[case][1]])
    y = np.append(dist.rvs(1000, 0), [70.0] * 10)
    # ∫ (F(x) − 1{x ≥ y})² dx, by the midpoint rule
    edges = np.linspace(-80, 80, 80_001)
    F = dist.marginal_cdf((edges[1:] + edges[:-1]) / 2)[:, 0]
    below, above = (np.append(0, np.cumsum(part**2 * np.diff(edges))) for part in (F, 1 - F))
    error = dist.crps(y)[:, 0] - np.interp(y, edges, below + above[-1] - above)
    assert error.std() < 0.03 * dist.std().item()
    assert abs(error.mean()) < 4 * error.std() / np.sqrt(len(y)) + 1e-4


def test_a_heavy_tail_on_the_log_scale_does_not_swamp_the_mean_score():
    dist = mapped(one_component(np.eye(1) / 4, 3.0), [EXPONENTIAL])
    scores = dist.crps(np.ones(20_000))
    assert scores.max() < 1.25 * np.median(scores)


def test_scores_of_a_normal_match_their_closed_forms():
    y = np.random.default_rng(0).normal(size=(3000, 1))
    normal = Mixture(np.zeros(1), np.zeros((3000, 1, 1)), np.ones(1), np.eye(1), np.inf)
    error = normal.crps(y) - normal_crps(y)
    assert error.std() < 0.03
    assert abs(error.mean()) < 4 * error.std() / np.sqrt(3000)
    np.testing.assert_array_equal(normal[0].crps(y[:, 0]), normal.crps(y))
    inside = is_inside(normal.interval(0.9), y)
    np.testing.assert_array_equal(inside, np.abs(y) < stats.norm.ppf(0.95))

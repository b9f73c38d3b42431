"""Telling statistics that lie far from every simulation."""

import numpy as np
import pytest
from scipy import stats

from densreg.priorcheck.simulated_tables import SimulatedSupport


@pytest.mark.parametrize(
    "law", [stats.norm(), stats.cauchy(), stats.lognorm(2), stats.poisson(3), stats.uniform()]
)
def test_fresh_simulations_are_seldom_far(law):
    simulated, fresh = law.rvs((2, 3000, 3), random_state=0).astype(float)
    assert SimulatedSupport(simulated).is_far(fresh).mean() < 0.002


def test_statistics_that_are_each_ordinary_can_be_far_together():
    angle = np.random.default_rng(0).uniform(0, 2 * np.pi, 2000)
    ring = SimulatedSupport(np.column_stack([np.cos(angle), np.sin(angle)]))
    assert ring.is_far(np.array([[0, 0], [0.6, 0.8]])).tolist() == [True, False]

"""The default estimate of the statistics' density, against the truth."""

import numpy as np
import pytest
from scipy.integrate import trapezoid

from benchmarks.pvalue_accuracy import LAWS
from densreg.priorcheck.kde import Clusters, RankEstimate


@pytest.mark.parametrize("name", ["lognormal", "beta(2, 5)", "F and irregular counts"])
def test_the_estimate_is_close_to_the_true_density(name):
    rng, law = np.random.default_rng(0), LAWS[name]
    estimate, fresh = RankEstimate(law.draw(20_000, rng)), law.draw(5000, rng)
    assert np.abs(estimate.heights(fresh) - law.log_density(fresh)).mean() < 0.06


def test_the_clusters_density_has_mass_one_and_follows_the_truth():
    rng, law = np.random.default_rng(0), LAWS["one of two pairs of lognormals"]
    clusters, fresh = Clusters(law.draw(20_000, rng)), law.draw(5000, rng)
    axis = np.linspace(0.01, 15, 400)
    grid = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    density = np.exp(clusters.log_density(grid)).reshape(400, 400)
    assert trapezoid(trapezoid(density, axis), axis) == pytest.approx(1, abs=0.005)
    assert np.mean(law.log_density(fresh) - clusters.log_density(fresh)) < 0.02

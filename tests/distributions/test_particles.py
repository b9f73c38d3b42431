import numpy as np
import pytest

from densreg.distributions.particles import Particles
from densreg.evaluation.scores import is_inside
from tests.distributions.mixtures import sampling_error

VALUES = np.random.default_rng(0).normal(size=(4, 30, 2))


def test_particles_answer_as_their_sample_does():
    dist = Particles(VALUES, ["A", "B"])
    np.testing.assert_allclose(dist.mean(), VALUES.mean(axis=1))
    np.testing.assert_allclose(dist.cov()[2], np.cov(VALUES[2].T, bias=True))
    np.testing.assert_allclose(dist.marginal_cdf([0, 0]), (VALUES <= 0).mean(axis=1))
    for level in 0.001, 0.3, 0.95:
        expected = np.quantile(VALUES, level, axis=1, method="weibull")
        np.testing.assert_allclose(dist.quantile(level), expected)
    assert np.isin(dist.rvs(9, random_state=0)[:, 3], VALUES[3]).all()
    np.testing.assert_array_equal(dist[1].marginal("B").particles, VALUES[1:2, :, 1:])


def test_intervals_from_19_particles_cover_what_they_claim():
    sample = np.random.default_rng(1).exponential(size=(20_000, 20, 1))
    covered = is_inside(Particles(sample[:, :19], ["A"]).interval(0.9), sample[:, 19])
    assert covered.mean() == pytest.approx(0.9, abs=4 * 0.3 / np.sqrt(20_000))


def test_a_box_holds_the_share_of_particles_in_it():
    expected = ((VALUES[..., 0] > -1) & (VALUES[..., 1] <= 0.5)).mean(axis=1)
    dist = Particles(VALUES, ["A", "B"])
    np.testing.assert_allclose(dist.probability({"A": -1}, {"B": 0.5}), expected)


@pytest.mark.parametrize("level", [0.5, 0.8])
def test_joint_intervals_from_50_particles_cover_new_draws(level):
    normal = np.random.default_rng(2).normal(size=(8000, 51, 4))
    sample = normal[..., :3] + normal[..., 3:]
    lower, upper = Particles(sample[:, :50], list("ABC")).interval(level, joint=True)
    covered = np.all((lower <= sample[:, 50]) & (sample[:, 50] <= upper), axis=1)
    assert covered.mean() == pytest.approx(level, abs=sampling_error(level, 8000))


@pytest.mark.parametrize(
    ("question", "value"), [("logpdf", [0, 0]), ("pvalue", [0, 0]), ("condition", {"A": 0})]
)
def test_particles_say_that_they_have_no_density(question, value):
    with pytest.raises(TypeError, match=f"no density, and {question} needs one"):
        getattr(Particles(VALUES, ["A", "B"]), question)(value)

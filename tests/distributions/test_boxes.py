"""The probability of a box, and joint intervals."""

import numpy as np
import pytest
from scipy import integrate, stats

from tests.distributions.mixtures import (
    equicorrelated,
    one_component,
    random_mixture,
    sampling_error,
    scipy_components,
)


def test_one_bounded_response_is_exact():
    mixture, upper = random_mixture(m=3), np.array([0.3, 1.0, 2.0])
    second = mixture.marginal("B")
    expected = (second.marginal_cdf(upper) - second.marginal_cdf(-1))[:, 0]
    np.testing.assert_allclose(mixture.probability({"B": -1}, {1: upper}), expected, rtol=1e-12)
    far = one_component(np.eye(2), np.inf).probability({"A": 20})
    np.testing.assert_allclose(far, stats.norm.sf(20), rtol=1e-9)


@pytest.mark.parametrize("m", [2, 4])
def test_a_box_matches_scipy(m):
    mixture = random_mixture(n=1, m=m, df=(3.0, 9.5, 110.0))
    lower, upper = np.array([-2, -np.inf, -4, -3])[:m], np.array([1, 2, np.inf, 3])[:m]
    expected = sum(
        weight * part.cdf(upper, lower_limit=lower, maxpts=20_000, random_state=0)
        for weight, part in scipy_components(mixture, 0)
    )
    assert expected > 0.05
    assert mixture.probability(lower, upper)[0] == pytest.approx(expected, abs=3e-4)


@pytest.mark.parametrize("df", [3.0, np.inf])
@pytest.mark.parametrize("m", [2, 20])
def test_an_orthant_has_its_closed_form(m, df):
    orthant = one_component(equicorrelated(m, 0.5), df).probability(lower=0)
    assert orthant[0] == pytest.approx(1 / (m + 1), abs=1e-3)


@pytest.mark.parametrize(("df", "edge"), [(3.0, 500.0), (30.0, 9.0), (1e6, 5.0)])
@pytest.mark.parametrize("rho", [-0.3, 0.7])
def test_a_far_corner_has_the_right_size(df, edge, rho):
    def integrand(u):
        x = edge * np.exp(u)
        scale = np.sqrt((1 - rho**2) * (df + x**2) / (df + 1))
        return x * stats.t.pdf(x, df) * stats.t.sf((edge - rho * x) / scale, df + 1)

    expected, _ = integrate.fixed_quad(integrand, 0, 20 / min(df, 20), n=200)
    assert expected < 1e-7
    corner = one_component(equicorrelated(2, rho), df).probability(lower=edge)
    assert corner[0] / expected == pytest.approx(1, abs=0.02)


def test_all_forms_of_a_bound_agree_whatever_the_batch():
    mixture = random_mixture(m=3)
    expected = mixture.probability(upper=[1, np.inf, 1])
    for upper in {"A": 1, "C": np.ones(3)}, {0: 1, -1: 1}, np.tile([1, np.inf, 1], (3, 1)):
        np.testing.assert_array_equal(mixture.probability({}, upper), expected)
    np.testing.assert_allclose(mixture[2].probability(upper={"A": [1, 1], "C": 1}), expected[2])


def test_an_empty_box_holds_nothing_and_an_open_one_everything():
    mixture = random_mixture()
    for lower, upper in ([0, 1], [1, 0]), (1, 1), (np.inf, None), (None, {"B": -np.inf}):
        np.testing.assert_array_equal(mixture.probability(lower, upper), 0)
    np.testing.assert_allclose(mixture.probability(), 1)


@pytest.mark.parametrize(("m", "level"), [(2, 0.2), (3, 0.9), (3, 0.99), (20, 0.9)])
def test_a_joint_interval_holds_its_share_of_draws_with_equal_tails(m, level):
    mixture, size = random_mixture(n=1, m=m), 60_000
    lower, upper = mixture.interval(level, joint=True)
    draws = mixture.rvs(size, random_state=0)
    held = np.all((lower < draws) & (draws < upper), axis=2).mean()
    assert held == pytest.approx(level, abs=sampling_error(level, size))
    tails = np.hstack([mixture.marginal_cdf(lower), 1 - mixture.marginal_cdf(upper)])
    np.testing.assert_allclose(tails, tails[0, 0], rtol=1e-5)


@pytest.mark.parametrize(("correlation", "each"), [(0, 0.9 ** (1 / 4)), (1 - 1e-9, 0.9)])
def test_joint_intervals_of_independent_and_of_equal_responses(correlation, each):
    _, upper = one_component(equicorrelated(4, correlation), np.inf).interval(0.9, joint=True)
    np.testing.assert_allclose(upper, stats.norm.ppf((1 + each) / 2), atol=2e-3)


def test_the_joint_interval_of_one_response_is_its_marginal_one():
    single = random_mixture(m=1)
    np.testing.assert_array_equal(single.interval(0.8, joint=True), single.interval(0.8))

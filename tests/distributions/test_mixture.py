import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, optimize, special, stats

from densreg.distributions.mixture import Mixture
from tests.distributions.mixtures import random_mixture, scipy_components


def test_density_matches_scipy():
    mixture, y = random_mixture(m=3), np.random.default_rng(1).normal(size=(3, 3))
    expected = [
        sum(w * part.pdf(y[i]) for w, part in scipy_components(mixture, i)) for i in range(3)
    ]
    np.testing.assert_allclose(mixture.logpdf(y), np.log(expected), rtol=1e-9)


def test_marginal_cdf_is_the_integral_of_the_marginal_density():
    mixture = random_mixture(n=1)
    second = mixture.marginal(["B"])
    area, _ = integrate.quad(lambda y: np.exp(second.logpdf(y))[0], -np.inf, 0.7)
    assert mixture.marginal_cdf([0.0, 0.7])[0, 1] == pytest.approx(area, abs=1e-7)


def test_draws_match_the_moments_and_the_distribution_function():
    mixture, size = random_mixture(df=(9.0, 12.0, 50.0, np.inf)), 40_000
    draws = mixture.rvs(size, random_state=0)
    assert np.all(np.abs(draws.mean(axis=0) - mixture.mean()) < 4.5 * mixture.std() / np.sqrt(size))
    offset = draws - mixture.mean()
    products = offset[..., None] * offset[..., None, :]
    error = products.std(axis=0) / np.sqrt(size)
    assert np.all(np.abs(products.mean(axis=0) - mixture.cov()) < 4.5 * error)
    for levels in mixture[1].marginal_cdf(draws[:, 1]).T:
        assert stats.kstest(levels, "uniform").pvalue > 1e-3


@pytest.mark.parametrize("size", [0, 1, 7, 101])
def test_draws_come_in_the_number_asked_for(size):
    assert random_mixture(df=[6.0] * 10).rvs(size, random_state=0).shape == (size, 3, 2)


def test_any_prefix_of_the_draws_is_a_fair_sample():
    apart = Mixture(np.log([0.5, 0.5]), np.array([[[-9.0], [9.0]]]), np.ones(1), np.eye(1), np.inf)
    first = apart.rvs(10_000, random_state=0)[:400]
    assert abs(np.mean(first > 0) - 0.5) < 4 * 0.5 / np.sqrt(400)


@settings(max_examples=60)
@given(
    seed=st.integers(0, 10**6),
    df=st.lists(st.sampled_from([1.0, 2.5, 4.0, 30.0, 4e5, np.inf]), min_size=1, max_size=6),
    separation=st.sampled_from([0.1, 1.0, 100.0, 1e5]),
    level=st.sampled_from([1e-15, 1e-6, 0.05, 0.31, 0.5, 0.9, 1 - 1e-6]),
)
def test_quantiles_invert_the_distribution_function(seed, df, separation, level):
    mixture = random_mixture(df=df, seed=seed)
    mixture.loc *= separation
    reached = mixture.marginal_cdf(mixture.quantile(level))
    np.testing.assert_allclose(special.logit(reached), special.logit(level), atol=2e-6)


def test_many_quantiles_at_once_match_root_finding():
    mixture, levels = random_mixture(n=1, m=1), np.random.default_rng(0).uniform(size=60)
    expected = [
        optimize.brentq(lambda y, p=p: mixture.marginal_cdf(y)[0, 0] - p, -99, 99) for p in levels
    ]
    np.testing.assert_allclose(mixture.quantile(levels)[:, 0, 0], expected, atol=1e-6)


def test_the_median_between_two_far_modes_is_finite():
    apart = Mixture(np.log([0.5, 0.5]), np.array([[[-1e3], [1e3]]]), np.ones(1), np.eye(1), np.inf)
    lower, median, upper = apart.quantile([0.25, 0.5, 0.75]).ravel()
    assert (lower, upper) == pytest.approx((-1e3, 1e3))
    assert abs(median) < 1e3


def test_values_far_in_the_tails_stay_finite():
    mixture, far = random_mixture(df=(np.inf, np.inf)), [1e6, -1e6]
    assert np.isfinite(mixture.logpdf(far)).all()
    assert np.isfinite(mixture.from_log_odds(mixture.log_odds(far)[:, None])).all()
    np.testing.assert_allclose(mixture.marginal_cdf([np.inf, -np.inf]), [[1, 0]] * 3)
    assert np.all(mixture.logpdf([np.inf, 0]) == -np.inf)


def test_two_degrees_of_freedom_have_no_variance():
    assert np.all(random_mixture(df=(2.0, 5.0)).std() == np.inf)


@pytest.mark.parametrize("rows", [1, -1, slice(1, 3), [2, 0, 2], np.array([True, False, True])])
def test_indexing_selects_rows(rows):
    mixture = random_mixture()
    np.testing.assert_allclose(mixture[rows].mean(), np.atleast_2d(mixture.mean()[rows]))


def test_no_rows_give_empty_answers():
    nothing = random_mixture()[:0]
    assert nothing.cov().shape == (0, 2, 2)
    assert nothing.quantile(0.3).shape == (0, 2)

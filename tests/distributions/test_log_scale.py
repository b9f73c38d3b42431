import numpy as np
import pytest
from scipy import integrate, stats

from tests.distributions.mixtures import equicorrelated, one_component, random_mixture, with_logs


def test_a_logged_normal_is_scipys_lognormal():
    dist, expected = with_logs(one_component([[0.49]], np.inf, 1), [0]), stats.lognorm(0.7, 0, np.e)
    y = np.array([-1, 0, 0.2, 3, 40, np.inf])
    np.testing.assert_allclose(dist.logpdf(y), expected.logpdf(y))
    np.testing.assert_allclose(dist.marginal_cdf(y)[:, 0], expected.cdf(y))
    np.testing.assert_allclose(dist.probability(lower=y), expected.sf(y))
    np.testing.assert_allclose(np.ravel(dist.interval(0.8)), expected.interval(0.8), rtol=1e-6)
    assert stats.kstest(dist.rvs(5000, random_state=0).ravel(), expected.cdf).pvalue > 1e-3


@pytest.mark.parametrize("scale", [1e-6, 0.1, 1.0])
@pytest.mark.parametrize("seed", [0, 1])
def test_mean_and_std_are_those_of_the_whole_distribution(scale, seed):
    logs = random_mixture(m=1, df=(5.0, 8.0, 110.0, np.inf), seed=seed)
    logs = logs.rescaled(np.array([2.0]), np.array([scale]), None)
    dist = with_logs(logs, [0], top=4)
    for i in range(len(logs)):
        x = 2 + scale * np.sinh(np.linspace(-9, 9, 20_001))
        density, y = np.exp(logs[i].logpdf(x)), np.exp(x.clip(max=4)) * (1 + (x - 4).clip(0))
        mean = integrate.simpson(density * y, x=x)
        std = np.sqrt(integrate.simpson(density * (y - mean) ** 2, x=x))
        assert (dist.mean()[i, 0], dist.std()[i, 0]) == pytest.approx((mean, std), rel=0.01)


def test_covariances_match_a_simulation_and_keep_what_is_exact():
    inner = random_mixture(n=1, m=4, df=(9.0, 30.0, np.inf))
    inner = inner.rescaled(np.zeros(4), np.array([0.3, 1e6, 0.5, 1e-6]), None)
    dist, plain = with_logs(inner, [0, 2], top=1.5), [1, 3]
    cov, std = dist.cov()[0], dist.std()[0]
    draws = dist.rvs(200_000, random_state=0)[:, 0]
    offset = (draws - dist.mean()) / std
    np.testing.assert_allclose(cov / np.outer(std, std), np.corrcoef(offset.T), atol=0.015)
    np.testing.assert_allclose(np.diag(cov), std**2)
    np.testing.assert_allclose(cov[np.ix_(plain, plain)], inner.marginal(plain).cov()[0])


@pytest.mark.parametrize("logged", [[0], [1, 5, 7], range(20)])
def test_nearly_equal_responses_have_a_valid_covariance(logged):
    cov = with_logs(one_component(1e-4 * equicorrelated(20, 1 - 1e-9), 4.0), logged).cov()[0]
    assert np.linalg.eigvalsh(cov).min() > -1e-12 * cov.max()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("loc", [-1e6, -800, 400, 800, 1e30])
@pytest.mark.parametrize("scale", [1, 1e4])
def test_absurd_locations_give_finite_answers(loc, scale):
    dist = with_logs(one_component(scale * equicorrelated(3, 0.5), 3.0, [loc, loc, 0]), [0, 1])
    for answer in dist.mean(), dist.quantile(0.9), dist.rvs(50, random_state=0):
        assert np.all(np.isfinite(answer) & (answer > [0, 0, -np.inf]))
    assert np.isfinite(dist.cov()).all()


def test_a_joint_interval_is_the_exponential_of_the_inner_one():
    inner = random_mixture()
    expected = np.array(inner.interval(0.9, joint=True))
    expected[..., 1] = np.exp(expected[..., 1])
    dist = with_logs(inner, [1])
    np.testing.assert_allclose(dist.interval(0.9, joint=True), expected)
    np.testing.assert_allclose(dist.probability(*expected), 0.9, atol=1e-3)


def test_a_marginal_follows_the_logged_response():
    dist = with_logs(random_mixture(m=3), [2])
    for responses in [2, 0], [1], [2]:
        np.testing.assert_allclose(dist.marginal(responses).mean(), dist.mean()[:, responses])

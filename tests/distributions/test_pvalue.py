import numpy as np
import pytest
from scipy import stats

from densreg.distributions.mixture import Mixture
from tests.distributions.mixtures import one_component, random_mixture, sampling_error, with_logs

TAILS = np.array([0.9, 0.5, 0.05, 1e-4, 1e-6, 1e-9])


@pytest.mark.parametrize("df", [3.0, 40.0, np.inf])
@pytest.mark.parametrize("m", [1, 2, 20])
def test_one_component_has_the_f_or_chi_squared_tail(m, df):
    distance = stats.chi2.isf(TAILS, m) if df == np.inf else m * stats.f.isf(TAILS, m, df)
    y = 5 + 2 * np.sqrt(distance / m)[:, None] * np.ones(m)
    np.testing.assert_allclose(one_component(4 * np.eye(m), df, 5).pvalue(y), TAILS, rtol=0.01)


def test_a_mixtures_small_values_match_a_sum_over_a_fine_grid():
    mixture = random_mixture(n=1, m=1, df=(3.0, 6.0, 20.0, 110.0, np.inf))
    u, step = np.linspace(-12, 12, 100_001, retstep=True)
    log_density, y = mixture.logpdf(np.sinh(u)), np.array([0.0, 3.0, 8.0, -30.0, 100.0])
    mass = np.exp(log_density) * np.cosh(u) * step
    expected = np.array([mass[log_density < level].sum() for level in mixture.logpdf(y)])
    assert expected.min() < 1e-6
    np.testing.assert_allclose(mixture.pvalue(y), expected, rtol=0.05)


def test_rare_narrow_modes_do_not_hide_the_tail():
    n, rng = 200, np.random.default_rng(0)
    rare = rng.uniform(1e-5, 1e-4, n)
    loc = np.tile([[0.0], [50.0]], (n, 1, 1))
    log_weights = np.log(np.column_stack([rare, 1 - rare]))
    mixture = Mixture(log_weights, loc, np.array([[1e-6], [1]]), np.eye(1), np.inf)
    np.testing.assert_allclose(mixture.pvalue(55), 2 * stats.norm.sf(5), rtol=0.05)


@pytest.mark.parametrize("logged", [[], [0, 2]])
def test_pvalues_are_uniform_under_the_model(logged):
    mixture, size = random_mixture(n=1, m=3, df=(3.0, 5.0, 30.0, np.inf)), 100_000
    dist = with_logs(mixture, logged)
    pvalues = dist.pvalue(dist.rvs(size, random_state=0)[:, 0])
    for level in 0.001, 0.01, 0.1, 0.5, 0.9:
        allowed = sampling_error(level, size) + min(0.01, 0.1 * level)
        assert np.mean(pvalues < level) == pytest.approx(level, abs=allowed)


@pytest.mark.parametrize("factor", [1e-12, 1e-2, 1e2, 1e12])
def test_a_logged_response_is_as_surprising_when_too_small_as_when_too_large(factor):
    dist = with_logs(one_component([[0.25]], 5.0), [0])
    expected = 2 * stats.t.sf(abs(np.log(factor)) / 0.5, 5)
    np.testing.assert_allclose(dist.pvalue(factor), expected, rtol=0.01)


@pytest.mark.parametrize("df", [(3.0, 20.0), (np.inf, np.inf)])
def test_pvalues_rise_with_the_density_and_are_never_zero(df):
    mixture, rng = random_mixture(n=1, df=df), np.random.default_rng(0)
    y = rng.normal(size=(2000, 2)) * np.r_[np.geomspace(0.1, 1e4, 1999), 1e300][:, None]
    y = np.vstack([y, mixture.loc[0]])
    pvalues = mixture.pvalue(y)[np.argsort(mixture.logpdf(y))]
    assert np.all(np.diff(pvalues) >= 0)
    assert 0 < pvalues[0] < 1e-15
    assert 0.9 < pvalues[-1] <= 1


def test_a_pvalue_does_not_depend_on_its_batch():
    mixture, y = random_mixture()[[0, 1, 1, 2]], np.random.default_rng(0).normal(size=(4, 2))
    alone = [mixture[i].pvalue(y[i])[0] for i in range(4)]
    np.testing.assert_allclose(mixture.pvalue(y), alone, rtol=1e-10)

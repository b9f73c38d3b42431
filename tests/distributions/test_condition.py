import numpy as np
import pytest
from scipy import integrate

from densreg.distributions import base
from tests.distributions.mixtures import one_component, random_mixture, sampling_error, with_logs
from tests.support import with_peak_memory


@pytest.mark.parametrize("logged", [[], [0], [1], [0, 1, 3]])
@pytest.mark.parametrize("m", [4, 20])
def test_the_conditional_density_is_the_joint_over_the_marginal(m, logged):
    mixture, y = random_mixture(m=m), np.random.default_rng(0).uniform(0.1, 2, size=(3, m))
    dist = with_logs(mixture, logged)
    rest = dist.condition({"D": y[:, 3], 0: y[:, 0]})
    assert rest.names[:2] == ["B", "C"]
    expected = dist.logpdf(y) - dist.marginal([0, 3]).logpdf(y[:, [0, 3]])
    np.testing.assert_allclose(rest.logpdf(np.delete(y, [0, 3], axis=1)), expected, rtol=1e-8)


def test_a_conditional_agrees_with_a_slice_of_the_joint_density():
    mixture, size = random_mixture(n=1), 40_000
    grid = np.sinh(np.linspace(-6, 6, 20_001))
    density = np.exp(mixture.logpdf(np.column_stack([grid, np.full_like(grid, 1.5)])))
    cdf = integrate.cumulative_trapezoid(density, grid, initial=0)
    mean, square = (np.trapezoid(density * grid**k, grid) / cdf[-1] for k in (1, 2))
    rest, quantile = mixture.condition({"B": 1.5}), np.interp(0.8, cdf / cdf[-1], grid)
    answers = rest.mean().item(), rest.cov().item(), rest.quantile(0.8).item()
    assert answers == pytest.approx((mean, square - mean**2, quantile), abs=1e-5)
    below = np.mean(rest.rvs(size, random_state=0) < quantile)
    assert below == pytest.approx(0.8, abs=sampling_error(0.8, size))


def test_one_normal_takes_many_values_and_keeps_its_variance():
    values = np.array([-2.0, 0.0, 1e3])
    rest = one_component([[1, 0.6], [0.6, 1]], np.inf).condition({"B": values})
    np.testing.assert_allclose(rest.mean()[:, 0], 0.6 * values)
    np.testing.assert_allclose(rest.std(), 0.8)


def test_a_far_value_leaves_a_proper_distribution():
    twins = random_mixture(n=1, df=(np.inf, np.inf))
    twins.shape, twins.spread = np.tile(np.eye(2), (2, 1, 1)), np.ones((1, 2, 2))
    assert np.exp(twins.condition({"B": 1e30}).log_weights).sum() == pytest.approx(1)


def test_many_values_of_a_large_mixture_stay_in_bounded_memory(monkeypatch):
    monkeypatch.setattr(base, "BLOCK_SIZE", 2**13)
    monkeypatch.setattr(base, "MAX_EXPLICIT_SIZE", 2**15)
    large, values = random_mixture(n=1, df=[np.inf] * 200), np.linspace(-3, 3, 2000)

    def ask():
        large.logpdf(np.column_stack([values, values]))
        return large.condition({"B": values}).mean()

    means, peak = with_peak_memory(ask)
    assert peak < len(values) * large.loc.nbytes / 4
    np.testing.assert_allclose(means[-1:], large.condition({"B": 3}).mean())

"""Counts, zeros and bounds, against the distribution's own draws and SciPy's integrals."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

from densreg.distributions import censored
from densreg.distributions.mapped import mapped
from densreg.distributions.maps import IDENTITY, Lattice, Warp
from densreg.distributions.mixture import Mixture
from densreg.distributions.scores import randomised_pit
from tests.distributions.mixtures import (
    equicorrelated,
    one_component,
    random_mixture,
    sampling_error,
)


def warp(knots, heights, *bounds, **settings):
    return Warp(np.array(knots, float), np.array(heights, float), *bounds, **settings)


WHOLE = {"lattice": Lattice(), "summed": list(range(12))}
COUNT = warp([-3, -0.5, 1, 1.5, 50], [0, 0.49, 4, 9, 1e4], 0, scale="root", **WHOLE)
AMOUNT = warp([0, 1, 2, 9], [0, 1, 9, 289], 0, scale="root")
SHARE = warp([-1.5, 0, 2], [0, 0.64, 1], 0, 1, scale="root")
CAPPED = warp([-2, 0, 1], [-4, 4, 5], None, 5, scale="root")
HEAPED = warp([-1, 0, 0.7, 2], [0, 3, 3, 5])
HALVES = warp([-1, 0, 1], [-1, 0, 3], lattice=Lattice(0, 0.5), summed=[-1, -0.5, 0, 0.5, 1])
LATENT = random_mixture(n=1, m=4, df=(9.0, 12.0, 40.0, np.inf)).rescaled(
    np.zeros(4), np.full(4, 0.6), list("ABCD")
)
DIST = mapped(LATENT, [COUNT, AMOUNT, IDENTITY, COUNT])
DRAWS = DIST.rvs(200_000, random_state=0)[:, 0]


def alone(warp):
    return mapped(LATENT.marginal("A"), [warp])


@pytest.mark.parametrize(
    "warp",
    [COUNT, AMOUNT, SHARE, CAPPED, HEAPED, HALVES],
    ids=["count", "amount", "share", "capped", "an inner atom", "half points"],
)
def test_every_answer_about_one_response_agrees_with_its_draws(warp):
    dist, (low, high) = alone(warp), warp.limits
    draws = dist.rvs(100_000, random_state=0).ravel()
    assert low <= draws.min() < draws.max() <= high
    assert dist.mean().item() == pytest.approx(draws.mean(), abs=4 * draws.std() / 316)
    assert dist.std().item() == pytest.approx(draws.std(), rel=0.03)
    for y in -1e-9, 0, 0.5, 1, 2.9, 3, 5:
        share = np.mean(draws <= y)
        assert dist.marginal_cdf(y).item() == pytest.approx(share, abs=sampling_error(0.5, 1e5))
        assert dist.probability(lower=y).item() == pytest.approx(1 - dist.marginal_cdf(y).item())
    for level in 0.1, 0.5, 0.97:
        y = dist.quantile(level).item()
        assert np.mean(draws < y) - 0.01 < level < np.mean(draws <= y) + 0.01
    pit = randomised_pit(dist, draws[:3000, None])
    assert stats.kstest(pit.ravel(), "uniform").pvalue > 1e-3


def test_a_counts_probabilities_sum_to_one_and_hold_between_whole_numbers():
    dist, k = alone(COUNT), np.arange(3000.0)
    assert np.exp(dist.logpdf(k)).sum() == pytest.approx(1, abs=1e-6)
    assert_allclose(np.exp(dist.logpdf(k[:9])), dist.probability(k[:9] - 1, k[:9]), rtol=1e-5)
    assert_array_equal(dist.logpdf([-0.4, 2.3, 2.7, -1]), [*dist.logpdf([0, 2, 3]), -np.inf])


@pytest.mark.parametrize("warp", [AMOUNT, SHARE, CAPPED], ids=["amount", "share", "capped"])
def test_the_density_and_the_bounds_probabilities_sum_to_one(warp):
    dist, (low, high) = alone(warp), np.clip(warp.limits, -2000, 2000)
    y = low + (high - low) * (1 - np.cos(np.linspace(0, np.pi, 40_001))) / 2
    inner = np.exp(dist.logpdf((y[1:] + y[:-1]) / 2)) @ np.diff(y)
    at_bounds = np.exp(dist.logpdf([end for end in warp.limits if np.isfinite(end)])).sum()
    assert inner + at_bounds == pytest.approx(1, abs=2e-3)
    assert at_bounds > 0.01
    assert np.all(dist.logpdf(np.add(warp.limits, [-1, 1])) == -np.inf)


def test_the_probability_of_two_cells_is_scipys_integral():
    latent, scale = one_component(equicorrelated(2, 0.7), 6.0), equicorrelated(2, 0.7)
    dist, density = mapped(latent, [COUNT, COUNT]), stats.multivariate_t(shape=scale, df=6).pdf
    for y in [1, 2], [4, 4], [1, 30]:
        first, second = (np.linspace(*COUNT.cell(np.array(float(k))), 41) for k in y)
        grid = density(np.dstack(np.meshgrid(first, second)))
        expected = integrate.simpson(integrate.simpson(grid, x=first), x=second)
        assert dist.logpdf(y).item() == pytest.approx(np.log(expected), abs=0.005)


@pytest.mark.parametrize("y", [[0, 0, 0], [1, 0, 2], [0, 0, 5]])
def test_three_cells_of_a_mixture_agree_with_its_box(y):
    dist = DIST.marginal(["A", "B", "D"])
    assert dist.logpdf(y) == pytest.approx(np.log(dist.probability(np.subtract(y, 1), y)), abs=0.02)


def test_a_density_beside_cells_is_the_slope_of_their_probability():
    box = DIST.probability([0, -1, 0.25, -1], [1, 0, 0.35, 0]) / 0.1
    assert DIST.logpdf([1, 0, 0.3, 0]) == pytest.approx(np.log(box), abs=0.03)


@pytest.mark.parametrize("given", [{"A": 0}, {"B": 0}, {"A": 1, "D": 0}, {"A": 0, "B": 0}])
def test_conditioning_on_counts_and_zeros_selects_the_draws_that_have_them(given):
    columns = [DIST.names.index(name) for name in given]
    chosen = DRAWS[np.all(DRAWS[:, columns] == list(given.values()), axis=1), 2]
    dist = DIST.condition(given).marginal("C")
    error = 4 * chosen.std() / np.sqrt(len(chosen))
    assert dist.mean().item() == pytest.approx(chosen.mean(), abs=error)
    assert dist.std().item() == pytest.approx(chosen.std(), abs=error)


def test_zeros_and_positive_amounts_may_be_given_together():
    given = {"B": [0, 2.5], "A": 1, "C": 0.2}
    together = DIST.condition(given).logpdf([0, 0])
    joint, rest = DIST.logpdf([[1, 0, 0.2, 0], [1, 2.5, 0.2, 0]]), DIST.marginal(["A", "B", "C"])
    assert_allclose(together, joint - rest.logpdf([[1, 0, 0.2], [1, 2.5, 0.2]]), atol=0.03)
    alone = DIST.condition(given | {"B": 2.5}).logpdf(0)
    assert together[1] == pytest.approx(alone.item(), abs=0.01)


@pytest.mark.parametrize(("given", "cause"), [({"A": 1.5}, "whole numbers"), ({"B": -1}, "from 0")])
def test_a_value_that_is_never_taken_cannot_be_given(given, cause):
    with pytest.raises(ValueError, match=cause):
        DIST.condition(given)


def test_covariances_agree_with_the_draws():
    cov, expected = DIST.cov()[0], np.cov(DRAWS.T)
    assert_allclose(cov / np.outer(*[DRAWS.std(axis=0)] * 2), np.corrcoef(DRAWS.T), atol=0.04)
    assert_allclose(cov.diagonal(), expected.diagonal(), rtol=0.06)


def test_pvalues_flag_few_of_the_draws_and_any_absurd_row():
    assert 0.02 < np.mean(DIST.pvalue(DRAWS[:2000]) < 0.05) < 0.065
    assert np.all(DIST.pvalue([[900, 0, 0, 0], [0, -1, 0, 0]]) < 1e-5)


def test_draws_within_cells_follow_the_mixture_there():
    latent, rng = LATENT.marginal(["A", "B"]), np.random.default_rng(0)
    low, high = np.tile([-np.inf, -np.inf], (3000, 1)), np.tile([-0.3, np.inf], (3000, 1))
    drawn = censored.drawn(latent[np.zeros(3000, int)], low, high, rng.random((3000, 4)))
    expected = latent.rvs(20_000, random_state=1)[:, 0]
    assert np.all(stats.ks_2samp(drawn, expected[expected[:, 0] <= -0.3]).pvalue > 1e-3)


@pytest.mark.parametrize("dist", [LATENT, DIST], ids=["real", "mapped"])
def test_an_empty_value_leaves_the_answers_for_the_others(dist):
    y = np.array([[1, np.nan, 0.5, np.nan], [1, 0, 0.5, 2], [np.nan] * 4])
    some = dist.marginal(["A", "C"])
    assert_allclose(dist.logpdf(y), [some.logpdf([1, 0.5]).item(), dist.logpdf(y[1]).item(), 0])
    assert_allclose(dist.pvalue(y)[[0, 2]], [some.pvalue([1, 0.5]).item(), 1])
    assert_array_equal(np.isnan(dist.marginal_cdf(y)), np.isnan(y))
    assert_array_equal(np.isnan(dist.crps(y)), np.isnan(y))


def test_no_rows_and_a_pickled_distribution_are_answered():
    none = DIST[:0]
    assert none.mean().shape == (0, 4)
    assert none.logpdf(DRAWS[:0]).shape == none.pvalue(DRAWS[:0]).shape == (0,)
    assert_array_equal(pickle.loads(pickle.dumps(DIST)).mean(), DIST.mean())


def test_the_pvalues_of_twelve_counts_own_draws_are_uniform():
    latent = one_component(equicorrelated(12, 0.3), 30.0)
    dist = mapped(latent, [COUNT] * 12)
    pvalues = dist.pvalue(dist.rvs(600, random_state=0)[:, 0])
    assert stats.kstest(pvalues, "uniform").pvalue > 1e-3


def test_a_censored_value_has_its_intervals_probability():
    lower, upper = np.array([[-np.inf], [2], [3], [0.2]]), np.array([[2.5], [np.inf], [4], [0.2]])
    for warp in COUNT, HEAPED, AMOUNT:
        dist = alone(warp)[[0] * 4]
        expected = np.log(dist.probability(lower - 1e-9, upper)[:3])
        found = dist._logpdf_within(lower, upper)
        assert_allclose(found, [*expected, dist.logpdf(0.2)[0]], atol=1e-5)


def test_the_halves_of_a_mixture_have_the_moments_of_its_draws_there():
    draws = LATENT.rvs(200_000, random_state=0)[:, 0]
    halves, is_below = censored.halves(LATENT, 0.3)
    for side, chosen in (is_below, draws[:, -1] <= 0.3), (~is_below, draws[:, -1] > 0.3):
        share, own = halves._weights[0, side].sum(), draws[chosen, :-1]
        by_row = halves.log_weights[:, side] - np.log(share), halves.loc[:, side]
        half = Mixture(*by_row, halves.spread[:, side], halves.shape[side], halves.df[side])
        assert share == pytest.approx(chosen.mean(), abs=sampling_error(0.5, 2e5))
        assert_allclose(half.mean()[0], own.mean(axis=0), atol=4 * own.std() / len(own) ** 0.5)
        assert_allclose(half.std()[0], own.std(axis=0), rtol=0.015)

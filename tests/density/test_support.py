"""What values a response takes is learnt, on simulated rows whose distribution is known."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit

from densreg.density.outliers import UNLIMITED
from densreg.density.support import Support, find_lattice
from densreg.density.warps import links, matched, probes, with_cells
from densreg.estimators.target_types import TargetType
from densreg.priorcheck import posterior
from tests.density.support import fit, inputs
from tests.samples import assert_same_predictions, reloaded

pytestmark = pytest.mark.filterwarnings("ignore::densreg.DataWarning")
NEW = inputs(400, 1)[0]


def draws_of(model, size=100):
    return model.predict_dist(NEW).rvs(size, random_state=0)


@pytest.mark.parametrize(
    ("values", "step"),
    [
        ([4, 5, 6, 8], 1),
        ([-2, -1.5, 0, 0.5], 0.5),
        ([1, 3, 5, 9], 2),
        ([0.1, 0.2, 0.3, 0.7], 0.1),
        (np.arange(5) * np.pi - 1, np.pi),
        ([0, 0, 0.13, 0.57, 1.92], None),
    ],
)
def test_a_lattice_is_found_in_any_units_and_despite_a_stray_value(values, step):
    lattice = find_lattice(np.append(np.tile(values, 40), 0.123456))
    assert (lattice and lattice.step) == (step and pytest.approx(step))
    if lattice:
        assert not lattice.misses(np.array(values)).any()
        assert_allclose(lattice.floor(np.array(values)), values, atol=1e-9)


def odd_column(rng):
    """Values of any size and skew, which may be rounded, clipped, heaped, censored or few."""
    n = int(rng.choice([1, 3, 12, 60, 500]))
    y = rng.choice([1, 3]) * rng.normal(size=n) + rng.choice([0, 5])
    y = np.exp(y) if rng.random() < 0.4 else y
    y = np.round(y, rng.choice([0, 1])) if rng.random() < 0.5 else y
    y = np.clip(y, *np.quantile(y, [rng.choice([0, 0.3, 0.99]), 1]))
    y = np.where(rng.random(n) < rng.choice([0, 0, 0.4]), rng.choice([0, 1, y[0]]), y)
    y = y * rng.choice([1, 1, -1, 1e-7, 1e9]) + rng.choice([0, 0, 0, 1e4])
    y_end = np.where(
        rng.random(n) < rng.choice([0, 0, 0.5]), rng.choice([-1, 1]) * UNLIMITED, np.nan
    )
    bounds = [rng.choice([None, y.min(), y.min() - 1]), rng.choice([None, y.max() + 1])]
    is_declared = rng.random() < 0.3 and bounds != [None, None]
    return y, y_end, TargetType.parse(bounds) if is_declared else TargetType("real", False)


@pytest.mark.parametrize("seed", range(8))
def test_every_map_rises_and_gives_back_the_values_that_it_was_made_for(seed):
    rng = np.random.default_rng(seed)
    for _ in range(40):
        y, y_end, kind = odd_column(rng)
        support = Support.of(y, y_end, np.ones(len(y)), kind)
        for _, first in links(support):
            at = probes(support, first, 1)
            log_odds = stats.t.logcdf(at, 3, 0.3, 1.3) - stats.t.logsf(at, 3, 0.3, 1.3)
            can_match = len(y) > 9 and len(support.values) > 1
            last = matched(support, first, at, log_odds.clip(-36, 36)) if can_match else first
            for warp in first, with_cells(support, last, 0.1):
                low, high = warp.cell(support.values)
                inside = np.clip((low.clip(-1e7) + high.clip(max=1e7)) / 2, low, high)
                size = np.ptp(support.values) * 1e-6 + np.abs(support.values).max() * 1e-9
                assert_allclose(warp.values(inside), support.values, rtol=0, atol=size)
                assert np.all(np.diff(warp.values(np.linspace(-9, 9, 500))) >= -size)
                assert np.isfinite(warp.log_slope(support.values)).all()


@pytest.mark.parametrize("levels", [np.arange(4, 9), np.arange(-2, 3), np.arange(5) / 2 + 0.25])
@pytest.mark.slow
def test_ratings_get_their_chances_wherever_their_scale_starts(levels):
    (X, rng), cuts = inputs(500), np.array([-2.2, -0.7, 0.8, 2.3])
    model = fit(X, levels[np.digitize(2 * X[:, 0] + rng.normal(size=500), cuts)])
    found = [model.predict_dist(NEW).probability(upper=level).mean() for level in levels[:-1]]
    assert_allclose(found, stats.norm.cdf(cuts - 2 * NEW[:, [0]]).mean(axis=0), atol=0.05)
    assert np.mean(~np.isin(draws_of(model), levels)) < 2 / 500


@pytest.mark.slow
def test_one_refund_costs_only_what_it_weighs():
    X, rng = inputs(600)
    y = np.append(-20, (rng.random(599) < 0.3) * rng.lognormal(4, 1, 599))
    draws = draws_of(fit(X, y))
    assert np.mean(draws > 0) == pytest.approx(np.mean(y > 0), abs=0.02)
    assert np.mean(draws < 0) < 3 / 600


def test_a_few_counts_get_their_share_of_zeros():
    X, rng = inputs(25)
    y = rng.poisson(0.65, 25)
    assert np.mean(draws_of(fit(X, y)) == 0) == pytest.approx(np.mean(y == 0), abs=0.1)


@pytest.mark.parametrize("value", [0, 5000, 9.81])
def test_a_response_that_never_varies_is_predicted_as_it_is(value):
    model = fit(inputs(60)[0], np.full(60, value))
    assert np.all(draws_of(model) == value)
    assert np.isfinite(model.log_score(NEW, np.full(400, value + 1)))


LAWS = {
    "lognormal": (lambda eta, e: np.exp(eta + 3 * e), lambda y: y > 0),
    "folded": (lambda eta, e: np.abs(1 + eta + e / 3), lambda y: y >= 0),
    "percent": (lambda eta, e: np.clip(85 + 15 * (eta + e), 0, 100), lambda y: y <= 100),
    "share": (lambda eta, e: expit(2 * eta + 2 * e), lambda y: (y > 0) & (y < 1)),
    "between 4 and 8": (lambda eta, e: 4 + 4 * expit(eta + 3 * e), lambda y: abs(y - 6) <= 2),
    "capped": (lambda eta, e: np.exp(12 + eta + e / 2).clip(max=5e5), lambda y: y <= 5e5),
}


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.slow
def test_impossible_values_are_rare_and_all_answers_describe_one_distribution(law):
    (X, rng), (respond, is_possible) = inputs(400), LAWS[law]
    dist = fit(X, respond(X[:, 0], rng.normal(size=400))).predict_dist(NEW[:100])
    draws = dist.rvs(4000, random_state=0)
    assert np.mean(~is_possible(draws)) < 2 / 400
    spread = np.sqrt(np.mean(dist.std() ** 2))
    assert dist.mean().mean() == pytest.approx(draws.mean(), abs=4 * spread / np.sqrt(draws.size))
    assert np.sqrt(draws.var(axis=0).mean()) == pytest.approx(spread, rel=0.3)
    assert np.mean(draws < dist.quantile(0.3)) <= 0.31


@pytest.mark.slow
def test_a_value_that_is_far_commoner_than_its_neighbours_keeps_a_chance_that_follows_the_inputs():
    X, rng = inputs(800)
    y = np.where(rng.random(800) < expit(2 * X[:, 0]), 40, rng.gamma(9, 4, 800))
    chance = np.exp(fit(X, y).predict_dist(NEW).logpdf(np.full(400, 40)))
    assert np.abs(chance - expit(2 * NEW[:, 0])).mean() < 0.08


@pytest.mark.slow
def test_the_mean_of_a_rare_amount_is_near_the_samples():
    ratios = []
    for seed in range(4):
        X, rng = inputs(500, seed)
        y = (np.arange(500) < 8) * rng.lognormal(5, 1, 500)
        ratios.append(fit(X, y).predict(NEW).mean() / y.mean())
    assert np.mean(ratios) == pytest.approx(1, abs=0.1)


@pytest.mark.slow
def test_responses_that_are_zero_together_stay_so(tmp_path):
    X, rng = inputs(700)
    claims = rng.poisson(np.exp(X[:, 0] - 1))
    Y = pd.DataFrame({"claims": claims, "cost": rng.gamma(claims, 300.0)})
    Y["delay"] = (claims > 0) + rng.normal(0, 0.7, 700)
    model = fit(X[:650], Y[:650]).partial_fit(X[650:], Y[650:])
    dist, draws = model.predict_dist(NEW), draws_of(model)
    assert np.mean((draws[..., 0] == 0) != (draws[..., 1] == 0)) < 2 / 700
    chance = dist.probability(upper={"cost": 0})
    assert np.abs(chance - np.exp(-np.exp(NEW[:, 0] - 1))).mean() < 0.05
    assert_allclose(dist.mean().mean(axis=0), Y.mean(), rtol=0.1)
    assert dist[:20].condition({"claims": 0}).probability(lower={"cost": 0}).max() < 1e-3
    assert draws[draws[..., 0] > 0, 2].mean() - draws[draws[..., 0] == 0, 2].mean() > 0.75
    assert_same_predictions(reloaded(model, tmp_path), model, NEW[:9])


@pytest.mark.slow
def test_a_posterior_keeps_a_fixed_parameter_fixed_and_a_whole_one_whole():
    rng = np.random.default_rng(0)
    theta = pd.DataFrame({"sources": rng.integers(6, size=1500), "gravity": 9.81})
    statistics = pd.DataFrame({"signal": theta.sources + rng.normal(0, 0.6, 1500)})
    model = posterior(theta, statistics, bounds={"sources": (0, 5)}, random_state=0)
    draws = model.predict_dist({"signal": 2.1}).rvs(1000, random_state=0)[:, 0]
    assert np.isin(draws[:, 0], range(6)).all() and np.all(draws[:, 1] == 9.81)
    weights = stats.norm.pdf(2.1, np.arange(6), 0.6)
    assert np.mean(draws[:, 0] <= 2) == pytest.approx(weights[:3].sum() / weights.sum(), abs=0.1)


def test_the_shares_of_censored_values_are_kaplan_and_meiers():
    rng = np.random.default_rng(0)
    time, limit = rng.exponential(size=(2, 300))
    y, is_censored = np.minimum(time, limit), limit < time
    y_end = np.where(is_censored, UNLIMITED, np.nan)
    support = Support.of(y, y_end, np.ones(300), TargetType("real", False))
    curve = stats.ecdf(stats.CensoredData.right_censored(y, is_censored)).cdf
    assert_allclose(support.below + support.masses, curve.evaluate(support.values), atol=2e-3)


@pytest.mark.slow
def test_a_skewed_total_stays_tied_to_its_parts():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(800, 2))
    parts = rng.lognormal(X / 2, 0.7)
    Y = np.column_stack([parts, parts.sum(axis=1) + rng.normal(0, 0.01, 800)])
    draws = fit(X[:500], Y[:500]).predict_dist(X[500:]).rvs(20, random_state=0)
    assert np.median(np.abs(draws @ [1, 1, -1])) < 0.03


def test_a_sensors_steps_with_stray_values_between_are_no_atoms():
    rng = np.random.default_rng(0)
    y = np.round(rng.normal(0, 12, 700)) + (rng.random(700) < 0.2) * rng.random(700)
    support = Support.of(y, y * np.nan, np.ones(700), TargetType("real", declared=False))
    assert not support.is_atom.any()

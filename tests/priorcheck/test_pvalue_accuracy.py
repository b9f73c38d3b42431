"""The default estimate against exact p-values and ζ, for statistics that are far from normal."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from benchmarks.pvalue_accuracy import FACTOR, LAWS, TIED_LAWS, log_ratios
from densreg.priorcheck import bioassay, conflict_pvalue, weak_informativity
from densreg.priorcheck.conflict import ConflictCheck
from tests.priorcheck.bioassay_priors import BASE, BOUNDS

HARD = ["beta(½, ½)"]  # the manual's stated limit


def counts(hyper, rng):
    return rng.poisson(rng.gamma(hyper["shape"], hyper["mean"] / hyper["shape"]))


def negative_binomial(shape, mean):
    return stats.nbinom(shape, shape / (shape + mean)).pmf(np.arange(20_000))


def exact_pvalues(chances):
    order = np.argsort(chances)
    return chances[order].cumsum()[order.argsort()]


@pytest.mark.parametrize("name", [name for name in LAWS if name not in HARD])
def test_small_pvalues_are_within_a_factor_of_the_exact_ones(name):
    assert np.mean(np.abs(log_ratios(LAWS[name], None, n_seeds=2)) < np.log(FACTOR)) > 0.9


def test_an_explicit_bandwidth_is_a_factor_on_scotts():
    sample, point = np.random.default_rng(0).lognormal(size=(2000, 1)), 3.0
    kde = stats.gaussian_kde(sample.T, 0.5 * 2000**-0.2)
    own = 1 / (2000 * np.sqrt(2 * np.pi * kde.covariance.item()))
    expected = np.mean(kde(sample.T) - own <= kde(point))
    found = conflict_pvalue(
        lambda *_: sample,
        {"a": 1},
        [point],
        n_simulations=2000,
        batch_size=2000,
        bandwidth=0.5,
        random_state=0,
    )
    assert found.pvalue == pytest.approx(expected, abs=0.003)


@pytest.mark.parametrize("observed", [0, 23, 50])
def test_no_value_of_a_flat_count_is_a_conflict(observed):
    def simulate(hyper, rng):
        return rng.binomial(50, rng.random(len(hyper)))

    assert conflict_pvalue(simulate, {"a": 1}, [observed], random_state=0).pvalue == 1


@pytest.mark.parametrize("seed", range(3))
def test_a_zero_count_at_the_foot_of_a_skewed_law_is_right_within_its_error(seed):
    found = conflict_pvalue(counts, {"shape": 2, "mean": 200}, [0], random_state=seed)
    exact = exact_pvalues(negative_binomial(2, 200))[0]
    assert exact == pytest.approx(0.011, abs=0.0005)
    assert abs(found.pvalue - exact) < 3 * found.se < 0.03


def test_the_mode_at_a_bound_is_no_conflict_and_beyond_it_is_impossible():
    prior = {"shape": 1, "mean": 100}
    logs = conflict_pvalue(lambda *args: np.log1p(counts(*args)), prior, [0], random_state=0)
    assert logs.pvalue > 0.95
    assert conflict_pvalue(counts, prior, [-3], random_state=0).pvalue == 1 / 20_001


@pytest.mark.parametrize("method", [pytest.param("adjusted", marks=pytest.mark.slow), "direct"])
def test_zeta_of_a_skewed_count_matches_the_exact_one(method):
    base, wider = negative_binomial(3, 100), negative_binomial(3, 200)
    own = exact_pvalues(base)
    p_gamma = own[own >= 0.05].min()
    exact = 1 - base[exact_pvalues(wider) <= p_gamma].sum() / p_gamma
    row = weak_informativity(
        lambda hyper, rng: counts(hyper.assign(mean=10 * hyper["mean"]), rng),
        {"shape": 3, "mean": 10},
        {"shape": (1, 10), "mean": (2, 40)},
        candidates=pd.DataFrame({"shape": [3], "mean": [20]}),
        method=method,
        n_simulations=100_000,
        random_state=0,
    ).table.iloc[0]
    assert exact == pytest.approx(0.55, abs=0.01)
    assert abs(row["zeta"] - exact) < 3 * row["zeta_se"] < 0.45


def test_an_atom_among_continuous_values_is_no_conflict():
    sample = np.random.default_rng(0).normal(size=(20_000, 1)).clip(min=0)
    at_zero, tail, below = ConflictCheck(sample, None).pvalues(np.array([[0], [2.0], [-0.1]]))
    assert at_zero == 1
    assert tail == pytest.approx(stats.norm.sf(2), rel=0.3)
    assert below < 0.001


def test_a_rounded_observation_is_put_back_on_its_atom():
    def thirds(hyper, rng):
        return rng.binomial(3, 0.3, len(hyper)) / 3

    assert conflict_pvalue(thirds, {"a": 1}, [0.33], random_state=0).pvalue == 1
    assert conflict_pvalue(thirds, {"a": 1}, [0.5], random_state=0).pvalue < 0.001


@pytest.mark.parametrize("name", TIED_LAWS)
def test_rare_values_of_equal_chance_share_their_pvalue(name):
    assert np.abs(log_ratios(TIED_LAWS[name], None, n_seeds=20)).max() < np.log(1.25)


@pytest.mark.usefixtures("few_halves")
@pytest.mark.parametrize("method", ["adjusted", "direct"])
def test_rare_values_of_equal_chance_conflict_together_or_not_at_all(method):
    def simulate(hyper, rng):
        rare = rng.random(len(hyper)) < hyper["share"]
        return np.where(rare, rng.integers(1, 16, len(hyper)), 0)

    # The base prior's rare values have the p-value 0.1, and a candidate's have its `share`.
    table = weak_informativity(
        simulate,
        {"share": 0.1},
        {"share": (0.04, 0.3)},
        candidates=pd.DataFrame({"share": [0.05, 0.07, 0.14, 0.2]}),
        method=method,
        n_simulations=50_000,
        random_state=0,
    ).table
    assert table["zeta"].tolist() == pytest.approx([0, 0, 1, 1], abs=1e-9)


@pytest.mark.slow
@pytest.mark.filterwarnings("error::densreg.DataWarning")
@pytest.mark.usefixtures("few_halves")
def test_the_default_bioassay_map_agrees_with_the_exact_one_down_to_the_smallest_scales():
    result = weak_informativity(bioassay.simulate, BASE, BOUNDS, grid=40, random_state=0)
    exact = bioassay.ExactBase(BASE).zeta(result.table[list(BASE)])
    errors = (result.table["zeta"] - exact).abs()
    assert errors.mean() < 0.04
    assert errors.quantile(0.99) < 0.2
    assert result.check({"sigma0": 0.4, "sigma1": 0.5}).scores.loc["adjusted", "zeta"] < 0.2
    np.testing.assert_allclose(result.table["sigma0"].unique(), np.linspace(0.1, 10, 40))

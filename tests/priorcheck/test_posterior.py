import numpy as np
import pandas as pd
import pytest
from scipy import stats

import densreg
from densreg.errors import DataWarning
from densreg.priorcheck import check_posterior, posterior

TRIALS, NOISE = 20, 0.5
OBSERVED = {"successes": 14, "reading": -0.8}

pytestmark = pytest.mark.filterwarnings("error::densreg.errors.DataWarning")


def conjugate(n, seed):
    """A uniform chance with binomial successes, and a standard normal mean with one reading."""
    rng = np.random.default_rng(seed)
    chance, mean = rng.uniform(size=n), rng.normal(size=n)
    statistics = {"successes": rng.binomial(TRIALS, chance), "reading": rng.normal(mean, NOISE)}
    return pd.DataFrame({"chance": chance, "mean": mean}), pd.DataFrame(statistics)


def exact(successes, reading):
    shrinkage = 1 / (1 + NOISE**2)
    return (
        stats.beta(1 + successes, 1 + TRIALS - successes),
        stats.norm(shrinkage * reading, NOISE * np.sqrt(shrinkage)),
    )


def divergence(model):
    """The mean Kullback-Leibler divergence from the exact posterior, with an error below 0.01."""
    theta, X = conjugate(2000, 1)
    laws = exact(X["successes"], X["reading"])
    best = sum(law.logpdf(theta[name]) for law, name in zip(laws, theta, strict=True))
    return best.mean() - model.log_score(X, theta)


@pytest.fixture(scope="module")
def model():
    return posterior(*conjugate(2400, 0), bounds={"chance": (0, 1)}, random_state=0)


@pytest.fixture(scope="module")
def emulated():
    return posterior(*conjugate(2500, 0), bounds={"chance": (0, 1)}, random_state=0)


BOTH = pytest.mark.parametrize("fit", ["model", pytest.param("emulated", marks=pytest.mark.slow)])


@BOTH
def test_it_is_near_the_conjugate_posterior(fit, request):
    model = request.getfixturevalue(fit)
    # The prior itself is 1.8 nats away, and the exact posterior made 25% too wide is 0.09.
    assert divergence(model) < 0.06
    dist = model.predict_dist(OBSERVED)
    for k, law in enumerate(exact(**OBSERVED)):
        assert dist.mean()[0, k] == pytest.approx(law.mean(), abs=0.25 * law.std())
        assert dist.std()[0, k] == pytest.approx(law.std(), rel=0.15)


@BOTH
@pytest.mark.parametrize("successes", [0, TRIALS])
def test_draws_stay_strictly_inside_the_bounds(fit, successes, request):
    dist = request.getfixturevalue(fit).predict_dist([successes, 0])
    chances = dist.rvs(50_000, 0)[:, 0, 0]
    assert 0 < chances.min() < chances.max() < 1
    assert chances.mean() == pytest.approx(exact(successes, 0)[0].mean(), abs=0.02)


@BOTH
def test_a_saved_posterior_answers_and_warns_as_before(fit, request, tmp_path):
    model = request.getfixturevalue(fit)
    model.save(tmp_path / "posterior.densreg")
    loaded = densreg.load(tmp_path / "posterior.densreg")
    draws = [each.predict_dist(OBSERVED).rvs(20, 0) for each in (model, loaded)]
    np.testing.assert_array_equal(*draws)
    assert loaded.bounds == {"chance": (0, 1)}
    with pytest.warns(DataWarning, match="far from every simulation"):
        loaded.predict_dist([14, 12])


@pytest.mark.slow
def test_the_emulated_network_alone_is_near_the_conjugate_posterior(emulated):
    theta, X = conjugate(2000, 1)
    by_network = emulated._state._by_network(X.to_numpy(float)).logpdf(theta).mean()
    assert divergence(emulated) + emulated.log_score(X, theta) - by_network < 0.06


@pytest.mark.slow
def test_a_learnt_posterior_passes_its_check(emulated):
    table = check_posterior(emulated, *conjugate(500, 2), random_state=0).table
    assert table["verdict"].to_dict() == dict.fromkeys(["chance", "mean", "(joint)"], "passes")


def test_the_check_warns_of_simulations_that_were_learnt(model):
    theta, X = conjugate(2400, 0)
    with pytest.warns(DataWarning, match="has learnt these simulations"):
        check_posterior(model, theta[:50], X[:50], random_state=0)


@pytest.mark.parametrize(
    "observed",
    [
        [14, -0.8],
        np.array([[14, -0.8]]),
        {"reading": -0.8, "successes": 14},
        {"reading": [-0.8], "successes": [14]},
        pd.Series({"reading": -0.8, "successes": 14}),
        pd.Series([14, -0.8]),
        pd.DataFrame({"reading": [-0.8], "successes": [14]}),
    ],
)
def test_every_form_of_one_dataset_gives_the_same_posterior(model, observed):
    np.testing.assert_array_equal(model.predict(observed), model.predict(OBSERVED))


@pytest.mark.parametrize(
    ("observed", "message"),
    [
        ([14, -0.8, 3], "has 3 statistics, but the simulations had 2"),
        ({"successes": 14, "raeding": 0}, "raeding"),
        ([14, np.nan], "'reading' is nan"),
        (np.ma.array([14, -999], mask=[False, True]), "'reading' is nan"),
        (["many", 0], "table of numbers"),
    ],
)
def test_bad_observed_statistics_are_refused(model, observed, message):
    with pytest.raises(ValueError, match=message):
        model.predict_dist(observed)


def test_the_warning_names_the_first_far_row(model):
    with pytest.warns(DataWarning, match="in 2 of 3 rows, first in row 1"):
        model.predict_dist([[14, 0], [40, 0], [14, -9]])


def test_failed_simulations_are_left_out_however_they_are_marked():
    theta, X = (table.to_numpy(float) for table in conjugate(120, 0))
    failed = np.zeros(X.shape, bool)
    failed[::6, 1] = True

    def mean(parameters, statistics):
        return posterior(parameters, statistics, {0: (0, 1)}, 0).predict([14, -0.8])

    expected = mean(theta[~failed[:, 1]], X[~failed[:, 1]])
    for marked in np.where(failed, np.nan, X), np.ma.array(np.where(failed, -999, X), mask=failed):
        with pytest.warns(DataWarning, match="20 of 120 simulations"):
            np.testing.assert_array_equal(mean(theta, marked), expected)


def test_a_parameter_with_one_bound_has_the_gamma_posterior():
    rng = np.random.default_rng(0)
    rate = rng.gamma(2, 1, 1500)
    model = posterior(rate, rng.poisson(5 * rate), {0: (0, np.inf)}, random_state=0)
    dist, law = model.predict_dist(8), stats.gamma(2 + 8, scale=1 / (1 + 5))
    assert np.ravel(dist.interval(0.9)) == pytest.approx(law.interval(0.9), abs=0.3 * law.std())
    assert model.predict_dist(0).rvs(20_000, 0).min() > 0


def test_a_choice_between_two_models_has_the_probability_of_bayes_rule():
    # Evenly spaced quantiles, as a random sample's own noise would use most of the tolerance.
    order = np.random.default_rng(0).permutation(1500)
    choice, noise = order % 2, stats.norm.ppf((order // 2 + 0.5) / 750)
    dist = posterior(choice, 2 * choice + noise, {0: (0, 1)}, 0).predict_dist([0.5, 1, 2])
    assert set(dist.rvs(1000, 0).ravel()) == {0, 1}
    assert dist.mean()[:, 0] == pytest.approx(stats.logistic.cdf([-1, 0, 2]), abs=0.07)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"bounds": {"chance": (0, 0.5)}}, "'chance' = .* between 0 and 0.5"),
        ({"bounds": {"chanse": (0, 1)}}, "chanse"),
        ({"bounds": {"chance": (1, 0)}}, "lower bound must be below"),
        ({"bounds": (0, 1)}, "Give bounds by parameter"),
        ({"statistics": np.ones((99, 2))}, "100 rows and statistics has 99"),
        ({"statistics": np.ones((100, 2))}, "same in every simulation"),
        ({"statistics": np.full((100, 2), np.nan)}, "0 of 100 simulations"),
        ({"parameters": np.full(100, np.nan)}, "parameters"),
    ],
)
def test_bad_simulations_and_bounds_are_refused(change, message):
    theta, X = conjugate(100, 0)
    with pytest.raises(ValueError, match=message):
        posterior(**{"parameters": theta, "statistics": X} | change)

import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from densreg.priorcheck import weak_informativity
from densreg.priorcheck.search import Search
from tests.priorcheck import normal_model

pytestmark = pytest.mark.usefixtures("few_halves")


def search(simulate=normal_model.simulate, **settings):
    defaults = {"base": {"sigma": 1}, "bounds": {"sigma": (0.3, 4)}, "random_state": 0}
    size = {} if "candidates" in settings else {"grid": 30}
    return weak_informativity(simulate, **defaults | {"n_simulations": 2000} | size | settings)


def mean_error(table, d=1):
    return np.abs(table["zeta"] - normal_model.exact_zeta(table["sigma"], base=1, d=d)).mean()


@pytest.mark.parametrize(
    "method", ["adjusted", pytest.param("location_scale", marks=pytest.mark.slow), "direct"]
)
def test_zeta_matches_the_closed_form(method):
    result = search(n_simulations=50_000, log_scale=["sigma"], method=method)
    assert list(result.table) == ["sigma", "zeta", "zeta_se", "q_gamma"]
    assert mean_error(result.table) < 0.05
    scores = result.check({"sigma": 1.6}).scores
    assert list(scores.index) == [method, "direct_again" if method == "direct" else "direct"]
    np.testing.assert_allclose(scores["zeta"], normal_model.exact_zeta(1.6, base=1), atol=0.12)


@pytest.mark.slow
def test_five_statistics_match_the_closed_form():
    table = search(partial(normal_model.simulate, d=5), n_simulations=10_000, grid=8).table
    assert mean_error(table, d=5) < 0.05


def test_the_adjustment_carries_distant_simulations_to_the_candidate():
    # Every candidate has the same neighbours, so without the adjustment the map would be flat.
    table = search(n_neighbors=2000).table
    exact = normal_model.exact_zeta(table["sigma"], base=1)
    best_flat_error = np.abs(exact - np.median(exact)).mean()
    assert mean_error(table) < best_flat_error


@pytest.mark.parametrize("method", ["adjusted", "location_scale"])
def test_a_thousand_simulations_follow_a_spread_across_orders_of_magnitude(method):
    table = search(
        lambda hyper, rng: rng.normal(hyper["mean"], hyper["sd"]),
        base={"mean": 0, "sd": 1},
        bounds={"mean": (-3, 3), "sd": (0.01, 1000)},
        log_scale=["sd"],
        grid=8,
        n_simulations=1000,
        method=method,
    ).table
    reach = stats.norm.isf(0.025) * table["sd"]
    q_gamma = stats.norm.cdf(table["mean"] - reach) + stats.norm.sf(table["mean"] + reach)
    assert np.abs(table["zeta"] - np.maximum(0, 1 - q_gamma / 0.05)).mean() < 0.1


@pytest.mark.parametrize(
    ("bounds", "sigma_of", "value_of"),
    [
        ((0.01, 1000), lambda value: value, lambda sigma: sigma),
        ((0, 100), lambda value: value, lambda sigma: sigma),
        ((-100, -0.1), np.negative, np.negative),
        ((-60, 100), np.abs, lambda sigma: sigma),
        ((0, 0.999), lambda value: 100 * (1 - value), lambda sigma: 1 - sigma / 100),
    ],
    ids=["decades", "from 0", "negative", "around 0", "near the upper bound"],
)
def test_a_search_finds_the_scale_on_which_a_hyperparameter_acts(bounds, sigma_of, value_of):
    sigmas = np.linspace(0.5, 2.5, 9)
    table = search(
        lambda hyper, rng: rng.normal(scale=sigma_of(hyper["a"])),
        base={"a": value_of(1.0)},
        bounds={"a": bounds},
        candidates=pd.DataFrame({"a": value_of(sigmas)}),
        n_simulations=20_000,
    ).table
    q_gamma = 2 * stats.norm.sf(stats.norm.isf(0.025) * sigmas)
    assert np.abs(table["zeta"] - np.maximum(0, 1 - q_gamma / 0.05)).mean() < 0.06


@pytest.mark.parametrize("seed", range(3))
def test_a_location_and_an_idle_hyperparameter_keep_even_scales_and_log_scale_overrides(seed):
    bounds = {"mean": (-3, 5), "idle": (0.01, 100), "logged": (0.01, 100)}
    space = Search(
        lambda hyper, rng: rng.normal(hyper["mean"]),
        dict.fromkeys(bounds, 1),
        bounds,
        log_scale=["logged"],
        n_simulations=20_000,
        random_state=seed,
    ).stretched_space
    np.testing.assert_allclose(space.from_unit(np.full((1, 3), 0.25)), [[-1, 25.0075, 0.1]])


def test_the_pilot_is_a_part_of_the_simulations_that_were_asked_for():
    sizes = []

    def simulate(hyper, rng):
        sizes.append(len(hyper))
        return normal_model.simulate(hyper, rng)

    search(simulate, grid=2, n_simulations=3000, n_base_draws=1000)
    assert sum(sizes) == 4000


def test_the_units_of_a_hyperparameter_do_not_matter():
    def zeta(unit):
        return search(
            lambda hyper, rng: normal_model.simulate(hyper / unit, rng),
            base={"sigma": unit, "idle": 1},
            bounds={"sigma": (0.25 * unit, 4 * unit), "idle": (0, 1000)},
            grid=6,
            n_neighbors=300,
        ).table["zeta"]

    np.testing.assert_array_equal(zeta(2.0**-30), zeta(1.0))


def test_a_candidate_scores_the_same_among_any_others():
    grid = search(grid=5).table
    given = search(candidates=grid.loc[[3, 1], ["sigma"]]).table
    pd.testing.assert_frame_equal(given, grid.loc[[3, 1]].reset_index(drop=True))


@pytest.mark.parametrize("wrap", [np.ravel, pd.DataFrame, lambda s: pd.Series(s[:, 0]), list])
def test_a_simulator_may_return_any_table(wrap):
    wrapped = search(lambda *args: wrap(normal_model.simulate(*args)), grid=3, method="direct")
    pd.testing.assert_frame_equal(wrapped.table, search(grid=3, method="direct").table)


def test_closest_is_the_nearest_weak_candidate_in_the_unit_box():
    result = search(
        base={"sigma": 1, "idle": 0},
        bounds={"sigma": (1, 4), "idle": (0, 1000)},
        candidates=pd.DataFrame({"sigma": [1, 4, 2], "idle": [0, 0, 100]}),
        method="direct",
    )
    row = result.closest(min_zeta=0.5)
    assert (row.name, row["sigma"], row["idle"]) == (2, 2, 100)
    assert result.check(row).scores["zeta"].iloc[0] == row["zeta"]
    assert "closest of those: sigma=2, idle=100" in repr(result)


def test_closest_says_when_no_candidate_is_weak_enough():
    result = search(bounds={"sigma": (0.1, 1)}, grid=3, method="direct")
    with pytest.raises(ValueError, match="widen the bounds"):
        result.closest()
    assert "for 0 candidates" in repr(result)


def test_progress_goes_to_standard_error_only_when_asked_for(capsys):
    search(grid=2, method="direct")
    assert capsys.readouterr() == ("", "")
    search(grid=2, method="direct", verbose=True)
    printed = capsys.readouterr()
    assert not printed.out
    assert "100%" in printed.err


@pytest.mark.parametrize(("p", "n_panels"), [(1, 1), (2, 1), (3, 6)])
@pytest.mark.parametrize("size", [{"grid": 2}, {"candidates": 5}])
def test_the_plot_suits_the_number_of_hyperparameters(p, n_panels, size):
    names = ["sigma", "$b_$", "c"][:p]
    figure = search(
        base=dict.fromkeys(names, 1),
        bounds=dict.fromkeys(names, (0.3, 4)),
        log_scale=["sigma"],
        method="direct",
        n_neighbors=100,
        n_base_draws=200,
        **size,
    ).plot()
    figure.draw_without_rendering()
    panels = [axes for axes in figure.axes if axes.lines]
    assert len(panels) == n_panels
    assert panels[0].get_xscale() == "log"
    assert {axes.get_xlabel() for axes in panels} | {panels[-1].get_ylabel()} >= set(names)


@pytest.mark.filterwarnings("ignore::densreg.DataWarning")
@pytest.mark.usefixtures("few_halves")
def test_a_result_can_be_pickled_and_still_checks_a_candidate():
    sizes = {"grid": 2, "n_simulations": 300, "n_base_draws": 300, "random_state": 0}
    result = weak_informativity(normal_model.simulate, {"sigma": 1}, {"sigma": (0.5, 2)}, **sizes)
    restored = pickle.loads(pickle.dumps(result))
    assert restored.check({"sigma": 1.5}).scores.equals(result.check({"sigma": 1.5}).scores)

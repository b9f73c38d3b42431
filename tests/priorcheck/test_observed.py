"""`conflict_pvalue`: the check of observed statistics against a prior."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy.stats import chi2

from densreg.priorcheck import conflict_pvalue
from tests.priorcheck import normal_model

PRIOR = {"sigma": 1}


def named(hyper, rng):
    return pd.DataFrame(normal_model.simulate(hyper, rng, 2) * [1, 100], columns=["a", "b"])


@pytest.mark.parametrize("d", [1, 2, 3, 5])
def test_the_pvalue_matches_the_closed_form(d):
    observed = np.full(d, np.sqrt(2 * chi2.isf(0.05, d) / d))
    found = conflict_pvalue(partial(normal_model.simulate, d=d), PRIOR, observed, random_state=0)
    # The density estimate errs by a factor, and so does a small p-value.
    assert abs(np.log(found.pvalue / 0.05)) < 3 * found.se / found.pvalue < 1


@pytest.mark.parametrize("observed", [[2.5], [1.0], [2.0, 2.0]])
def test_the_standard_error_is_the_spread_over_seeds(observed):
    simulate = partial(normal_model.simulate, d=len(observed))
    found = pd.DataFrame(
        conflict_pvalue(simulate, PRIOR, observed, n_simulations=1000, random_state=seed)
        for seed in range(60)
    )
    # The spread of 60 values has a relative error of 9%.
    assert found["se"].mean() == pytest.approx(found["pvalue"].std(), rel=0.3)


@pytest.mark.parametrize("d", [1, 4])
def test_an_impossible_observation_gets_a_small_pvalue_but_not_zero(d):
    def uniform(hyper, rng):
        return rng.random((len(hyper), d))

    found = conflict_pvalue(uniform, PRIOR, [1e200] * d, n_simulations=999, random_state=0)
    assert found.pvalue == 0.001
    assert found.se == pytest.approx(0.001, rel=0.01)


@pytest.mark.parametrize(
    "observed",
    [{"b": 200, "a": 1}, pd.Series({"b": 200, "a": 1}), pd.DataFrame({"b": [200], "a": [1]})],
)
def test_named_statistics_are_matched_by_name(observed):
    check = partial(conflict_pvalue, named, PRIOR, n_simulations=500, random_state=0)
    assert check(observed) == check([1, 200])


@pytest.mark.parametrize(
    ("observed", "cause"),
    [
        ([1, 2, 3], "3 values"),
        ([1, np.nan], "finite"),
        ({"a": 1, "c": 2}, "names"),
        ("x", "numbers"),
    ],
)
def test_bad_observations_are_refused(observed, cause):
    with pytest.raises(ValueError, match=cause):
        conflict_pvalue(named, PRIOR, observed, n_simulations=100, random_state=0)


def test_a_conflict_names_its_statistic_and_plots_it():
    found = conflict_pvalue(named, PRIOR, {"a": 0, "b": 500}, random_state=0)
    assert found.conflicting == ["b"]
    assert "conflicts with the prior: 'b' is 500" in found.verdict
    assert found.statistics.loc["b", "high"] == pytest.approx(196 * np.sqrt(2), rel=0.03)
    figure = found.plot()
    figure.draw_without_rendering()
    assert [axes.get_xlabel() for axes in figure.axes] == ["a", "b", "a"]


def test_a_conflict_in_the_combination_alone_is_called_so():
    def related(hyper, rng):
        return rng.multivariate_normal([0, 0], [[1, 0.95], [0.95, 1]], len(hyper))

    found = conflict_pvalue(related, PRIOR, [1, -1], random_state=0)
    assert found.pvalue < 0.001
    assert found.conflicting == []
    assert "their combination is not" in found.verdict

"""Settings and simulators that a check refuses or warns of."""

import numpy as np
import pandas as pd
import pytest

from densreg import DataWarning
from densreg.priorcheck import bioassay, conflict_pvalue, weak_informativity
from tests.priorcheck.bioassay_priors import BASE

pytestmark = pytest.mark.usefixtures("few_halves")

SETTINGS = {"base": {"a": 1}, "bounds": {"a": (0.3, 4)}, "n_simulations": 500, "random_state": 0}


def normal(hyper, rng, d=1):
    return rng.normal(size=(len(hyper), d))


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"base": {"a": 9}}, "outside its bounds"),
        ({"base": {"a": "1"}}, "finite number"),
        ({"base": {"zeta": 1}, "bounds": {"zeta": (0, 2)}}, "rename"),
        (
            {"base": dict.fromkeys("abcd", 1), "bounds": dict.fromkeys("abcd", (0, 2)), "grid": 99},
            "too many to finish.*Sobol",
        ),
        ({"candidates": 10**9}, "too many to finish"),
        ({"candidates": pd.DataFrame({"a": [1, 5]})}, "a = 5 lies outside"),
        ({"candidates": pd.DataFrame({"b": [1]})}, "each of"),
        ({"candidates": pd.DataFrame({"a": []})}, "empty"),
        ({"candidates": 4, "grid": 4}, "not both"),
        ({"grid": 1}, "grid"),
        ({"method": "exact"}, "location_scale"),
        ({"n_neighbors": 501}, "n_neighbors"),
        ({"n_neighbors": 10}, "cannot resolve"),
        ({"gamma": 5}, "gamma"),
        ({"bandwidth": 0}, "bandwidth"),
        ({"random_state": -1}, "random_state"),
    ],
)
def test_bad_settings_are_refused_before_any_simulation(settings, cause):
    with pytest.raises(ValueError, match=cause):
        weak_informativity(lambda *_: pytest.fail("simulated"), **SETTINGS | settings)


@pytest.mark.parametrize(
    ("simulate", "cause"),
    [
        (lambda hyper, rng: np.zeros((2, len(hyper))), "returned shape"),
        (lambda hyper, rng: None, "returned shape"),
        (lambda hyper, rng: ["x"] * len(hyper), "of numbers"),
        (lambda hyper, rng: np.where(hyper > 3, np.nan, normal(hyper, rng)), "NaN.*'a': 3"),
        (lambda hyper, rng: np.where(hyper > 3, np.inf, normal(hyper, rng)), "infinity"),
        (lambda hyper, rng: hyper, "'a' is constant"),
        (lambda hyper, rng: normal(hyper, rng, 6), "at most 5"),
        (lambda hyper, rng: normal(hyper, rng, 1 + (hyper["a"].nunique() > 1)), "the same ones"),
    ],
)
def test_a_faulty_simulator_is_refused_with_the_cause(simulate, cause):
    with pytest.raises(ValueError, match=cause):
        weak_informativity(simulate, **SETTINGS)


@pytest.mark.parametrize("method", ["adjusted", "location_scale", "direct"])
@pytest.mark.parametrize(
    ("simulate", "cause"),
    [
        (lambda hyper, rng: rng.poisson(hyper["a"]), "heavily tied"),
        (lambda hyper, rng: normal(hyper, rng).clip(2), "heavily tied"),
        (lambda hyper, rng: normal(hyper, rng) * [1, -2], "collinear"),
        (lambda hyper, rng: rng.standard_cauchy(len(hyper)), "heavy tails"),
    ],
)
def test_an_awkward_statistic_gets_finite_scores_and_a_kernel_estimate_warns(
    simulate, cause, method
):
    settings = SETTINGS | {"grid": 3, "method": method, "n_base_draws": 2000}
    with pytest.warns(DataWarning, match=cause) as caught:
        result = weak_informativity(simulate, **settings, bandwidth=1)
    assert {warning.filename for warning in caught} == {__file__}
    assert np.isfinite(result.table).all(axis=None)
    assert np.isfinite(weak_informativity(simulate, **settings).table).all(axis=None)


@pytest.mark.filterwarnings("error")
def test_the_bioassay_statistic_passes_without_a_warning():
    observed = bioassay.statistic(bioassay.OBSERVED_DEATHS)
    assert conflict_pvalue(bioassay.simulate, BASE, observed, random_state=0).pvalue > 0

"""ζ, the degree of weak informativity, and its standard error."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

from densreg import DataWarning
from densreg.priorcheck import bioassay, weak_informativity
from densreg.priorcheck.conflict import BaseDraws
from densreg.priorcheck.samplers import DirectSampler
from densreg.priorcheck.simulation import Batches
from tests.priorcheck import normal_model


def samples(simulate, candidates, n_draws, seed):
    return DirectSampler(Batches(simulate, batch_size=n_draws), n_draws, seed).samples(candidates)


@pytest.mark.parametrize("d", [1, 2, 3])
def test_direct_zeta_matches_the_closed_form(d):
    simulate = partial(normal_model.simulate, d=d)
    base = BaseDraws(*samples(simulate, pd.DataFrame({"sigma": [1]}), 50_000, seed=0))
    candidates = pd.DataFrame({"sigma": [0.5, 1, 1.1, 1.3, 1.6, 3]})
    table = base.score(samples(simulate, candidates, 50_000, seed=1))
    # Two samples of n give ζ a standard error of at most √(2(1 − γ)/γn) = 0.028.
    exact = normal_model.exact_zeta(candidates["sigma"], base=1, d=d)
    np.testing.assert_allclose(table["zeta"], exact, atol=3 * 0.028)


def test_without_ties_p_gamma_is_gamma():
    assert BaseDraws(np.random.default_rng(0).normal(size=(1000, 2)), 0.05).p_gamma == 0.05


def test_ties_raise_p_gamma_and_leave_zeta_zero_at_the_base_prior():
    draws = np.repeat([0.0, 1.0, 2.0], [700, 200, 100])[:, None]
    base = BaseDraws(draws, gamma=0.05)
    assert base.p_gamma == 0.1
    flatter = np.repeat([0.0, 1.0, 2.0], [500, 300, 200])[:, None]
    scores = base.score([draws, flatter])
    assert scores.to_dict("list") == {"zeta": [0, 1], "q_gamma": [0.1, 0]}


def test_bioassay_is_not_weak_at_its_base_prior_and_is_at_four_four():
    candidates = pd.DataFrame({"sigma0": [10, 4], "sigma1": [2.5, 4]})
    base = BaseDraws(*samples(bioassay.simulate, candidates[:1], 40_000, seed=0))
    table = base.score(samples(bioassay.simulate, candidates, 10_000, seed=1))
    assert table["q_gamma"][0] == pytest.approx(base.p_gamma, abs=0.008)
    assert 0.7 < table["zeta"][1] < 0.9


@pytest.mark.parametrize(("gamma", "cause"), [(5, "between 0 and 1"), (0.001, "p_gamma is 0")])
def test_an_impossible_level_is_refused(gamma, cause):
    with pytest.raises(ValueError, match=cause):
        BaseDraws(np.arange(100.0)[:, None], gamma)


@pytest.mark.slow
@pytest.mark.parametrize("d", [1, 2])
@pytest.mark.parametrize(("n_base_draws", "n_draws"), [(500, 4000), (5000, 500)])
def test_the_standard_error_is_the_spread_over_seeds(n_base_draws, n_draws, d):
    rng, scores = np.random.default_rng(d), []
    for _ in range(60):
        base = BaseDraws(rng.normal(size=(n_base_draws, d)))
        scores.append(base.score_with_se([rng.normal(0.2, 1.2, size=(n_draws, d))]))
    scores = pd.concat(scores)
    # The spread of 60 values has a relative error of 9%.
    assert scores["zeta_se"].mean() == pytest.approx(scores["zeta"].std(), rel=0.3)


def search(**settings):
    return weak_informativity(normal_model.simulate, {"sigma": 1}, {"sigma": (0.3, 4)}, **settings)


def test_too_few_simulations_to_rank_the_candidates_are_called_so():
    with pytest.warns(DataWarning, match="too few to rank"):
        result = search(n_simulations=200, grid=8, random_state=0)
    assert "too few to rank" in repr(result)
    assert search(method="direct", grid=8, random_state=0).doubts == ()


@pytest.mark.slow
def test_the_standard_error_includes_the_noise_of_the_fit(few_halves):
    # Few simulations and many base draws, so that the spread is the regression's and its sample's.
    settings = {"candidates": pd.DataFrame({"sigma": [1.5]}), "n_simulations": 400}
    rows = pd.concat(search(**settings, n_neighbors=400, random_state=s).table for s in range(24))
    # Each side has a relative error of 15%.
    assert np.sqrt((rows["zeta_se"] ** 2).mean()) == pytest.approx(rows["zeta"].std(), rel=0.5)

import math

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

from densreg.priorcheck import bioassay
from densreg.priorcheck.bioassay import ExactBase, exact_pvalue, prior_predictive
from tests.priorcheck.bioassay_priors import BASE

CORNERS = [(0.1, 0.1), (0.1, 20), (10, 0.1), (10, 20)]


def priors(pairs):
    return pd.DataFrame(pairs, columns=list(BASE))


@pytest.fixture(scope="module")
def at_corners():
    return dict(zip(CORNERS, prior_predictive(priors(CORNERS)), strict=True))


def test_the_known_values_are_reproduced():
    exact = ExactBase(BASE)
    assert exact_pvalue(bioassay.OBSERVED_DEATHS, BASE) == pytest.approx(0.10812, abs=5e-6)
    assert exact.p_gamma == pytest.approx(0.05028, abs=5e-6)
    zeta = exact.zeta(priors([(4, 4), (1, 2.5), (4, 2.5), (10, 2.5), (4, 12)]))
    np.testing.assert_allclose(zeta[:3], [0.4676, 0.8589, 0.5926], atol=5e-5)
    assert zeta[3:].tolist() == [0, 0]


@pytest.mark.parametrize("corner", CORNERS)
def test_chances_match_adaptive_quadrature_at_the_corners(at_corners, corner):
    deaths = np.array([(0, 1, 3, 5), (0, 0, 0, 1), (0, 0, 5, 5), (5, 0, 5, 0), (2, 3, 2, 3)])
    ways = special.comb(5, deaths).prod(axis=1)

    def integrand(z):
        logits = (z * corner) @ bioassay.DESIGN.T
        logs = special.log_expit(logits) @ deaths.T + special.log_expit(-logits) @ (5 - deaths.T)
        return ways * np.exp(logs - (z**2).sum(axis=1, keepdims=True) / 2) / (2 * math.pi)

    adaptive = integrate.cubature(integrand, [-8, -8], [8, 8], rtol=1e-8)
    assert adaptive.status == "converged"
    chances = at_corners[corner]
    np.testing.assert_allclose(
        chances[bioassay.outcome_index(deaths)], adaptive.estimate, rtol=1e-7
    )
    assert chances.sum() == pytest.approx(1, abs=1e-12)


def test_the_simulator_draws_from_the_exact_distribution(at_corners):
    n, table = 100_000, bioassay.statistic(bioassay.OUTCOMES)
    drawn = bioassay.simulate(priors([(10, 20)] * n), np.random.default_rng(0))
    edges = [np.linspace(0, 1, 6)] * 2
    expected = n * np.histogramdd(table, edges, weights=at_corners[10, 20])[0]
    observed, possible = np.histogramdd(drawn, edges)[0], expected > 0
    assert stats.chisquare(observed[possible], expected[possible]).pvalue > 0.001


def test_a_prior_has_the_same_chances_whatever_others_share_its_nodes(at_corners):
    (alone,) = prior_predictive(priors([(0.1, 20)]))
    np.testing.assert_allclose(alone, at_corners[0.1, 20], rtol=1e-10)


def test_mirrored_outcomes_tie():
    assert exact_pvalue((0, 1, 3, 5), BASE) == exact_pvalue((5, 4, 2, 0), BASE)


def test_impossible_settings_are_refused():
    with pytest.raises(ValueError, match="positive and finite"):
        ExactBase({"sigma0": 0, "sigma1": 1})
    with pytest.raises(ValueError, match="gamma must lie"):
        ExactBase(BASE, gamma=1)

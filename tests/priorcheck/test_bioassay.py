import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

from densreg.priorcheck import bioassay


def test_doses_are_centred_and_scaled_as_published():
    np.testing.assert_allclose(bioassay.DOSES, [-0.5605, -0.1363, 0.0530, 0.6438], atol=5e-5)


def test_the_observed_deaths_give_the_known_statistic():
    observed = bioassay.statistic(bioassay.OBSERVED_DEATHS)
    np.testing.assert_allclose(observed, [0.23, 0.57], atol=0.005)


@pytest.mark.parametrize(
    "deaths", [(0, 1, 3, 5), (0, 0, 0, 0), (5, 5, 5, 5), (0, 0, 5, 5), (5, 0, 0, 0), (2, 4, 1, 3)]
)
def test_mode_and_statistic_match_a_general_optimiser(deaths):
    def loss(c):
        p = special.expit(c[0] + c[1] * bioassay.DOSES)
        return -stats.binom.logpmf(deaths, 5, p).sum() + c @ c / 200

    best = optimize.minimize(loss, [0.0, 0.0], method="BFGS", jac="3-point", tol=1e-9).x
    np.testing.assert_allclose(bioassay.posterior_modes([deaths])[0], best, atol=1e-5)
    fitted = special.expit(best[0] + best[1] * bioassay.DOSES[1:3])
    np.testing.assert_allclose(bioassay.statistic(deaths), fitted, atol=1e-5)


def test_the_gradient_vanishes_at_all_modes():
    assert len(np.unique(bioassay.OUTCOMES, axis=0)) == 1296
    modes = bioassay.posterior_modes(bioassay.OUTCOMES)
    residuals = bioassay.OUTCOMES - 5 * special.expit(modes @ bioassay.DESIGN.T)
    np.testing.assert_allclose(residuals @ bioassay.DESIGN, modes / 100, atol=1e-12)


def test_simulations_have_the_moments_given_by_quadrature():
    sigma0, sigma1, n = 0.5, 3.0, 50_000
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    p = special.expit(
        sigma0 * nodes[:, None, None] + sigma1 * nodes[None, :, None] * bioassay.DOSES
    )
    by_dose = stats.binom.pmf(np.arange(6), 5, p[..., None])
    chances = np.einsum(
        "a,b,abi,abj,abk,abl->ijkl", weights, weights, *np.moveaxis(by_dose, 2, 0)
    ).ravel()

    def moments(s):
        return np.column_stack([s, s**2, (s[:, 0] - s[:, 1]) ** 2])

    exact = chances @ moments(bioassay.statistic(bioassay.OUTCOMES)) / chances.sum()
    hyper = pd.DataFrame({"sigma1": [sigma1] * n, "sigma0": sigma0})
    drawn = moments(bioassay.simulate(hyper, np.random.default_rng(0)))
    assert (np.abs(drawn.mean(axis=0) - exact) < 4 * stats.sem(drawn)).all()


@pytest.mark.parametrize("deaths", [(0, 1, 3), (0, 1, 3, 6), (-1, 1, 3, 5), (0.5, 1, 3, 5)])
def test_impossible_counts_are_refused(deaths):
    with pytest.raises(ValueError, match="4 whole numbers from 0 to 5"):
        bioassay.statistic(deaths)

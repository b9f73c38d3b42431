"""The scores that follow from a kept forecast, and the distributions that can give one."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from densreg.distributions.scores import crps_from_draws
from densreg.evaluation.scores import energy_scores
from densreg.pipeline import forecast
from densreg.pipeline.forecast import Forecast
from tests.pipeline.runs import FORECAST, fit_own, predictions, row_scores, scored, split_table

N_TEST = 200
DISTRIBUTIONS = {}


class Fixed:
    """It predicts 0, with whichever distribution the test has put under its name."""

    takes_table = True

    def __init__(self, name, alone=False):
        self.name, self.alone = name, alone

    def fit(self, X, Y):
        if self.alone and Y.ndim > 1:
            raise ValueError("one response at a time")
        self.shape = Y.shape[1:]

    def predict(self, X):
        return np.zeros((len(X), *self.shape))

    def predict_dist(self, X):
        return DISTRIBUTIONS[self.name](self.predict(X))


def fit_with(make, **params):
    DISTRIBUTIONS["now"] = make
    return fit_own(f"{__name__}:Fixed", name="now", **params)[0]


def normal_rows(targets=("A", "B")):
    x, a, b = np.random.default_rng(0).normal(size=(3, 300))
    table = pd.DataFrame({"x": x, "A": 2 * a, "B": 2 * b})[["x", *targets]]
    rows = split_table(table, targets=list(targets), n_test=N_TEST)
    return rows, rows.test_cells.low


def normal_crps(y, sd):
    z = y / sd
    return sd * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5)


def test_the_scores_match_their_closed_forms_in_the_tables_units_and_standardised():
    rows, Y = normal_rows()
    scores, edge = fit_with(lambda mean: stats.norm(mean, 2)), 2 * stats.norm.ppf(0.95)
    exact = {
        "mae": np.abs(Y).mean(axis=0),
        "rmse": np.sqrt((Y**2).mean(axis=0)),
        "interval_score": (2 * edge + 20 * np.maximum(np.abs(Y) - edge, 0)).mean(axis=0),
    }
    for name, values in exact.items():
        assert_allclose([scores["test", f"{name}_in_units", y] for y in "AB"], values)
        assert_allclose([scores["test", name, y] for y in "AB"], values / rows.y_scale)
    # A row's CRPS from k draws errs by at most sd/√k, and the rows' errors are independent.
    error = 2 / np.sqrt(1000 * N_TEST)
    crps = normal_crps(Y[:, 0], 2).mean()
    assert scores["test", "crps_in_units", "A"] == pytest.approx(crps, abs=4 * error)
    assert_allclose(predictions()["A_crps"].mean(), scores["test", "crps_in_units", "A"])
    assert_allclose(
        scores["test", "log_score_in_units", ""], stats.norm(0, 2).logpdf(Y).sum(1).mean()
    )
    # ‖X − y‖ is Rice-distributed, and ‖X − X′‖ Rayleigh with the scale 2√2.
    to_y = stats.rice(np.linalg.norm(Y, axis=1) / 2, scale=2).mean()
    energy = to_y.mean() - stats.rayleigh(scale=2 * np.sqrt(2)).mean() / 2
    assert scores["test", "energy_score_in_units", ""] == pytest.approx(energy, abs=4 * error)
    inside = np.abs(Y[:, 0]) < 2 * stats.norm.ppf(0.75)
    assert np.mean(row_scores()["coverage50"][:, 0] != inside) < 0.06


@pytest.mark.parametrize("size", [2, 3, 5])
def test_the_energy_score_of_one_response_is_its_crps_if_all_draws_are_paired(size):
    rng = np.random.default_rng(size)
    draws, Y = rng.normal(size=(size, 7, 1)), rng.normal(size=(7, 1))
    assert_allclose(energy_scores(draws, Y), crps_from_draws(draws.swapaxes(0, 1), Y)[:, 0])


def test_the_draws_that_a_fit_keeps_are_bounded(monkeypatch):
    normal_rows()
    monkeypatch.setattr(forecast, "MAX_KEPT_VALUES", 20_000)
    fit_with(lambda mean: stats.norm(mean, 2))
    assert Forecast.load(FORECAST).answers.draws.shape == (50, N_TEST, 2)


def own_object(mean):
    frozen = stats.norm(mean, 2)
    return SimpleNamespace(
        logpdf=lambda Y: frozen.logpdf(Y.reshape(mean.shape)).reshape(len(Y), -1).sum(axis=1),
        rvs=lambda size, random_state: frozen.rvs((size, *mean.shape), random_state),
    )


FORMS = {
    "frozen": lambda mean: stats.norm(mean, 2),
    "frozen, the same for all": lambda mean: stats.norm(0, 2),
    "frozen, a column": lambda mean: stats.norm(np.zeros((len(mean), 1)), 2),
    "multivariate": lambda mean: stats.multivariate_normal(np.atleast_1d(mean[0]), 4),
    "own": own_object,
}
if hasattr(stats, "Normal"):
    FORMS["newer"] = lambda mean: stats.Normal(mu=mean, sigma=2)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("targets", "alone"), [("A", False), ("AB", False), ("AB", True)])
def test_every_form_of_a_normal_distribution_gets_the_same_scores(form, targets, alone):
    _, Y = normal_rows(targets)
    scores = fit_with(FORMS[form], alone=alone)
    assert_allclose(
        scores["test", "log_score_in_units", ""], stats.norm(0, 2).logpdf(Y).sum(1).mean()
    )
    assert_allclose(scores["test", "crps_in_units", "mean"], normal_crps(Y, 2).mean(), rtol=0.02)
    assert_allclose(predictions()["A_q0.95"].mean(), 2 * stats.norm.ppf(0.95), rtol=0.02)
    draws = Forecast.load(FORECAST).answers.draws
    if len(targets) > 1:  # the responses are drawn independently
        assert abs(np.corrcoef(draws.reshape(-1, 2).T)[0, 1]) < 4 / np.sqrt(draws.size / 2)


def test_a_discrete_distribution_is_scored_by_its_probabilities_and_needs_the_table(
    monkeypatch,
):
    y = np.random.default_rng(0).poisson(3, 60)
    rows = split_table(pd.DataFrame({"x": np.arange(60), "y": y}), targets=["y"], n_test=20)
    scores = fit_with(lambda mean: stats.poisson(mean + 3))
    assert_allclose(
        scores["test", "log_score", ""], stats.poisson(3).logpmf(y[rows.test_rows]).mean()
    )
    monkeypatch.setattr(Fixed, "takes_table", False)
    with pytest.raises(ValueError, match="takes_table: true"):
        fit_with(lambda mean: stats.poisson(mean + 3))


@pytest.mark.parametrize(
    ("dist", "message"),
    [
        (
            SimpleNamespace(logpdf=lambda Y: Y),
            r"logpdf .* shape \(200, 2\), but must give \(200,\)",
        ),
        (
            SimpleNamespace(rvs=lambda size, random_state: np.zeros((N_TEST, size, 2))),
            r"rvs .* shape \(200, 1000, 2\), but must give \(1000, 200, 2\)",
        ),
        (SimpleNamespace(interval=lambda level: np.zeros((N_TEST, 2))), r"must give \(2, 200, 2\)"),
        (stats.norm(np.zeros(N_TEST)), r"parameters .* shape \(200,\), but must give \(200, 2\)"),
        (SimpleNamespace(logpdf=lambda Y: np.full(N_TEST, np.nan)), "gave NaN"),
        (np.zeros(3), "returned a ndarray. It must return a frozen SciPy"),
    ],
)
def test_a_wrong_answer_gets_an_error_that_names_the_right_one(dist, message):
    normal_rows()
    with pytest.raises((ValueError, TypeError), match=message):
        fit_with(lambda mean: dist)


def width(observed, draws):
    draws.sort(axis=0)  # which must not reach the next metric
    return draws[-1] - draws[0]


def first_gap(observed, draws):
    return (draws[0] - observed).sum(axis=1)


def one_number(observed, draws):
    return 1.0


def test_a_users_metrics_see_the_tables_units_and_may_replace_a_plain_score():
    _, Y = normal_rows()
    fit_with(lambda mean: stats.norm(mean, 2))
    draws = Forecast.load(FORECAST).answers.draws
    scores, _ = scored(mae=f"{__name__}:width", gap=f"{__name__}:first_gap")
    assert_allclose(scores["test", "mae", "B"], np.ptp(draws, axis=0)[:, 1].mean())
    assert_allclose(scores["test", "gap", ""], (draws[0] - Y).sum(axis=1).mean())
    with pytest.raises(ValueError, match=r"metrics\.odd .* \(200,\), or .* \(200, 2\)"):
        scored(odd=f"{__name__}:one_number")


def test_a_point_prediction_is_one_draw_to_a_users_metric():
    normal_rows()
    fit_own("sklearn.linear_model:Ridge")
    scored(gap=f"{__name__}:first_gap")
    assert_allclose(row_scores()["gap"], row_scores()["error_in_units"].sum(axis=1))

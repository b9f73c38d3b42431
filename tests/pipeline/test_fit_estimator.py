"""Any estimator as a method of the workflow."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.linear_model import BayesianRidge, LinearRegression

from densreg import DensityRegressor, MDPRegressor
from densreg.pipeline.planning.plan import Plan
from densreg.pipeline.steps.fit_estimator import _is_densreg_model
from tests.pipeline.runs import (
    DENSITY_SCORES,
    POINT_SCORES,
    fit_own,
    metrics,
    study,
)
from tests.pipeline.support import resolved


@pytest.mark.parametrize("n_responses", [1, 2])
def test_an_estimator_with_only_fit_and_predict_gets_the_point_scores(n_responses):
    rows = study(n_responses)
    scores, details = fit_own("sklearn.linear_model:LinearRegression")
    errors = LinearRegression().fit(rows.X_train, rows.Y_train).predict(rows.X_test) - rows.Y_test
    assert_allclose(scores["test", "rmse", "y1"], np.sqrt(np.mean(errors[:, 0] ** 2)))
    assert metrics(scores) == POINT_SCORES
    assert details["examples"] == details["warnings"] == []


@pytest.mark.parametrize("n_responses", [1, 2])
def test_an_estimator_whose_predict_takes_return_std_gets_density_scores(n_responses):
    rows = study(n_responses)
    scores, _ = fit_own("sklearn.linear_model:BayesianRidge")
    expected = 0
    for y, observed in zip(rows.Y_train.T, rows.Y_test.T, strict=True):
        normal = BayesianRidge().fit(rows.X_train, y).predict(rows.X_test, return_std=True)
        expected += stats.norm.logpdf(observed, *normal).mean()
    assert scores["test", "log_score", ""] == pytest.approx(expected, abs=1e-5)
    assert metrics(scores) == POINT_SCORES | DENSITY_SCORES


def test_an_estimator_with_predict_dist_gets_the_density_scores():
    study(n_responses=1)
    scores, details = fit_own("densreg:MDPRegressor", basis="linear", warm_up=50, max_iter=5)
    assert {"crps", "coverage90", "log_score"} <= metrics(scores)
    assert details["examples"][0]["density"]


def test_an_estimator_for_one_response_is_fitted_to_each_and_says_so():
    study()
    scores, details = fit_own("sklearn.svm:SVR")
    assert scores["test", "rmse", "y1"] != scores["test", "rmse", "y2"]
    assert "each response alone" in details["warnings"][0]


def test_an_unset_random_state_takes_the_seed_of_the_job():
    def error(**params):
        return fit_own("sklearn.tree:ExtraTreeRegressor", **params)[0]["test", "rmse", "mean"]

    study()
    assert error() == error() != error(random_state=1)


def test_an_estimator_that_cannot_be_loaded_is_named():
    study()
    with pytest.raises(
        ImportError, match=r"methods\.mine\.estimator: cannot load sklearn\.svm:SV "
    ):
        fit_own("sklearn.svm:SV")


def test_our_estimators_and_their_subclasses_are_known_wherever_their_files_lie():
    def made_in(module, *bases):
        return type("Model", bases, {"__module__": module})()

    assert _is_densreg_model(DensityRegressor()) and _is_densreg_model(MDPRegressor())
    assert _is_densreg_model(made_in("mine", DensityRegressor))
    assert _is_densreg_model(made_in("densreg.some.new.place"))
    assert not _is_densreg_model(made_in("densreg_extras", LinearRegression))
    assert not _is_densreg_model(None)


@pytest.mark.parametrize(
    ("address", "saved"),
    [("densreg:DensityRegressor", True), ("densreg.moved:Model", True), ("densreg_x:Model", False)],
)
def test_the_plan_saves_the_models_of_our_estimators_alone(address, saved):
    plan = Plan(resolved(methods={"mine": {"estimator": address}}))
    assert re.fullmatch(plan.folders("fit_estimator", saved=saved), "mine")
    assert not re.fullmatch(plan.folders("fit_estimator", saved=not saved), "mine")

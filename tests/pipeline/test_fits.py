import json
import time
import warnings
from pathlib import Path

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression

from densreg.estimators.loading import load
from densreg.mdp.adjusted import AdjustedRegressor
from densreg.pipeline import adjust, basis, fit, fit_estimator, sample_alpha, simulate
from densreg.pipeline.measure import measuring, thinned
from densreg.pipeline.split_file import Split
from tests.pipeline.support import read_scores

JOB = {"split": Path("split.npz"), "dataset": 'd, "x"', "seed": 0}
OUTPUTS = {"scores": Path("scores.csv"), "details": Path("details.json")}
MODEL = Path("model.densreg")
PARAMS = {"n_components": 4, "alpha": 1, "n_sweeps": 40, "burn_in": 20}
POINT_SCORES = {"minutes", "rmse", "mape", "rmse_truth"}


def study(n_responses=2):
    simulate.run(**JOB, n_train=150, n_test=30, n_inputs=2, n_responses=n_responses)
    basis.run(**JOB, basis=Path("basis.npz"), n_basis=8)
    return Split.load(JOB["split"])


def outputs():
    return read_scores(OUTPUTS["scores"]), json.loads(OUTPUTS["details"].read_text())


def fit_paper(method):
    params = PARAMS | {"warm_up": 60, "max_iter": 10}
    fit.run(
        **JOB,
        **OUTPUTS,
        basis=Path("basis.npz"),
        model=MODEL,
        method=method,
        params=params,
        prior={},
    )
    return outputs()


def fit_own(estimator, **params):
    fit_estimator.run(**JOB, **OUTPUTS, method="mine", estimator=estimator, params=params)
    return outputs()


def metrics(scores):
    return {metric for _, metric, _ in scores}


@pytest.mark.parametrize("method", ["gibbs", "stick", "polya", "vsugs"])
def test_the_scores_are_those_of_the_saved_model(method):
    rows = study()
    scores, details = fit_paper(method)
    model = load(MODEL)
    errors = model.predict(rows.X_test) - rows.Y_test
    assert_allclose(scores["test", "rmse", "mean"], np.sqrt((errors**2).mean(axis=0)).mean())
    assert_allclose(scores["test", "mape", "y2"], np.abs(errors / rows.Y_test)[:, 1].mean())
    assert_allclose(scores["test", "log_score", ""], model.log_score(rows.X_test, rows.Y_test))
    assert scores["test", "kl", ""] > 0
    residuals = (model.fitted_values_ - rows.Y_train)[:, 0]
    assert_allclose(scores["train", "rmse", "y1"], np.sqrt(np.mean(residuals**2)))
    assert metrics(scores) == POINT_SCORES | {"crps", "coverage90", "log_score", "kl"}
    assert ("log_likelihood" if method == "gibbs" else "lower_bound") in details["trace"]
    assert len(details["examples"]) == 6
    for example in details["examples"]:
        for curve in ("density", "truth"):
            assert 0.95 < np.trapezoid(example[curve], example["grid"]) < 1.001


@pytest.mark.parametrize("n_neighbors", ["auto", 20])
def test_the_adjustment_is_scored_at_the_chosen_k(n_neighbors, monkeypatch):
    monkeypatch.setattr(adjust, "BLOCK_ROWS", 7)
    rows = study()
    fit_paper("vsugs")
    adjust.run(split=JOB["split"], model=MODEL, **OUTPUTS, n_neighbors=n_neighbors)
    scores, details = outputs()
    curve = details["neighbors"]
    assert curve["k"] == [5, 10, 20, 50, 100]
    chosen = np.argmin(curve["train_rmse"]) if n_neighbors == "auto" else 2
    assert curve["chosen"] == curve["k"][chosen] == len(details["examples"][0]["particles"])
    assert_allclose(scores["test", "rmse", "mean"], curve["test_rmse"][chosen])
    assert metrics(scores) == POINT_SCORES | {"crps", "coverage90"}
    for k, error in zip(curve["k"], curve["test_rmse"], strict=True):
        afresh = AdjustedRegressor(FrozenEstimator(load(MODEL)), k).fit(rows.X_train, rows.Y_train)
        errors = afresh.predict(rows.X_test) - rows.Y_test
        assert_allclose(error, np.sqrt((errors**2).mean(axis=0)).mean(), rtol=1e-4)


def test_the_alpha_run_summarises_the_sweeps_after_the_burn_in():
    study()
    summary = Path("alpha.json")
    sample_alpha.run(**JOB, basis=Path("basis.npz"), summary=summary, params=PARAMS, prior={})
    record = json.loads(summary.read_text())
    assert_allclose(record["mean"], np.mean(record["trace"]["y"][20:]))
    assert record["q05"] < record["q95"]


@pytest.mark.parametrize("n_responses", [1, 2])
def test_an_estimator_with_only_fit_and_predict_gets_the_point_scores(n_responses):
    rows = study(n_responses)
    scores, details = fit_own("sklearn.linear_model:LinearRegression")
    errors = LinearRegression().fit(rows.X_train, rows.Y_train).predict(rows.X_test) - rows.Y_test
    assert_allclose(scores["test", "rmse", "y1"], np.sqrt(np.mean(errors[:, 0] ** 2)))
    assert metrics(scores) == POINT_SCORES
    assert details["examples"] == details["warnings"] == []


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


def test_a_measurement_leaves_out_compilation_and_notes_each_warning_once():
    start = time.perf_counter()
    with measuring() as measurement:
        numba.njit(lambda x: np.sum(x**2))(np.ones(3))
        for _ in range(2):
            warnings.warn("odd row", stacklevel=1)
    assert 0 < 60 * measurement.minutes < (time.perf_counter() - start) / 2
    assert measurement.warnings == ["odd row"]


def test_a_long_trace_is_thinned_and_keeps_its_ends():
    trace = thinned(np.arange(1.0, 25_001))
    assert trace["x"] == trace["y"]
    assert (len(set(trace["x"])), trace["x"][0], trace["x"][-1]) == (2000, 1, 25_000)

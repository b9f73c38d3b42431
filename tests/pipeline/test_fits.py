"""The steps that fit and score the paper's methods."""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.frozen import FrozenEstimator

from densreg.estimators.base import load
from densreg.mdp.adjusted import AdjustedRegressor
from densreg.mdp.gibbs import Chain
from densreg.pipeline.planning.fingerprint import closure
from densreg.pipeline.steps import basis, postprocess, sample_chains
from tests.pipeline.runs import (
    BASIS,
    DENSITY_SCORES,
    DRAW_SCORES,
    FORECAST,
    MODEL,
    PARAMS,
    POINT_SCORES,
    SPLIT,
    fit_paper,
    metrics,
    predictions,
    row_scores,
    run_chain,
    scored,
    split_table,
    study,
)
from tests.samples import file_bytes


def design_of(rows):
    return basis.settings_on(BASIS, rows, "vsugs", {}, {}).basis


def errors_of(model, rows):
    X, Y = rows.own_rows(rows.test_rows)
    return (model.predict(X) - Y.to_numpy()) / rows.y_scale


@pytest.mark.parametrize("method", ["gibbs", "stick", "polya", "vsugs"])
def test_the_scores_are_those_of_the_saved_model(method):
    rows = study()
    scores, details = fit_paper(method)
    model = load(MODEL)
    errors = errors_of(model, rows)
    assert_allclose(scores["test", "rmse", "mean"], np.sqrt((errors**2).mean(axis=0)).mean())
    assert_allclose(scores["test", "mape", "y2"], np.abs(errors / rows.Y_test)[:, 1].mean())
    log_score = model.log_score(*rows.own_rows(rows.test_rows))
    assert_allclose(scores["test", "log_score", ""], log_score + np.log(rows.y_scale).sum())
    assert_allclose(predictions()["log_density"].mean(), log_score)
    assert scores["test", "kl", ""] > 0
    residuals = ((model.fitted_values_ - rows.y_mean) / rows.y_scale - rows.Y_train)[:, 0]
    assert_allclose(scores["train", "rmse", "y1"], np.sqrt(np.mean(residuals**2)))
    assert metrics(scores) == POINT_SCORES | DENSITY_SCORES | {"n_occupied"}
    assert ("log_likelihood" if method == "gibbs" else "lower_bound") in details["trace"]
    assert len(details["examples"]) == 6
    for example in details["examples"]:
        for curve in ("density", "truth"):
            assert 0.95 < np.trapezoid(example[curve], example["grid"]) < 1.001


@pytest.mark.parametrize("n_neighbors", ["auto", 20])
def test_the_adjustment_is_scored_at_the_chosen_k(n_neighbors, monkeypatch):
    monkeypatch.setattr(postprocess, "PARTICLE_BLOCK_ROWS", 7)
    rows = study()
    fit_paper("vsugs")
    models = {"unadjusted": MODEL, "model": Path("adjusted.densreg")}
    postprocess.adjust(
        split=SPLIT, **models, forecast=FORECAST, method="adjusted", n_neighbors=n_neighbors
    )
    scores, details = scored()
    assert_allclose(errors_of(load(models["model"]), rows), row_scores()["error"], atol=1e-4)
    curve = details["neighbors"]
    assert curve["k"] == [1, 2, 3, 5, 10, 20, 50, 100]
    chosen = np.argmin(curve["train_rmse"]) if n_neighbors == "auto" else 5
    assert curve["chosen"] == curve["k"][chosen] == len(details["examples"][0]["particles"])
    assert_allclose(scores["test", "rmse", "mean"], curve["test_rmse"][chosen])
    assert_allclose(scores["test", "mape", "mean"], curve["test_mape"][chosen])
    assert metrics(scores) == POINT_SCORES | DRAW_SCORES
    for k, error in zip(curve["k"], curve["test_rmse"], strict=True):
        afresh = AdjustedRegressor(FrozenEstimator(load(MODEL)), k)
        errors = errors_of(afresh.fit(*rows.own_rows(rows.train_rows)), rows)
        assert_allclose(error, np.sqrt((errors**2).mean(axis=0)).mean(), rtol=1e-4)


def test_pooled_chains_are_the_librarys_and_each_is_also_scored_alone():
    rows = study()
    scores, details = fit_paper("gibbs", sample_alpha=True)
    model, by_row = load(MODEL), row_scores()
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        at_once = clone(model).fit(*rows.own_rows(rows.train_rows))
    assert_allclose(errors_of(at_once, rows), by_row["error"])
    assert_allclose(by_row["chain_error"].mean(axis=0), by_row["error"])
    assert_allclose(np.log(np.exp(by_row["chain_log_score"]).mean(axis=0)), by_row["log_score"])
    rhat = np.array([found["rhat"] for found in details["convergence"]], float)  # None if constant
    assert_allclose(rhat, at_once.convergence_.rhat)
    assert_allclose(scores["train", "alpha", ""], at_once.trace_["alpha"][:, 20:].mean())
    assert "chains disagree" in details["warnings"][0]


def test_a_chain_that_only_checks_the_first_enters_the_diagnostics_and_no_score():
    rows = study()
    scores, details = fit_paper("gibbs", n_pooled=1)
    assert_allclose(errors_of(load(Path("chain1", MODEL)), rows), row_scores()["error"])
    assert_allclose(scores["train", "rmse", "mean"], details["chains"][0]["train_rmse"])
    assert details["convergence"] == fit_paper("gibbs")[1]["convergence"]


def test_the_papers_centres_are_the_first_training_rows_in_the_files_order_or_the_splits():
    rows = split_table(pd.DataFrame({"x": np.arange(40.0), "y": 1.0}), targets=["y"], n_test=10)
    for order, first in {"file": np.sort(rows.train_rows), "random": rows.train_rows}.items():
        basis.run(split=SPLIT, basis=BASIS, n_basis=8, centres="first", row_order=order)
        design = design_of(rows)
        assert_allclose(design.inputs.restore(design.basis.centres)[:, 0], first[:8], atol=1e-9)


def test_a_finished_chain_survives_a_kill_until_the_pooled_outputs_exist(monkeypatch):
    study()
    first = load(run_chain(1)).coef_
    run_chain(1).unlink()
    with monkeypatch.context() as patch:
        patch.delattr(Chain, "advance")
        assert_allclose(load(run_chain(1)).coef_, first)
    fit_paper("gibbs")
    assert not list(Path().glob("*/*.checkpoint"))


def test_a_fit_that_uses_every_component_says_so(monkeypatch):
    study()
    monkeypatch.setitem(PARAMS, "n_components", 2)
    assert "All 2 components are in use" in fit_paper("polya")[1]["warnings"][0]


def test_the_readings_of_the_paper_change_the_scaling_the_width_and_the_order():
    rows = study()
    usual = design_of(rows)
    assert fit_paper("vsugs", row_order="file")[0] != fit_paper("vsugs")[0]
    wide = design_of(study(width=3, standardize="inputs"))
    assert wide.basis.kappa2 == 3 * usual.basis.kappa2
    assert wide.responses.scale.tolist() == [1, 1]
    raw = design_of(study(standardize=False))
    assert_allclose(raw.basis.centres, usual.inputs.restore(usual.basis.centres))


def test_the_alpha_run_summarises_the_sweeps_after_the_burn_in():
    study()
    model, summary = Path("alpha.densreg"), Path("alpha.json")
    params = PARAMS | {"n_chains": 2}
    sample_chains.sample_alpha(split=SPLIT, basis=BASIS, model=model, params=params, prior={})
    postprocess.summarise_alpha(model=model, summary=summary, dataset="d")
    record = json.loads(summary.read_text())
    assert_allclose(record["mean"], np.mean([c["trace"]["y"][20:] for c in record["chains"]]))
    assert "alpha" in [found["quantity"] for found in record["convergence"]]
    assert record["q05"] < record["q95"]


@pytest.mark.parametrize("method", ["gibbs", "stick", "vsugs"])
def test_a_step_saves_the_file_that_the_library_would(method, tmp_path):
    rows = study()
    fit_paper(method)
    path = Path("chain2", MODEL) if method == "gibbs" else MODEL
    refitted = clone(load(path)).fit(*rows.own_rows(rows.train_rows))
    refitted.notes_ = load(path).notes_
    assert file_bytes(refitted, tmp_path) == path.read_bytes()


ALGORITHMS = {"mdp.batch", "mdp.vsugs", "mdp.gibbs"}
NEVER_RUN = ("mdp.adjusted", "mdp.convergence", "mdp.estimator", "density.", "plots", "priorcheck")
FORECASTING = ("evaluation", "pipeline.forecast", "distributions.scores", "distributions.base")


@pytest.mark.parametrize(
    ("step", "algorithms", "absent"),
    [
        ("steps.basis", set(), NEVER_RUN + FORECASTING),
        ("steps.sample_chains:sample_chain", {"mdp.gibbs"}, NEVER_RUN + FORECASTING),
        ("steps.sample_chains:sample_alpha", {"mdp.gibbs"}, NEVER_RUN + FORECASTING),
        ("steps.fit_batch", {"mdp.batch"}, NEVER_RUN),
        ("steps.fit_vsugs", {"mdp.vsugs", "mdp.batch"}, NEVER_RUN),  # the warm-up is in batch
    ],
)
def test_a_fit_is_rerun_only_by_edits_of_the_algorithm_that_it_runs(step, algorithms, absent):
    modules = {name.removeprefix("densreg.") for name in closure(step)}
    assert modules & ALGORITHMS == algorithms
    assert not [name for name in modules if name.startswith(absent)]

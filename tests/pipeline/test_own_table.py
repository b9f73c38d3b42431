"""Which estimators get a table as it is, and that their scores are comparable with the rest."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

import densreg
from densreg.distributions.mixture import Mixture
from densreg.io.tables import read_table
from densreg.pipeline import fit_estimator, split
from densreg.pipeline.reporting import scores as score_files
from densreg.pipeline.split_file import Split
from tests.pipeline.support import read_scores

JOB = {"split": Path("split.npz"), "dataset": "=x", "seed": 0}
OUTPUTS = {"scores": Path("scores.csv"), "details": Path("details.json")}


class Gaussian:
    """A line in the first input, with constant noise: the same model in any units."""

    def __init__(self, takes_table):
        self.takes_table = takes_table

    def fit(self, X, Y):
        self.line = LinearRegression().fit(np.asarray(X)[:, :1], np.asarray(Y))
        self.fitted_values_ = self.predict(X)
        self.sd = (np.asarray(Y) - self.fitted_values_).std(axis=0)

    def predict(self, X):
        return self.line.predict(np.asarray(X)[:, :1])

    def predict_dist(self, X):
        return Mixture(
            np.zeros(1), self.predict(X)[:, None], self.sd[None], np.eye(2)[None], np.inf
        )


def picking(columns):
    return make_pipeline(make_column_transformer((OneHotEncoder(), columns)), Ridge())


@pytest.fixture
def rows():
    x, noise, other = np.random.default_rng(0).normal(size=(3, 60))
    table = pd.DataFrame({"x": x, "town": ["Oslo", "Rome", "Lima"] * 20})
    table["day"], table["gap"] = pd.date_range("2020", periods=60), np.where(x > 1, np.nan, other)
    table["A"], table["B"] = 900 * np.exp(x / 2 + noise / 5), (table["town"] == "Oslo") + other / 50
    table.to_csv("my.csv", index=False)
    split.run(
        files=[Path("my.csv")], **JOB, source="table", checksums=[], targets=["A", "B"], n_test=15
    )
    return Split.load(JOB["split"])


def fit(estimator, **params):
    fit_estimator.run(**JOB, **OUTPUTS, method="mine", estimator=estimator, params=params)
    scores = read_scores(OUTPUTS["scores"])
    del scores["train", "minutes", ""]
    return scores, json.loads(OUTPUTS["details"].read_text())


def test_the_table_goes_to_those_that_take_text_or_pick_columns_or_ask_for_it():
    overruled = densreg.DensityRegressor()
    overruled.takes_table = False
    by_type = make_column_selector(dtype_include="category")
    for model in densreg.DensityRegressor(), picking(["town"]), picking(by_type), Gaussian(True):
        assert fit_estimator.takes_table(model)
    boosting, paper = HistGradientBoostingRegressor(), densreg.MDPRegressor()
    for model in Ridge(), boosting, paper, picking([1]), picking(slice(2)), object(), overruled:
        assert not fit_estimator.takes_table(model)


@pytest.mark.slow
def test_the_workflow_and_the_command_agree_on_the_same_rows_and_seed(rows):
    scores, details = fit("densreg:DensityRegressor", log_targets=["A"], random_state=3)
    for example in details["examples"]:
        assert 0.95 < np.trapezoid(example["density"], example["grid"]) < 1.01
    header, *lines = Path("my.csv").read_text().splitlines()
    Path("train.csv").write_text("\n".join([header, *np.array(lines)[np.sort(rows.train_rows)]]))
    command = "fit train.csv --targets A,B --log-targets A --seed 3 --out model.densreg"
    program = "from densreg.cli.main import main; main()"
    subprocess.run([sys.executable, "-c", program, *command.split()], check=True)

    model, test = densreg.load("model.densreg"), read_table("my.csv").iloc[rows.test_rows]
    X, Y = test.drop(columns=["A", "B"]), test[["A", "B"]]
    errors = np.sqrt(((Y - model.predict(X)) ** 2).mean()) / rows.y_scale
    assert_allclose([scores["test", "rmse", name] for name in Y], errors)
    assert_allclose(
        scores["test", "log_score", ""], model.log_score(X, Y) + np.log(rows.y_scale).sum()
    )


def test_scores_and_examples_do_not_depend_on_the_units_that_a_model_works_in(rows):
    (own, own_details), (standard, details) = (
        fit(f"{__name__}:Gaussian", takes_table=choice) for choice in (True, False)
    )
    assert {"crps", "log_score", "coverage90"} < {metric for _, metric, _ in own}
    assert own == pytest.approx(standard)
    for one, other in zip(own_details["examples"], details["examples"], strict=True):
        assert_allclose([one["grid"], one["density"]], [other["grid"], other["density"]], atol=1e-9)


def test_a_pipeline_picks_a_text_column_by_its_name(rows):
    scores, _ = fit(f"{__name__}:picking", columns=["town"])
    assert scores["test", "rmse", "B"] < 0.2


def test_a_refused_setting_is_not_taken_for_a_refusal_of_several_responses(rows):
    with pytest.raises(ValueError, match="'C'") as caught:
        fit("densreg:DensityRegressor", log_targets=["A", "C"])
    assert "'B'" in str(caught.value)


def test_a_runs_scores_hold_no_formula_and_read_back_as_they_were(rows):
    fit("sklearn.linear_model:Ridge")
    assert OUTPUTS["scores"].read_text().splitlines()[1].startswith("'=x,")
    assert {key.dataset for key in score_files.read_scores([OUTPUTS["scores"]])} == {"=x"}

"""Which estimators get a table as it is, and that their scores are comparable with the rest."""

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
from densreg.pipeline.reporting.results import read_scores
from densreg.pipeline.steps import basis, score
from densreg.pipeline.steps.fit_estimator import wants_table
from tests.cli.support import finish, ok, start
from tests.pipeline.runs import (
    BASIS,
    FORECAST,
    MODEL,
    SPLIT,
    TABLE_FILE,
    files,
    fit_own,
    fit_paper,
    outputs,
    predictions,
    row_scores,
    split_table,
)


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


class ByName:
    """A plain class that says nothing of what it takes, and needs a data frame."""

    def fit(self, X, Y):
        self.means = Y.groupby(X["town"], observed=True).mean()

    def predict(self, X):
        return self.means.loc[X["town"]].to_numpy()


def picking(columns):
    return make_pipeline(make_column_transformer((OneHotEncoder(), columns)), Ridge())


@pytest.fixture
def table():
    x, noise, other = np.random.default_rng(0).normal(size=(3, 60))
    table = pd.DataFrame({"x": x, "town": ["Oslo", "Rome", "Lima"] * 20})
    table["day"], table["gap"] = pd.date_range("2020", periods=60), np.where(x > 1, np.nan, other)
    table["A"], table["B"] = 900 * np.exp(x / 2 + noise / 5), (table["town"] == "Oslo") + other / 50
    return table


@pytest.fixture
def rows(table):
    return split_table(table, dataset="=x", targets=["A", "B"], n_test=15)


def fit(estimator, **params):
    scores, details = fit_own(estimator, **params)
    del scores["train", "minutes", ""]
    return scores, details


def test_the_table_goes_to_those_that_take_text_or_pick_columns_or_ask_for_it():
    overruled = densreg.DensityRegressor()
    overruled.takes_table = False
    by_type = make_column_selector(dtype_include="category")
    for model in densreg.DensityRegressor(), picking(["town"]), picking(by_type), Gaussian(True):
        assert wants_table(model)
    boosting, paper = HistGradientBoostingRegressor(), densreg.MDPRegressor()
    for model in Ridge(), boosting, paper, picking([1]), picking(slice(2)), object(), overruled:
        assert not wants_table(model)


@pytest.mark.slow
def test_the_workflow_and_the_command_agree_on_the_same_rows_and_seed(rows):
    scores, details = fit("densreg:DensityRegressor", log_targets=["A"], random_state=3)
    for example in details["examples"]:
        assert 0.95 < np.trapezoid(example["density"], example["grid"]) < 1.01
    header, *lines = TABLE_FILE.read_text().splitlines()
    Path("train.csv").write_text("\n".join([header, *np.array(lines)[np.sort(rows.train_rows)]]))
    status, _, err = finish(start("fit train.csv --targets A,B --log-targets A --seed 3 --out m"))
    assert status == 0, err

    model, test = densreg.load("m"), read_table(TABLE_FILE).iloc[rows.test_rows]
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


def test_a_plain_class_that_fails_on_arrays_gets_the_table(rows):
    assert fit(f"{__name__}:ByName")[0]["test", "rmse", "B"] < 0.2


@pytest.mark.parametrize("method", ["vsugs", "gibbs"])
def test_a_saved_model_and_its_predictions_speak_the_tables_names_and_units(rows, method):
    basis.run(split=SPLIT, basis=BASIS, n_basis=8)
    fit_paper(method)
    ok(f"predict {MODEL} '{TABLE_FILE}' --out all.csv")
    written = predictions().set_index("row")
    tested = pd.read_csv(TABLE_FILE).join(pd.read_csv("all.csv")).iloc[written.index - 1]
    assert len(written) == 15
    for name in "town", "day":
        assert written[name].tolist() == tested[name].tolist()
    numbers = ["gap", "A", "A_mean", "A_q0.05", "B_q0.95"]
    assert_allclose(written[numbers], tested[numbers], rtol=1e-6)
    assert 0.5 < written["A_mean"].mean() / written["A"].mean() < 2


def test_joined_folds_test_every_row_once_and_score_them_together(table):
    for fold in 1, 2, 3:
        split_table(table, dataset="=x", targets=["A", "B"], folds=3, fold=fold)
        basis.run(split=SPLIT, basis=BASIS, n_basis=8)
        fit_paper("gibbs", f"fold{fold}")
        for path in SPLIT, FORECAST:
            path.rename(f"fold{fold}" / path)
    splits, forecasts = ([f"fold{k}" / path for k in (1, 2, 3)] for path in (SPLIT, FORECAST))
    score.run(splits=splits, forecasts=forecasts, metrics={}, **files())
    (scores, details), each = outputs(), [outputs(f"fold{k}")[0] for k in (1, 2, 3)]
    assert predictions()["row"].tolist() == list(range(1, 61))
    assert predictions()["fold"].value_counts().tolist() == [20, 20, 20]
    assert (details["folds"], details["n_train"], details["n_test"]) == (3, 40, 20)
    assert row_scores()["chain_error"].shape == (2, 60, 2)
    assert scores.keys() == each[0].keys()
    for key in ("test", "log_score", ""), ("train", "rmse", "A"), ("train", "minutes", ""):
        assert scores[key] == pytest.approx(np.mean([fold[key] for fold in each]))
    squares = [fold["test", "rmse", "B"] ** 2 for fold in each]
    assert scores["test", "rmse", "B"] ** 2 == pytest.approx(np.mean(squares))


def test_a_refused_setting_is_not_taken_for_a_refusal_of_several_responses(rows):
    with pytest.raises(ValueError, match="'C'") as caught:
        fit("densreg:DensityRegressor", log_targets=["A", "C"])
    assert "'B'" in str(caught.value)


def test_a_runs_scores_hold_no_formula_and_read_back_as_they_were(rows):
    fit("sklearn.linear_model:Ridge")
    assert files()["scores"].read_text().splitlines()[1].startswith("'=x,")
    assert {key.dataset for key in read_scores([files()["scores"]])} == {"=x"}

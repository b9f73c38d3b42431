"""A user's counts, zeros and partly empty rows, in the workflow's steps."""

import numpy as np
import pandas as pd
import pytest
import yaml
from numpy.testing import assert_allclose

from densreg import load
from tests.pipeline.runs import (
    MODEL,
    fit_own,
    outputs,
    predictions,
    row_scores,
    split_table,
)
from tests.typed_samples import clinic, patients


def split_clinic(**keys):
    table = pd.concat(clinic(80), axis=1).assign(ward=np.arange(80) % 8)
    table.loc[:15, "level"] = np.nan
    return split_table(
        table, dataset="mine", targets=["visits", "cost", "level"], n_test=16, **keys
    )


def test_a_partly_empty_row_of_a_tested_group_is_no_training_row():
    rows = split_clinic(group="ward")
    assert len(rows.partial_rows) == 12 and not np.isnan(rows.Y_train).any()
    assert set(rows.partial_rows % 8).isdisjoint(rows.test_rows % 8)
    assert not len(split_clinic(n_train=20).partial_rows)


def test_types_come_from_yaml_and_only_densities_change_with_the_scale():
    rows = split_clinic()
    params = yaml.safe_load("target_types: {visits: count, cost: amount, level: [-5, null]}")
    fit_own("densreg:DensityRegressor", MODEL, **params)
    model, (X, Y), details = load(MODEL), rows.own_rows(rows.test_rows), outputs()[1]
    assert model.n_samples_seen_ == 64 and model.target_types_["level"] == (-5, np.inf)
    own = model.predict_dist(X).logpdf(Y)
    _, cost, level = np.log(rows.y_scale)
    assert_allclose(row_scores()["log_score"], own + level + cost * (Y.cost > 0))
    assert_allclose(predictions().log_density, own[np.argsort(rows.test_rows)], rtol=1e-5)
    assert details["atoms"] == {"visits": 16, "cost": (Y.cost == 0).sum()}
    shown = details["examples"][1]
    (zero, mass), area = shown["masses"][0], np.trapezoid(shown["density"], shown["grid"])
    assert zero < min(shown["grid"]) and 0.9 < mass + area < 1.01


def split_patients(**keys):
    levels = {"grade": ["none", "mild", "severe"]}
    return split_table(patients(), dataset="mine", levels=levels, n_test=15, **keys)


def test_censored_values_enter_only_the_log_score_and_only_a_model_that_can_learn_them():
    rows = split_patients(targets=["days", "grade"], event={"days": "died"})
    fit_own("densreg:DensityRegressor", MODEL)
    model, (X, Y), (scores, details) = load(MODEL), rows.own_rows(rows.test_rows), outputs()
    assert list(X) == ["x", "passed"] and model.target_levels_ == rows.levels
    died = patients().died.to_numpy()[rows.test_rows]
    own = model.predict_dist(X).logpdf(Y)
    assert_allclose(row_scores()["log_score"], own + died * np.log(rows.y_scale[0]))
    assert (np.isnan(row_scores()["crps"][:, 0]) == (died == 0)).all()
    assert np.isfinite(list(scores.values())).all() and "leave them out" in details["warnings"][-1]
    with pytest.raises(ValueError, match="'days' has censored values, which Ridge cannot learn"):
        fit_own("sklearn.linear_model:Ridge")


def test_other_methods_get_the_positions_of_words():
    rows = split_patients(targets=["grade", "passed"])
    assert set(rows.own_rows(rows.train_rows)[1].grade) == {0, 1, 2}
    fit_own("sklearn.linear_model:Ridge")
    assert set(predictions().passed) == {"no", "yes"}


def test_a_censored_word_is_learnt_and_not_taken_for_an_empty_cell():
    table = pd.DataFrame(
        {"x": np.arange(100) % 7, "grade": ["low", ">=mid", ">=mid", ">=mid"] * 25}
    )
    table.loc[:1, "grade"] = "mid", "high"
    levels = {"grade": ["low", "mid", "high"]}
    split_table(table, targets=["grade"], levels=levels, n_test=5)
    fit_own("densreg:DensityRegressor", MODEL)
    model = load(MODEL)
    assert model.target_levels_ == levels
    # A quarter of the rows are low, and the share of 95 has a standard error of 0.045.
    is_low = model.predict_dist(table[["x"]]).rvs(100, random_state=0) == 0
    assert is_low.mean() == pytest.approx(0.25, abs=0.1)

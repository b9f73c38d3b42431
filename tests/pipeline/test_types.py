"""A user's counts, zeros and partly empty rows, in the workflow's steps."""

import numpy as np
import pandas as pd
import yaml
from numpy.testing import assert_allclose

from densreg import load
from densreg.pipeline.steps import fit_estimator
from tests.pipeline.runs import MODEL, SPLIT, files, outputs, predictions, row_scores, split_table
from tests.typed_samples import clinic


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
    method = {"method": "density", "estimator": "densreg:DensityRegressor", "params": params}
    fit_estimator.run(split=SPLIT, **files(), **method, model=MODEL)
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

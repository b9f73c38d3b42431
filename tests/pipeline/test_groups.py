"""A dataset's group reaches the estimators that take one."""

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline

import densreg
from tests.pipeline.runs import fit_own, split_table

SEEN = []


class Recording(Ridge):
    def fit(self, X, y, groups=None):
        SEEN.append((np.asarray(X)[:, 0], groups))
        return super().fit(X, y)


class RecordingTable(Recording):
    takes_table = True


class RecordingDensity(densreg.DensityRegressor):
    def fit_chunks(self, read):
        SEEN.extend((X["age"].to_numpy(), groups) for X, _, _, groups in read())
        return super().fit_chunks(read)


def piped():
    return make_pipeline(Recording())


def split_patients(**keys):
    SEEN.clear()
    rng = np.random.default_rng(0)
    patient = rng.permutation(np.arange(48) % 12)
    table = pd.DataFrame({"age": 30 + patient, "patient": patient, "y": rng.normal(size=48)})
    split_table(table, dataset="mine", targets=["y"], n_test=12, **keys)


@pytest.mark.parametrize("name", ["Recording", "RecordingTable", "RecordingDensity", "piped"])
def test_each_training_row_comes_with_its_own_group(name):
    split_patients(group="patient")
    fit_own(f"{__name__}:{name}")
    ages, groups = SEEN[0]
    assert len(groups) == 36
    assert np.array_equal(pd.factorize(ages)[0], pd.factorize(groups)[0])


def test_none_is_passed_without_a_group_or_to_a_fit_that_takes_none():
    split_patients()
    fit_own(f"{__name__}:Recording")
    assert SEEN[0][1] is None
    split_patients(group="patient")
    assert fit_own("sklearn.linear_model:Ridge")[0]["test", "rmse", "y"] > 0

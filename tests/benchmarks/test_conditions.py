"""Each condition of the calibration benchmark is what it says, on a simulated table."""

from unittest.mock import patch

import joblib
import numpy as np
import pandas as pd
import pytest
from snakemake.common.configfile import load_configfile

from benchmarks.datasets import conditions
from benchmarks.datasets.conditions import Source
from tests.support import ROOT

DATASETS = load_configfile(ROOT / "benchmarks/configs/calibration.yaml")["datasets"]
CONDITIONS = {name.partition("-")[0]: entry for name, entry in reversed(DATASETS.items())}
N = 6000


@pytest.fixture(scope="module")
def source():
    """y = 3 strong + N(0, 1). The input `row` tells which row of the table a row was."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"weak": rng.normal(size=N), "strong": rng.normal(size=N)})
    X["row"] = pd.Categorical(range(N))
    Y = 3 * X[["strong"]].to_numpy() + rng.normal(size=(N, 1))
    dates = pd.Series(rng.permutation(pd.date_range("1965", periods=N, freq="4D")))
    return Source(X, Y, rng.integers(60, size=N), dates)


def drawn(name, source, number=0):
    with patch.object(conditions, "read_source", return_value=source):
        return conditions.draw(number, **CONDITIONS[name]["params"])


@pytest.mark.parametrize("name", CONDITIONS)
def test_no_test_row_trains_and_the_table_is_left_as_it_was(source, name):
    X, Y = source.X.copy(), source.Y.copy()
    train, test = drawn(name, source)
    assert set(train["X"]["row"]).isdisjoint(test["X"]["row"])
    assert source.X.equals(X) and np.array_equal(source.Y, Y)
    assert np.array_equal(train["Y"], drawn(name, source)[0]["Y"])


def test_no_two_conditions_are_the_same(source):
    assert len({joblib.hash(drawn(name, source)) for name in CONDITIONS}) == len(CONDITIONS)


@pytest.mark.parametrize("name", CONDITIONS)
def test_a_condition_is_labelled_simulated_unless_it_only_splits_the_rows(source, name):
    train, test = drawn(name, source)
    X = pd.concat([train["X"], test["X"]])
    rows = X["row"].to_numpy()
    real = (
        X["row"].is_unique
        and "weights" not in train
        and np.array_equal(X["strong"], source.X["strong"][rows])
        and np.array_equal(np.vstack([train["Y"], test["Y"]]), source.Y[rows])
    )
    assert CONDITIONS[name]["simulated"] != real


@pytest.mark.parametrize(("name", "share"), [("twice", 1), ("half_twice", 0.5), ("resent", 1)])
def test_the_stated_share_of_rows_comes_twice(source, name, share):
    counts = np.unique(drawn(name, source)[0]["Y"], return_counts=True)[1]
    assert counts.max() == 2
    assert np.mean(counts == 2) == pytest.approx(share, abs=0.005)


def test_each_group_is_tested_once_and_is_new_then(source):
    tested = []
    for fold in range(conditions.GROUP_FOLDS):
        train, test = drawn("groups", source, fold)
        groups = set(source.groups[test["X"]["row"].to_numpy()])
        assert groups.isdisjoint(train["groups"])
        tested += groups
    assert sorted(tested) == list(range(60))
    assert "groups" not in drawn("groups_untold", source)[0]


def test_test_rows_lie_past_the_range_of_the_most_telling_input(source):
    train, test = drawn("range", source)
    assert test["X"]["strong"].min() > train["X"]["strong"].max()


@pytest.mark.parametrize("name", ["dates", "years"])
def test_test_rows_come_after_the_training_rows_which_are_in_order(source, name):
    train, test = drawn(name, source)
    assert train["X"]["time"].is_monotonic_increasing
    assert test["X"]["time"].min() > train["X"]["time"].max()


def test_weights_undo_the_uneven_sample(source):
    train, _ = drawn("weights", source)
    high, weights = train["Y"][:, 0] > np.median(source.Y), train["weights"]
    error = 0.5 * np.linalg.norm(weights) / weights.sum()
    assert high.mean() < 0.5 - 3 * error
    assert np.average(high, weights=weights) == pytest.approx(0.5, abs=3 * error)


def test_the_noise_triples(source):
    train, test = drawn("noisier", source)
    calm, noisy = np.split(train["Y"][:, 0] - 3 * train["X"]["strong"].to_numpy(), 2)
    tested = test["Y"][:, 0] - 3 * test["X"]["strong"]
    expected = pytest.approx([1, 3, 3], rel=3 / np.sqrt(2 * len(calm)))
    assert [calm.std(), noisy.std(), tested.std()] == expected

"""Each condition of the calibration benchmark is what it says, on a simulated table."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.calibration import conditions
from benchmarks.calibration.sources import Source
from benchmarks.calibration.studies import CONDITIONS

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
    draws = next(iter(CONDITIONS[name].draws.values()))
    return draws[number](source, np.random.default_rng(1))


@pytest.mark.parametrize("name", CONDITIONS)
def test_no_test_row_trains_and_the_table_is_left_as_it_was(source, name):
    X, Y = source.X.copy(), source.Y.copy()
    case = drawn(name, source)
    assert set(case.training.X["row"]).isdisjoint(case.X_test["row"])
    assert source.X.equals(X) and np.array_equal(source.Y, Y)
    assert case.identity() == drawn(name, source).identity()


def test_no_two_conditions_share_a_cached_result(source):
    assert len({drawn(name, source).identity() for name in CONDITIONS}) == len(CONDITIONS)


@pytest.mark.parametrize("name", CONDITIONS)
def test_a_condition_is_labelled_simulated_unless_it_only_splits_the_rows(source, name):
    case = drawn(name, source)
    X = pd.concat([case.training.X, case.X_test])
    rows = X["row"].to_numpy()
    real = (
        X["row"].is_unique
        and case.training.weights is None
        and np.array_equal(X["strong"], source.X["strong"][rows])
        and np.array_equal(np.vstack([case.training.Y, case.Y_test]), source.Y[rows])
    )
    assert CONDITIONS[name].simulated != real


@pytest.mark.parametrize(("name", "share"), [("twice", 1), ("half_twice", 0.5), ("resent", 1)])
def test_the_stated_share_of_rows_comes_twice(source, name, share):
    counts = np.unique(drawn(name, source).training.Y, return_counts=True)[1]
    assert counts.max() == 2
    assert np.mean(counts == 2) == pytest.approx(share, abs=0.005)


def test_each_group_is_tested_once_and_is_new_then(source):
    tested = []
    for fold in range(conditions.GROUP_FOLDS):
        case = drawn("groups", source, fold)
        groups = set(source.groups[case.X_test["row"].to_numpy()])
        assert groups.isdisjoint(case.training.groups)
        tested += groups
    assert sorted(tested) == list(range(60))
    assert drawn("groups_untold", source).training.groups is None


def test_test_rows_lie_past_the_range_of_the_most_telling_input(source):
    case = drawn("range", source)
    assert case.X_test["strong"].min() > case.training.X["strong"].max()


@pytest.mark.parametrize("name", ["dates", "years"])
def test_test_rows_come_after_the_training_rows_which_are_in_order(source, name):
    case = drawn(name, source)
    assert case.training.X["time"].is_monotonic_increasing
    assert case.X_test["time"].min() > case.training.X["time"].max()


def test_weights_undo_the_uneven_sample(source):
    training = drawn("weights", source).training
    high, weights = training.Y[:, 0] > np.median(source.Y), training.weights
    error = 0.5 * np.linalg.norm(weights) / weights.sum()
    assert high.mean() < 0.5 - 3 * error
    assert np.average(high, weights=weights) == pytest.approx(0.5, abs=3 * error)


def test_the_noise_triples(source):
    case = drawn("noisier", source)
    calm, noisy = np.split(case.training.Y[:, 0] - 3 * case.training.X["strong"].to_numpy(), 2)
    tested = case.Y_test[:, 0] - 3 * case.X_test["strong"]
    expected = pytest.approx([1, 3, 3], rel=3 / np.sqrt(2 * len(calm)))
    assert [calm.std(), noisy.std(), tested.std()] == expected

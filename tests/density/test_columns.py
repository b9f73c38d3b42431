import datetime

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from densreg.density.encoding.categories import Categories, variance_between
from densreg.density.encoding.numbers import Numbers
from densreg.density.responses.outliers import bulk_range, code_cells
from densreg.density.responses.resolution import resolution
from densreg.estimators.cells import as_floats, kind_of
from tests.density.support import task_of

NOON = 18263.5  # 2020-01-02


@pytest.mark.parametrize(
    ("cells", "kind", "values"),
    [
        (pd.array([None, 2], dtype="Int64"), "number", [np.nan, 2]),
        ([None, True], "number", [np.nan, 1]),
        ([" ", 2.5, "3"], "number", [np.nan, 2.5, 3]),
        (pd.to_timedelta([None, "1min"]), "number", [np.nan, 60]),
        (pd.Series([None, datetime.timedelta(minutes=1)], dtype=object), "number", [np.nan, 60]),
        (pd.array([None, datetime.date(2020, 1, 2)], "date32[pyarrow]"), "date", [np.nan, 18263]),
        (
            pd.array(
                [None, pd.Timestamp("2020-01-02 12:00+09:00")], "timestamp[s, +09:00][pyarrow]"
            ),
            "date",
            [np.nan, NOON],
        ),
        (pd.to_datetime([None, "2020-01-02 12:00"]), "date", [np.nan, NOON]),
        (pd.to_datetime(["2020-01-02 12:00"]).tz_localize("Asia/Tokyo"), "date", [NOON]),
        (["", "2020-01-02T12:00:00+09:00"], "date", [np.nan, NOON]),
        ([datetime.date(2020, 1, 2)], "date", [NOON - 0.5]),
        ([None, ""], "empty", [np.nan, np.nan]),
    ],
)
def test_cells_are_read_as_what_they_are(cells, kind, values):
    assert kind_of(pd.Series(cells)) == kind
    assert_array_equal(as_floats(pd.Series(cells), kind), values)


def test_a_level_is_the_same_however_pandas_typed_it():
    forms = [["3"], [" 3 "], [3], [3.0], pd.Categorical([3])]
    assert len({as_floats(pd.Series(form), "category")[0] for form in forms}) == 1


def test_a_date_that_could_be_read_two_ways_is_refused():
    with pytest.raises(ValueError, match="row 1 has '03/04/2020'"):
        as_floats(pd.Series(["2020-01-02", "03/04/2020"]), "date")


def test_a_rows_level_mean_leaves_out_its_own_response():
    rng = np.random.default_rng(0)
    level = rng.integers(40, size=400).astype(float)
    Y = np.sin(level)[:, None] + rng.normal(0, 0.3, (400, 1))
    first = Categories.learn(level, task_of(Y, Y))[1]
    indicated = first[:, :-3].any(axis=1)
    row = np.argmin(indicated)
    second = Categories.learn(level, task_of(Y, Y + (np.arange(400) == row)[:, None]))[1]
    assert first[row, -3] == second[row, -3] != 0
    assert np.corrcoef(first[~indicated, -3], np.sin(level[~indicated]))[0, 1] > 0.95
    assert not first[indicated, -3:].any()


def test_the_variance_between_groups_discounts_the_noise():
    rng = np.random.default_rng(0)
    group, effects = np.repeat(np.arange(4000), 2), rng.normal(0, 1, 4000)
    Y = np.column_stack([effects[group], np.zeros(8000)]) + rng.normal(size=(8000, 2))
    assert_allclose(variance_between(group, Y), [1, 0], atol=4 * np.sqrt(5 / 2 / 4000))


def test_one_wild_input_does_not_squash_the_others():
    column = np.append(np.linspace(0, 1, 200), 1e12)[:, None]
    values = Numbers.from_rows(column).transform(column)[:, 0]
    assert_allclose(np.diff(values[:200]), np.diff(values[:2])[0])
    assert values[199] < values[200] < 10 * np.ptp(values[:200])


def test_a_far_value_is_gross_and_a_long_tail_is_not():
    Y = np.random.default_rng(0).lognormal(0, 2, (3000, 2))
    Y[5, 1] = 1e7
    assert np.argwhere(bulk_range(Y).outside(Y)).tolist() == [[5, 1]]


@pytest.mark.parametrize(
    ("value", "is_code"), [(-200, True), (9999, True), (-1, True), (0, False), (7.5, False)]
)
def test_a_repeated_round_value_apart_from_the_rest_looks_like_a_code(value, is_code):
    y = np.append(np.random.default_rng(0).uniform(1, 7, 80), np.full(20, value))
    assert code_cells(y[:, None]).sum() == 20 * is_code


def test_resolution_follows_rounding_and_shared_values():
    z = np.random.default_rng(0).normal(size=2000)
    continuous, rounded, censored = resolution(np.column_stack([z, z.round(1), z.clip(0)]))
    assert continuous < 1e-4
    assert rounded == pytest.approx(np.std(z - z.round(1)), rel=0.05)
    assert 0.01 < censored < 0.05

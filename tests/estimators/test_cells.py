"""From the cells of a data frame to numbers."""

import datetime

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from densreg.estimators.schema import as_floats, kind_of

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

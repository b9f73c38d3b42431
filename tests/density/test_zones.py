"""An instant gets one answer, in whatever zone it is written. The rows are simulated."""

import warnings
from copy import deepcopy
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from dateutil.tz import tzoffset
from numpy.testing import assert_allclose, assert_array_equal

from densreg import DataWarning, DensityRegressor
from densreg.estimators.schema import PlainEncoding, as_floats, zone_of
from densreg.io.migrations import migrated
from tests.samples import hourly_load, reloaded

HOURS, LOAD = hourly_load("2024-03-06", 200)
X = HOURS.to_frame("when")
FORMS = {
    "UTC": HOURS.dt.tz_convert("UTC"),
    "dateutil": HOURS.dt.tz_convert(tzoffset("India", 19800)),
    "Arrow": HOURS.astype("timestamp[us, Asia/Tokyo][pyarrow]"),
    "objects": HOURS.dt.tz_convert("Europe/Paris").astype(object),
    "text": HOURS.map(pd.Timestamp.isoformat),
    "text in Z": HOURS.dt.tz_convert("UTC").dt.strftime("%Y-%m-%dT%H:%MZ"),
}


@pytest.fixture(scope="module")
def model():
    return DensityRegressor(random_state=0).fit(X[:180], LOAD[:180])


@pytest.mark.filterwarnings("error::densreg.DataWarning")
@pytest.mark.parametrize("form", FORMS)
def test_the_same_instants_are_predicted_and_learnt_alike(model, form, tmp_path):
    other = FORMS[form].to_frame("when")
    loaded = reloaded(model, tmp_path)
    assert_allclose(loaded.predict(other), model.predict(X))
    loaded.partial_fit(other[180:], LOAD[180:])
    assert_allclose(loaded.predict(X), deepcopy(model).partial_fit(X[180:], LOAD[180:]).predict(X))


@pytest.mark.parametrize("trained", FORMS)
def test_any_form_can_set_the_clock_for_all_others(trained):
    encoding = PlainEncoding.learn(FORMS[trained].to_frame())
    for form, cells in FORMS.items():
        expected = as_floats(FORMS[trained], "date")
        if trained == "text" and form != "text":  # nothing says when the offset changes
            expected = as_floats(HOURS.dt.tz_convert("-05:00"), "date")
        assert_array_equal(encoding.cells(cells.to_frame())[:, 0], expected)


@pytest.mark.parametrize("zone", ["America/New_York", "Europe/London"])
def test_times_with_mere_offsets_keep_their_own_local_hours(zone):
    noons = pd.Series(pd.date_range("2024-01-01 12:00", periods=12, freq="MS", tz=zone))
    text = noons.map(pd.Timestamp.isoformat)
    for first in text[:1], text[6:]:
        encoding = PlainEncoding.learn(first.to_frame())
        for cells in text, noons:
            assert_array_equal(encoding.cells(cells.to_frame()) % 1, 0.5)


def test_the_local_hour_survives_a_change_of_the_clocks(model):
    days = model.describe().stored_rows()[:, 0]
    assert_array_equal(np.round(days % 1 * 24), HOURS.dt.hour[:180])


@pytest.mark.parametrize("dtype", [None, object, str])
def test_times_without_a_zone_are_taken_in_the_models_and_warned_of(model, dtype):
    naive = HOURS.dt.tz_localize(None)
    with pytest.warns(DataWarning, match="'when' has times without a time zone.*America/New_York"):
        found = model.predict((naive.astype(dtype) if dtype else naive).to_frame("when"))
    assert_array_equal(found, model.predict(X))


def test_times_with_a_zone_are_warned_of_if_the_model_knows_none():
    naive = HOURS.dt.tz_localize(None).to_frame("when")
    model = DensityRegressor(random_state=0).fit(naive[:8], LOAD[:8])
    with pytest.warns(DataWarning, match="'when' has times with a time zone"):
        assert_array_equal(model.predict(X), model.predict(naive))


def test_a_column_that_starts_empty_takes_the_zone_of_its_first_time():
    model = DensityRegressor(random_state=0).partial_fit(pd.DataFrame({"when": [None]}), [0.0])
    model.partial_fit(X[:1], [1.0]).partial_fit(FORMS["UTC"][:1].to_frame("when"), [2.0])
    assert_array_equal(model.describe().stored_rows()[1:, 0], [as_floats(HOURS, "date")[0]] * 2)


def test_a_file_of_format_1_keeps_its_clock_readings():
    (zone,) = migrated({"type": "Layout", "kinds": ["date"]}, 1)["zones"]
    for cells in FORMS["UTC"], FORMS["UTC"].dt.tz_localize(None):
        with warnings.catch_warnings(action="error"):
            assert as_floats(cells, "date", zone)[0] % 1 == pytest.approx(5 / 24)


def test_an_unknown_zone_is_named():
    assert zone_of(HOURS, "date") == "America/New_York"
    with pytest.raises(ValueError, match="'Mars/Olympus' is not known"):
        replace(PlainEncoding.learn(X), zones=["Mars/Olympus"])

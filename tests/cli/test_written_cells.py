"""Units, times and two-digit years, which a later table must mean as the model learnt them."""

import pandas as pd
from pandas.testing import assert_frame_equal

from densreg.cli.saved import Origin
from densreg.io.migrations import MIGRATIONS
from densreg.io.records import to_record
from tests.cli.support import NEW, csv_of, ok, refused, save


def test_a_later_table_in_another_unit_is_refused():
    for name, unit in ("cm.csv", " cm"), ("mm.csv", " mm"):
        save(NEW.assign(x=NEW["x"].astype(str) + unit), name)
    assert (
        "Numbers in 'x' are in 'cm'" in ok("fit cm.csv --targets A,B --method vsugs --out u").stderr
    )
    assert_frame_equal(csv_of("predict u cm.csv"), csv_of("predict u new.csv"))
    for command in "predict", "update", "evaluate":
        assert "line 2, column 'x'" in (message := refused(f"{command} u mm.csv"))
        assert "is not in 'cm', the training unit" in message


def test_a_model_keeps_its_century():
    days = pd.date_range("2045-01-25", periods=len(NEW), freq="40D")
    for name, form in ("short.csv", "%d/%m/%y"), ("full.csv", "%Y-%m-%d"):
        save(NEW.assign(x=days.strftime(form), A=range(len(NEW))), name)
    ok("fit short.csv --targets A --first-year 2000 --out c")
    assert_frame_equal(csv_of("predict c short.csv"), csv_of("predict c full.csv"))
    assert MIGRATIONS[2]["Origin"](to_record(Origin()))["first_year"] == 1969

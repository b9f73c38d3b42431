"""An instant gets one answer from the command, however its table writes it."""

from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from densreg import load
from tests.cli.support import csv_of, ok, save
from tests.samples import hourly_load

HOURS, LOAD = hourly_load("2024-03-12", 72)
TABLE = pd.DataFrame({"when": HOURS.mask(HOURS.index == 3), "load": LOAD})
UTC = TABLE.when.dt.tz_convert("UTC")


@pytest.mark.slow
def test_every_zone_and_format_is_predicted_learnt_and_drawn_alike():
    save(TABLE, "local.csv")
    save(TABLE.assign(when=UTC.dt.strftime("%Y-%m-%dT%H:%M:%SZ")), "utc.csv")
    save(TABLE.assign(when=UTC.dt.strftime("%d %b %Y %H:%M GMT")), "words.csv")
    TABLE.assign(when=UTC.dt.tz_convert("Asia/Kolkata")).to_parquet("india.parquet")
    ok("fit local.csv --targets load --out m")
    expected, stored = load("m").predict(TABLE[["when"]])[:, 0], []
    for name in "local.csv", "utc.csv", "words.csv", "india.parquet":
        assert_array_equal(csv_of(f"predict m {name}").load_mean, expected)
        assert "time zone" not in ok(f"update m {name} --out next").stderr
        stored.append(load("next").describe().stored_rows())
        assert_array_equal(stored[-1], stored[0])
    ok("plot m local.csv --kind bands --out bands.png")
    assert Path("bands.png").read_bytes().startswith(b"\x89PNG")

    save(TABLE.assign(when=UTC.dt.tz_localize(None)), "bare.csv")
    assert "Warning: Column 'when' has times without a time zone" in ok("predict m bare.csv").stderr


@pytest.mark.parametrize("zone", ["America/New_York", "Europe/London"])
def test_a_files_times_keep_their_local_hours_through_a_change_of_the_clocks(zone):
    noons = pd.date_range("2024-01-01 12:00", periods=8, freq="MS", tz=zone)
    save(pd.DataFrame({"when": noons, "load": LOAD[:8]}), "local.csv")
    ok("fit local.csv --targets load --out m")
    assert_array_equal(load("m").describe().stored_rows()[:, 0] % 1, 0.5)

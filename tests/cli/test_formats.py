"""Formats and spellings of tables, through the command."""

import errno
import gzip
import io
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest

from densreg.io.tables import sources
from tests.cli.support import csv_of, invoke, ok, refused, save, table

DAYS = pd.date_range("2014-05-02", periods=60, freq="5D")


@pytest.mark.parametrize(
    ("spelling", "flags"),
    [("%Y%m%dT000000", "--categorical t"), ("%Y%m%d", "--method vsugs")],
)
def test_a_model_reads_compact_dates_as_the_kind_that_it_learnt(spelling, flags):
    rows = table(60).assign(t=DAYS.strftime(spelling))
    save(rows, "all.csv")
    save(rows[:2], "two.csv")  # too few to show that eight digits are dates
    ok(f"fit all.csv --targets A {flags} --out m")
    answers = (csv_of(f"predict m {name}")[:2] for name in ("all.csv", "two.csv"))
    pd.testing.assert_frame_equal(*answers)


def test_arff_weights_count_as_a_column_of_weights_does():
    rows = table(60)[["x", "A"]].assign(w=[0, 1, 5] * 20)
    save(rows, "t.csv")
    lines = "".join(f"{x},{A},{{{w}}}\n" for x, A, w in rows.to_numpy())
    Path("t.arff").write_text(f"@relation r\n@attribute x real\n@attribute A real\n@data\n{lines}")
    ok("fit t.csv --targets A --weight w --out named")
    ok("fit t.arff --targets A --out own")
    pd.testing.assert_frame_equal(csv_of("predict own t.csv"), csv_of("predict named t.arff"))


def test_a_full_temporary_folder_is_a_failure_and_not_bad_input(monkeypatch):
    class Full(io.BytesIO):
        def write(self, data):
            raise OSError(errno.ENOSPC, "No space left on device")

    full = SimpleNamespace(TemporaryFile=lambda: io.BufferedRandom(Full()))
    monkeypatch.setattr(sources, "tempfile", full)
    Path("t.gz").write_bytes(gzip.compress(b"x,A\n1,2\n"))
    result = invoke("fit t.gz --targets A --out m")
    assert result.exit_code == 1
    assert "No space left on device). Set TMPDIR" in result.stderr


def test_the_papers_model_takes_no_category_even_if_its_levels_are_digits():
    lines = "".join(f"{k % 3},{k}\n" for k in range(20))
    Path("t.arff").write_text(
        f"@relation r\n@attribute x {{0,1,2}}\n@attribute A real\n@data\n{lines}"
    )
    assert "'x': '0' is no number" in refused("fit t.arff --targets A --method vsugs --out m")

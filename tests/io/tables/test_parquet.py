import datetime
import decimal
import uuid

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from densreg.io.tables import open_table, read_table
from densreg.io.tables.columns import ResponseColumn


def test_parquets_own_types_are_read(path):
    noon = pd.Timestamp("2020-04-03 12:00", tz="Asia/Tokyo")
    columns = {
        "price": [decimal.Decimal("0.30")],
        "wait": [datetime.timedelta(minutes=2)],
        "noon": [noon],
        "day": [datetime.date(2020, 4, 3)],
        "code": pa.array(["12"]).dictionary_encode(),
    }
    pq.write_table(pa.table(columns | {"id": [2**60 + 1], "list": [[1]], "none": [None]}), path)
    with open_table(path) as table:
        row = table.read(dict.fromkeys(columns) | {"id": "text"}).iloc[0].tolist()
        assert "list" not in table.names
    local = noon.tz_localize(None)
    assert row == [0.3, 120, local, local.normalize(), "12", str(2**60 + 1)]


def test_parquets_bytes_are_text(path):
    key = uuid.UUID(int=2**127 + 5)
    columns = {"raw": [b"\xff\0", b"ok", None], "fixed": pa.array([b"\xfe"] * 3, pa.binary(1))}
    expected = {"raw": ["0xff00", "ok", ""], "fixed": ["0xfe"] * 3}
    if int(pa.__version__.split(".")[0]) > 20:  # the first to write Parquet's own UUID type
        columns["key"] = pa.array([key.bytes, None, None], pa.uuid())
        expected["key"] = [str(key), "", ""]
    pq.write_table(pa.table(columns), path)
    with open_table(path) as table:
        assert table.read(dict.fromkeys(columns, "text")).to_dict("list") == expected


@pytest.mark.parametrize("zone", ["+02:00", "-03:30"])
def test_parquets_fixed_offsets_are_kept(path, zone):
    noon = pd.Timestamp(f"2020-04-03 12:00{zone}")
    pq.write_table(pa.table({"t": pa.array([noon, None], pa.timestamp("ms", zone))}), path)
    with open_table(path) as table:
        first, gap = next(table.chunks({"t": None}, zoned=True))["t"]
    assert (first.isoformat(), gap) == (noon.isoformat(), pd.NaT)


def test_a_far_date_in_int96_does_not_wrap_round(path):
    last = datetime.datetime(9999, 12, 31)
    pq.write_table(pa.table({"until": [last]}), path, use_deprecated_int96_timestamps=True)
    assert read_table(path)["until"].tolist() == [last]


def test_a_named_range_index_is_a_column(path):
    frame = pd.DataFrame({"y": [1.5, 2.5, 0.5]}, pd.RangeIndex(2000, 2015, 5, name="year"))
    frame.to_parquet(path, row_group_size=2)
    assert read_table(path)["year"].tolist() == [2000, 2005, 2010]


def test_declared_digits_are_labels_unless_numbers_are_asked_for(path):
    pd.DataFrame({"shop": ["12", "7"]}).to_parquet(path)
    with open_table(path) as table:
        assert table.read({"shop": None})["shop"].tolist() == ["12", "7"]
        assert table.read({"shop": "number"})["shop"].tolist() == [12, 7]


def test_periods_are_still_numbers_to_a_model_that_learnt_them_so(path):
    pd.DataFrame({"month": pd.PeriodIndex(["2019-01", None], freq="M")}).to_parquet(path)
    with open_table(path) as table:
        assert table.read({"month": "number"})["month"].dropna().tolist() == [588]


def test_intervals_are_censored_cells(path):
    spans = pd.arrays.IntervalArray.from_tuples([(1, 2.5), (5, float("inf")), None], "left")
    pd.DataFrame({"y": spans}).to_parquet(path)
    with open_table(path) as table:
        assert table.words("y") is None
        assert table.read({"y": ResponseColumn()})["y"].dropna().tolist() == [
            "[1, 2.5)",
            "[5, inf)",
        ]

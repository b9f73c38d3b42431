"""A cell means the same in a text file, a workbook, a Parquet file and a data frame."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from densreg.estimators.schema import PlainEncoding, as_floats
from densreg.estimators.validation import response_cells
from densreg.io.tables import read_table

N_ROWS = 12


def drawn_columns(seed):
    """For each column: its kind, what it means, its typed cells, and a way of writing them."""
    rng = np.random.default_rng(seed)

    def spelt(cells, *forms):
        return pd.Series(cells).dt.strftime(forms[seed % len(forms)])

    seconds = 60 * rng.integers(0, 24 * 60, N_ROWS)
    clocks = pd.Timestamp(0) + pd.to_timedelta(seconds, "s")
    long = rng.integers(0, 400_000, N_ROWS)
    waits = pd.to_timedelta(long, "s")
    hours = [f"{s // 3600}:{s // 60 % 60:02}:{s % 60:02}" for s in long]
    days = pd.Timestamp("1975") + pd.to_timedelta(rng.integers(0, 18_000, N_ROWS), "D")
    quarters, months = days.to_period("Q"), days.to_period("M")
    codes = ["02115", "2115", *map(str, rng.integers(10_000, 99_999, N_ROWS - 2))]
    return {
        "clock": ("number", seconds, clocks.time, spelt(clocks, "%H:%M", "%I:%M %p", "%T")),
        "wait": ("number", long, waits, waits.astype(str) if seed % 2 else hours),
        "ending": (
            "date",
            days,
            days,
            spelt(days - pd.Timedelta(days=1), "%F 24:00", "%FT24:00:00"),
        ),
        "quarter": (
            "date",
            quarters.start_time,
            quarters,
            spelt(quarters, "%Y-Q%q", "Q%q %Y", "%YQ%q"),
        ),
        "month": ("date", months.start_time, months, spelt(months, "%m/%Y", "%b-%y", "%YM%m")),
        "code": ("category", codes, codes, codes),
    }


def through_workbook(frame, path):
    book = openpyxl.Workbook()
    for row in [frame.columns, *frame.astype(object).to_numpy()]:
        book.active.append([c.start_time if isinstance(c, pd.Period) else c for c in row])
    book.save(path)
    return read_table(path)


@pytest.mark.parametrize("seed", range(3))
def test_a_cell_means_the_same_in_every_format(path, seed):
    kinds, *forms = zip(*(columns := drawn_columns(seed)).values(), strict=True)
    meant, typed, text = (pd.DataFrame(dict(zip(columns, f, strict=True))) for f in forms)
    expected = np.column_stack([*map(as_floats, (cells for _, cells in meant.items()), kinds)])
    for frame in typed, text:
        frame.to_csv("t.csv", index=False)
        frame.to_parquet("t.parquet")
        read = read_table("t.csv"), read_table("t.parquet"), through_workbook(frame, path)
        for table in frame, frame.astype(object), *read:
            encoding = PlainEncoding.learn(table)
            assert tuple(encoding.kinds) == kinds
            assert_allclose(encoding.cells(table), expected, rtol=1e-15)
            responses = response_cells(table[["clock", "wait"]], N_ROWS, "A model")
            assert_allclose(responses.low, expected[:, :2], rtol=1e-15)

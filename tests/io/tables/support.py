"""Small tables, and reading them from text."""

from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from densreg.io.tables import ReadOptions, TableError, open_table
from densreg.io.tables.options import Option

CLEAN = "town,x,y\nZürich,1.5,10\nOslo,-2.25,20\nRome,3,30\n"
EXPECTED = {"town": ["Zürich", "Oslo", "Rome"], "x": [1.5, -2.25, 3], "y": [10, 20, 30]}
HEADER, ROWS = CLEAN.split("\n", 1)
FRAME = pd.DataFrame(
    {
        "x": [0.1, 1.234, np.nan],
        "zone": [3.0, np.nan, 2.5],
        "day": pd.to_datetime(["2020-04-03 00:00", "2021-01-02 10:30", None]),
        "town": ["NA", " Oslo", None],
        "ok": [True, False, True],
    }
)


def opened(content, **options):

    Path("t.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    return open_table("t.csv", ReadOptions(**options))


def read(content, kinds=None, **options):
    with opened(content, **options) as table:
        return table.read(kinds or dict.fromkeys(table.names))


@contextmanager
def refused(message):
    """Expect an error with this message, as the command words it."""
    with pytest.raises(TableError) as caught:
        yield
    caught.value.spell = Option.as_flag
    caught.match(message)


def column(cells, kind=None, **options):
    rows = "".join(f'{row};"{cell}"\n' for row, cell in enumerate(cells))
    return read(f"row;x\n{rows}", {"x": kind}, **options)["x"]

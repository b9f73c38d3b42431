"""A user's cells as floats, one for one: the form in which rows are stored.

An empty cell is NaN, a date is its days since 1970, and a category is a hash of its text, so
that a stream needs no list of the levels that it has seen.
"""

import datetime
import hashlib
import re
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from densreg._typing import Floats

NUMBER, DATE, CATEGORY, EMPTY = KINDS = "number", "date", "category", "empty"
ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d($|[ T]\d\d:)")


def kind_of(cells: pd.Series) -> str:
    """The first filled cell decides, so that the chunks of a stream cannot disagree."""
    if cells.dtype.kind in "biufm":
        return NUMBER if cells.notna().any() else EMPTY
    first = next((cell for cell in cells.dropna() if not _is_blank(cell)), None)
    if first is None:
        return EMPTY
    if isinstance(cells.dtype, pd.CategoricalDtype):
        return CATEGORY
    if isinstance(first, datetime.date | np.datetime64 | pd.Period):
        return DATE
    if isinstance(first, str):
        return DATE if ISO_DATE.match(first.strip()) else CATEGORY
    is_number = hasattr(first, "__float__") or isinstance(first, datetime.timedelta)
    return NUMBER if is_number else CATEGORY


def as_floats(cells: pd.Series, kind: str) -> Floats:
    """Raises a ValueError that names the first cell that is not of this kind."""
    if kind == EMPTY:
        return np.full(len(cells), np.nan)
    if kind == NUMBER and cells.dtype.kind in "biuf":
        return cells.to_numpy(dtype=float, na_value=np.nan)
    if kind == NUMBER and cells.dtype.kind == "m":
        return cells.dt.total_seconds().to_numpy(dtype=float, na_value=np.nan)
    if kind == DATE and cells.dtype.kind == "M":
        zoned = getattr(getattr(cells.dtype, "pyarrow_dtype", cells.dtype), "tz", None)
        local = (cells.dt.tz_localize(None) if zoned else cells).astype("datetime64[us]").to_numpy()
        return (local - np.datetime64(0, "us")) / np.timedelta64(1, "D")

    try:
        positions, distinct = pd.factorize(cells)
    except TypeError as error:
        raise ValueError(f"has a cell that is no number, text or date ({error})") from None
    values = np.full(len(distinct) + 1, np.nan)  # an empty cell has the position −1
    convert = {NUMBER: _number, DATE: _days, CATEGORY: _hash}[kind]
    for position, cell in enumerate(distinct):
        try:
            values[position] = np.nan if _is_blank(cell) else convert(cell)
        except (TypeError, ValueError, OverflowError):
            row = np.argmax(positions == position)
            raise ValueError(f"holds {kind}s, but row {row} has {cell!r}") from None
    return values[positions]


def _is_blank(cell: Any) -> bool:
    return isinstance(cell, str) and not cell.strip()


def _number(cell: Any) -> float:
    return cell.total_seconds() if isinstance(cell, datetime.timedelta) else float(cell)


def _days(cell: Any) -> float:
    if isinstance(cell, Real) or (isinstance(cell, str) and not ISO_DATE.match(cell.strip())):
        raise ValueError("not a date, or its day and month could be either way round")
    moment = cell.start_time if isinstance(cell, pd.Period) else pd.Timestamp(cell)
    local = moment.tz_localize(None).as_unit("us").to_datetime64()
    return float((local - np.datetime64(0, "us")) / np.timedelta64(1, "D"))


def _hash(cell: Any) -> float:
    """48 bits, which a float holds exactly. pandas reads the level 3 as 3.0 beside a gap."""
    whole = isinstance(cell, float | np.floating) and float(cell).is_integer()
    text = str(int(cell) if whole else cell).strip()
    digest = hashlib.blake2b(text.encode(errors="surrogatepass"), digest_size=6).digest()
    return float(int.from_bytes(digest, "big"))

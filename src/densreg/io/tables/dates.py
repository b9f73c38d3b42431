"""Text as dates, under each order of day, month and year.

A time is read as its clock shows it. `with_offsets` puts its zone back.
"""

import datetime
import re
from contextlib import suppress

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from densreg._typing import Ints
from densreg.io.tables.arrays import as_numpy, matches, replaced, text_array
from densreg.io.tables.options import DATE_ORDERS
from densreg.io.tables.spelling import DATE_PATTERN, DATE_SHORTHANDS, MONTHS

NOT_A_DATE = np.datetime64("NaT", "us")
_PIVOT = 69  # as in POSIX, 68 is 2068 and 69 is 1969


def read_dates(text: pa.Array, year_first: bool = False) -> dict[str, np.ndarray]:
    """NaT where a stripped cell is no date in that order. A date such as 2020-04-03 fits them all.

    25/04/20 is taken for 20 April 2025 only if `year_first` says so.
    """
    with suppress(pa.ArrowInvalid):
        text[:32].cast(pa.timestamp("us"))
        return dict.fromkeys(DATE_ORDERS, as_numpy(text.cast(pa.timestamp("us"))))
    encoded = text.fill_null("").dictionary_encode()
    distinct = replaced(encoded.dictionary, DATE_SHORTHANDS)
    rows = matches(distinct, DATE_PATTERN)
    by_order = {order: np.full(len(distinct), NOT_A_DATE) for order in DATE_ORDERS}
    if rows.any():
        parts = pc.extract_regex(distinct.filter(rows), f"^{DATE_PATTERN}$")
        for order, dates in _readings(parts, year_first).items():
            by_order[order][rows] = dates
    return {order: dates[as_numpy(encoded.indices)] for order, dates in by_order.items()}


def as_iso(text: pa.Array, date_format: str) -> pa.Array:
    """Respell dates that are written in this format of strptime's. Other cells become empty."""

    def respelt(cell: str) -> str:
        with suppress(ValueError, re.error):
            return datetime.datetime.strptime(cell, date_format).isoformat()
        return ""

    encoded = text.dictionary_encode()
    return text_array([*map(respelt, encoded.dictionary.to_pylist())]).take(encoded.indices)


def with_offsets(readings: np.ndarray, text: pa.Array) -> np.ndarray:
    """The same times, as timestamps with a zone where their stripped text states one."""
    if not matches(text, r".*[:T].*(?i:Z|UTC|GMT|[-+][0-9:]+)").any():
        return readings
    text = replaced(text, DATE_SHORTHANDS)
    zones = as_numpy(pc.extract_regex(text, f"^{DATE_PATTERN}$").field("zone").fill_null(""))
    moments = pd.DatetimeIndex(readings).to_numpy(object, copy=True)
    for zone in set(zones) - {""}:
        offset = zone.replace(":", "").ljust(5, "0") if zone[0] in "+-" else "Z"
        with suppress(ValueError):  # such as +99, which is no offset
            clock, rows = datetime.datetime.strptime(offset, "%z").tzinfo, zones == zone
            moments[rows] = pd.DatetimeIndex(readings[rows]).tz_localize(clock).to_numpy(object)
    return moments


def _readings(parts: pa.StructArray, year_first: bool) -> dict[str, np.ndarray]:
    fields = [parts.field(name) for name in ("first", "second", "third")]
    named = [matches(field, "[A-Za-z]+") for field in fields]
    length = [as_numpy(pc.binary_length(field)) for field in fields]
    value = [_integers(field) for field in fields]
    mark = parts.field("mark")
    # 1.2.10 is a version, and 1 2 10 three numbers.
    has_full_year = ((length[0] == 4) & ~named[0]) | (length[2] == 4)
    is_loose = matches(mark, r"\. ?") & ~has_full_year & (np.minimum(*length[:2]) < 2)
    is_date = named[0] | named[1] | ~(is_loose | matches(mark, " "))
    clock = _time_of_day(parts)

    readings = {}
    for order in DATE_ORDERS:
        y, m, d = (order.index(letter) for letter in "ymd")
        fits = is_date & ~named[y] & ~named[d] & (length[y] > 1) & (length[d] < 3)
        if order == "ymd" and not year_first:
            fits &= (length[y] == 4) | (matches(mark, "-") & ~named[m])
        century = np.where(length[y] == 4, 0, np.where(value[y] < _PIVOT, 2000, 1900))
        month = (12 * (century + value[y] - 1970) + value[m] - 1).astype("datetime64[M]")
        day = month.astype("datetime64[D]") + (value[d] - 1).astype("timedelta64[D]")
        fits &= (value[m] >= 1) & (value[m] <= 12) & (day.astype("datetime64[M]") == month)
        readings[order] = np.where(fits, day + clock, NOT_A_DATE)

    # A month's name or a leading year says which order it is.
    says_order = named[0] | named[1] | (length[0] == 4)
    stated = np.full(len(parts), NOT_A_DATE)
    for order in DATE_ORDERS if year_first else reversed(DATE_ORDERS):
        stated = np.where(np.isnat(readings[order]), stated, readings[order])
    return {order: np.where(says_order, stated, dates) for order, dates in readings.items()}


def _integers(field: pa.Array) -> Ints:
    """A month's name is its number, and a part that is absent is 0."""
    month = pc.index_in(pc.utf8_lower(pc.utf8_slice_codeunits(field, 0, 3)), text_array(MONTHS))
    digits = pc.if_else(pc.ascii_is_decimal(field), field, "0").cast(pa.int64())
    return as_numpy(digits) + as_numpy(month.fill_null(-1)) + 1


def _time_of_day(parts: pa.StructArray) -> np.ndarray:
    hour, minute, second = (_integers(parts.field(name)) for name in ("hour", "minute", "seconds"))
    fraction = pc.utf8_slice_codeunits(pc.utf8_rpad(parts.field("fraction"), 6, "0"), 0, 6)
    morning, afternoon = (matches(parts.field("half"), half) for half in ("[aA]", "[pP]"))
    fits = (hour <= np.where(morning | afternoon, 12, 23)) & (minute < 60) & (second <= 60)
    hour = np.where(morning | afternoon, hour % 12, hour) + 12 * afternoon
    microseconds = (3600 * hour + 60 * minute + second) * 10**6 + _integers(fraction)
    return np.where(fits, microseconds.astype("timedelta64[us]"), np.timedelta64("NaT", "us"))

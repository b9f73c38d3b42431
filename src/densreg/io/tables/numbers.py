"""Text as numbers, under either decimal mark. Arrow's parser rounds correctly."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from densreg._typing import Floats
from densreg.io.tables.arrays import as_numpy, matches, replaced
from densreg.io.tables.options import DECIMALS
from densreg.io.tables.spelling import FULL_WIDTH, MINUS, NUMBER_PATTERN, SPACE, UNIT, unsigned

_PROBE = 32
_OTHER_MARK = {".": ",", ",": "."}


class NumberReadings(NamedTuple):
    by_decimal: dict[str, Floats]
    """NaN where a cell is no number with that decimal mark."""
    units: pa.Array | None = None
    """Each cell's percent or currency sign, if any cell has one."""


def read_numbers(text: pa.Array) -> NumberReadings:
    """Read stripped text, in which an empty cell is null."""
    if numbers := plain_numbers(text):
        return numbers
    text = text.fill_null("")
    if (is_wide := matches(text, FULL_WIDTH)).any():
        text = pc.if_else(is_wide, pc.utf8_normalize(text, "NFKC"), text)
    text = pc.if_else(matches(text, NUMBER_PATTERN), text, None)
    by_decimal = {decimal: np.full(len(text), np.nan) for decimal in DECIMALS}
    if text.null_count == len(text):
        return NumberReadings(by_decimal)

    rows = as_numpy(text.is_valid())
    units = pc.struct_field(pc.extract_regex(text, f"(?P<unit>{UNIT})"), 0).fill_null("")
    is_percent = as_numpy(pc.equal(units, "%"))[rows]
    text = replaced(text.drop_null(), {f"{SPACE}*{UNIT}{SPACE}*": "", MINUS: "-"})
    text = replaced(text, {r"^\((.*)\)$|^(.*)-$": r"-\1\2"})
    for decimal, values in by_decimal.items():
        fits = matches(text, f"[-+]?{unsigned(decimal)}")
        digits = replaced(text, {f"[{_OTHER_MARK[decimal]}'’]|{SPACE}": ""})
        digits = pc.if_else(fits, pc.replace_substring(digits, decimal, "."), None)
        values[rows] = _scaled(digits, is_percent)
    return NumberReadings(by_decimal, units if pc.any(pc.not_equal(units, "")).as_py() else None)


def plain_numbers(text: pa.Array) -> NumberReadings | None:
    """The quick way, for cells that are all finite numbers without grouping or units."""
    for decimal in DECIMALS:
        # A failing cast is slow, so a few cells go first.
        if _cast(text[:_PROBE], decimal) is None or (values := _cast(text, decimal)) is None:
            continue
        position = as_numpy(pc.find_substring(text, decimal).fill_null(-1))
        other = np.where(position < 0, values, np.nan)
        length = as_numpy(pc.binary_length(text).fill_null(0))
        rows = np.flatnonzero((position > 0) & (length - position == 4))
        if len(rows):
            rows = rows[matches(text.take(rows), rf"[-+]?[1-9][0-9]{{0,2}}[{decimal}][0-9]{{3}}")]
            other[rows] = np.round(1000 * values[rows])
        return NumberReadings({decimal: values, _OTHER_MARK[decimal]: other})
    return None


def _cast(text: pa.Array, decimal: str) -> Floats | None:
    if decimal == ",":
        if pc.any(pc.match_substring(text, ".")).as_py():
            return None
        text = pc.replace_substring(text, ",", ".")
    try:
        values = as_numpy(text.cast(pa.float64()))
    except pa.ArrowInvalid:
        return None
    return values if np.isfinite(values).sum() == len(text) - text.null_count else None


def _scaled(digits: pa.Array, is_percent: np.ndarray) -> Floats:
    """12.3% is the number nearest to 0.123, which 12.3 / 100 is not."""
    if not is_percent.any():
        return as_numpy(digits.cast(pa.float64()))
    has_exponent = as_numpy(pc.match_substring(digits, "e", ignore_case=True).fill_null(False))
    shifted = pc.if_else(
        is_percent & ~has_exponent, pc.binary_join_element_wise(digits, "e-2", ""), digits
    )
    return as_numpy(shifted.cast(pa.float64())) / np.where(is_percent & has_exponent, 100, 1)

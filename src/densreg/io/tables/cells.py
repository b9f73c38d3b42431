"""The blocks of cells that every format is read into, and what a cell could mean.

A block stores its rows by column, each as an Arrow array. That holds text, numbers (Parquet), or
both side by side (a sheet, where each cell has its own type). A stored number never depends on a
decimal mark.

Text could mean nothing, a number under either decimal mark, a duration, or a date in any order, and
`Cells` reads it in all these ways. The patterns suit both `re` and Arrow's RE2.
"""

import datetime
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import zip_longest
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from densreg._typing import Floats, Ints
from densreg._wording import (
    CLOCK_PATTERN,
    FIRST_YEAR,
    MONTH_NAMES,
    MONTH_PATTERN,
    PERIOD_PATTERNS,
    cell_text,
    full_year,
    in_seconds,
    period_start,
)
from densreg.io.tables import sources
from densreg.io.tables.options import DATE_ORDERS, DECIMALS, ReadOptions

BLOCK_CELLS = 500_000
TEXT = "text"
"""A kind to read any column as: its cells as they are written."""
DURATION = "h:mm:ss"
"""The unit of a time of day or a duration, which is read in seconds."""


class GridRow(NamedTuple):
    line: int
    cells: list[Any]

    @property
    def n_filled(self) -> int:
        return sum(map(bool, self.cells))


@dataclass(frozen=True)
class CellBlock:
    lines: Ints
    lengths: Ints
    """The cells that each row had before it was padded."""
    columns: list[pa.Array]
    progress: float

    def __len__(self) -> int:
        return len(self.lines)

    def take(self, rows: slice | np.ndarray) -> Self:
        """The rows of a slice or a mask."""
        if isinstance(rows, slice):
            columns = [column[rows] for column in self.columns]
        elif rows.all():
            return self
        else:
            mask = pa.array(rows)
            columns = [column.filter(mask) for column in self.columns]
        return replace(self, lines=self.lines[rows], lengths=self.lengths[rows], columns=columns)

    def is_blank(self) -> np.ndarray:
        blank = np.full(len(self), True)
        for column in self.columns:
            if blank.any():
                blank &= as_numpy(pc.equal(stripped(column), ""))
        return blank

    def rows(self) -> list[GridRow]:
        """List the rows, with their cells as stripped text."""
        cells = zip(*(stripped(column).to_pylist() for column in self.columns), strict=True)
        return [
            GridRow(int(line), list(row[:length]))
            for line, length, row in zip(self.lines, self.lengths, cells, strict=True)
        ]


@dataclass(frozen=True)
class Grid:
    """A file's cells, before it is known which of them are the table."""

    blocks: Callable[[], Iterator[CellBlock]]
    notes: list[str] = field(default_factory=list)
    separator: str | None = None
    """What stands between the cells of a text file."""
    names: list[str] | None = None
    """The column names, if the format declares them. Every row is then data."""
    kinds: dict[int, str] = field(default_factory=dict)
    """What the format declares that a column holds."""
    strings: frozenset[int] = frozenset()
    """The columns that the format declares to be text, which may yet spell dates or amounts."""
    date_formats: dict[int, str] = field(default_factory=dict)
    weighted: bool = False
    """Whether one more column, after those of `names`, holds each row's weight."""
    spans: dict[int, list[range]] = field(default_factory=dict)
    """The columns that are merged into one cell, on each line."""
    uncalculated: dict[int, list[int]] = field(default_factory=dict)
    """In each column, the lines whose cell only stands in for a formula's result."""


def text_array(cells: Sequence[str]) -> pa.Array:
    return pa.array(cells, pa.string())


def mixed_array(text: pa.Array, numbers: pa.Array, serials: pa.Array) -> pa.Array:
    """A serial is the number by which a date is stored, for a model that learnt it as a number."""
    return pa.StructArray.from_arrays([text, numbers, serials], ["text", "number", "serial"])


def as_text(column: pa.Array) -> pa.Array:
    """Give any column as text, in which an empty cell is the empty string."""
    if pa.types.is_struct(column.type):
        return column.field("text")
    if pa.types.is_floating(column.type):
        distinct, positions = np.unique(column.to_numpy(zero_copy_only=False), return_inverse=True)
        return text_array([cell_text(number) for number in distinct]).take(positions)
    return column.cast(pa.string()).fill_null("")


def stripped(column: pa.Array) -> pa.Array:
    return pc.utf8_trim_whitespace(as_text(column))


def as_numpy(array: pa.Array) -> np.ndarray:
    return array.to_numpy(zero_copy_only=False)


def stored_numbers(column: pa.Array) -> Floats | None:
    """Give the cells that are stored as numbers, with NaN for the rest; None if all is text."""
    if pa.types.is_struct(column.type):
        return as_numpy(column.field("number"))
    return None if pa.types.is_string(column.type) else as_numpy(column).astype(np.float64)


def matches(text: pa.Array, pattern: str) -> np.ndarray:
    return as_numpy(pc.match_substring_regex(text, f"^(?:{pattern})$"))


def replaced(text: pa.Array, replacements: dict[str, str]) -> pa.Array:
    for pattern, replacement in replacements.items():
        text = pc.replace_substring_regex(text, pattern, replacement)
    return text


def blocks_of(
    rows: Iterable[GridRow], progress: float, array: Callable[[Any], pa.Array] = text_array
) -> Iterator[CellBlock]:
    """Pads ragged rows, few enough at a time that one wide row cannot blow up a block."""

    def block() -> CellBlock:
        lines, cells = zip(*batch, strict=True)
        columns = [array(column) for column in zip_longest(*cells, fillvalue="")]
        return CellBlock(np.array(lines), np.array([len(row) for row in cells]), columns, progress)

    batch: list[GridRow] = []
    width = 0
    for row in rows:
        sources.check_columns(len(row.cells), row.line)
        if batch and max(width, len(row.cells)) * len(batch) >= BLOCK_CELLS:
            yield block()
            batch, width = [], 0
        batch.append(row)
        width = max(width, len(row.cells))
    if batch:
        yield block()


_NEVER_A_LEVEL = ("", "#N/A", "<NA>", "\\N", "NaN", "nan")
"""Empty in any column."""
NO_VALUE = (
    *(word.lower() for word in _NEVER_A_LEVEL),
    *("na", "n/a", "n.a.", "#na", "-nan", "nat", "null", "(null)", "none", "nil", "missing"),
    *("-", "--", "–", "—", "?", ".", ".."),
)
"""Empty among numbers or dates, in either case. In a text column, these can be real levels."""
BOOLEANS = {"false": 0.0, "true": 1.0}
COMMENT = "#+ "
"""Without the space, it may be a cell such as #12 or #N/A."""

_SPACE = "[ \u00a0\u2009\u202f]"
_MINUS = "[-−–]"
_UNIT = "[$€£¥₹₩₽%]"


def _unsigned(decimal: str) -> str:
    """Digits with this decimal mark, and any grouping that goes with it."""
    point, group = re.escape(decimal), re.escape("," if decimal == "." else ".")
    whole = rf"[0-9]+|[1-9][0-9]{{0,2}}(?:(?:{group}|{_SPACE}|['’])[0-9]{{3}})+"
    if decimal == ".":
        whole += "|[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}"  # as in India
    return rf"(?:(?:{whole})(?:{point}[0-9]*)?|{point}[0-9]+)(?:[eE](?:\+|{_MINUS})?[0-9]+)?"


_SIGNED = (
    rf"(?:\+|{_MINUS})?(?:{_UNIT}{_SPACE}*{_MINUS}?)?"
    rf"(?:{_unsigned('.')}|{_unsigned(',')})(?:{_SPACE}*{_UNIT})?"
)
# Accountants bracket a negative number, or put its minus last.
_NUMBER_PATTERN = (
    rf"{_SIGNED}|(?:{_UNIT}{_SPACE}*)?\({_SIGNED}\)|(?:{_unsigned('.')}|{_unsigned(',')})-"
)
_FIRST_LIMIT = r"^(?:[<>≤≥]=?|[\[(])\s*(?P<end>[^;]+?)\s*(?:;.*|,\s.*)?$"
_FULL_WIDTH = "[０-９．，＋－]+"
_SUFFIXED = (
    rf"^(?P<number>(?:[<>≤≥]=? ?)?{_SIGNED})(?P<gap>{_SPACE}*)"
    r"(?P<suffix>(?:(?:sq|square|cu|cubic|fl|deg|degrees|°)\.? )?"
    r"[\pL°℃℉‰](?:[\pL°²³·^%$€£]|/[0-9]*)*(?:-?[123])?\.?)$"
)

_NTH = "(?:st|nd|rd|th)?"
_DATE_PATTERN = (
    r"(?i:(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    rf"(?P<first>[0-9]{{4}}|[0-9]{{1,2}}|{MONTH_PATTERN}){_NTH}(?P<mark>[-/. ]|\. )"
    rf"(?P<second>[0-9]{{1,2}}|{MONTH_PATTERN}){_NTH}(?:[-/. ]|[.,] )"
    r"(?P<third>[0-9]{4}|[0-9]{1,2})"
    r"(?:(?:T|,? +)(?P<hour>[0-9]{1,2}):(?P<minute>[0-9]{2})"
    r"(?::(?P<seconds>[0-9]{2})(?:[.,](?P<fraction>[0-9]+))?)?"
    rf"(?:{_SPACE}?(?P<half>[ap])\.?m\.?)?"
    r"(?: ?(?P<zone>Z|UTC|GMT|[-+][0-9]{2}(?::?[0-9]{2})?))?)?)"
)
_DAY = "([12][0-9]{3})([01][0-9])([0-3][0-9])"
_DATE_SHORTHANDS = {
    rf"^{_DAY}(?:\.0)?$": r"\1-\2-\3",
    rf"^{_DAY}[T ]([0-9]{{2}}):?([0-9]{{2}})": r"\1-\2-\3T\4:\5",
    "(T[0-9]{2}:[0-9]{2})([0-9]{2})": r"\1:\2",
    "^([0-9]{4})年([0-9]{1,2})月([0-9]{1,2})日": r"\1-\2-\3",
    "^([-0-9]{10})/[-0-9]{10}$": r"\1",  # a week, as pandas writes it
}

_PROBE = 32
_OTHER_MARK = {".": ",", ",": "."}
_NOT_A_DATE = np.datetime64("NaT", "us")
_MAX_VALUE_LENGTH = 64
_NUMBER_CELL = re.compile(_NUMBER_PATTERN)
_DATE_CELL = re.compile(rf"{_DATE_PATTERN}|[12][0-9]{{3}}-[01][0-9]|{_DAY}T[0-9]{{4}}[-+0-9:.Z]*")


def is_date(cell: str) -> bool:
    return len(cell) <= _MAX_VALUE_LENGTH and bool(_DATE_CELL.fullmatch(cell))


def is_value(cell: str) -> bool:
    """Whether a stripped cell looks like data rather than a name."""
    if len(cell) > _MAX_VALUE_LENGTH:
        return False
    return bool(_NUMBER_CELL.fullmatch(cell)) or is_date(cell) or cell.lower() in BOOLEANS


def is_comment(text: str) -> bool:
    return bool(re.match(COMMENT, text))


class NumberReadings(NamedTuple):
    by_decimal: dict[str, Floats]
    """NaN where a cell is no number with that decimal mark."""
    units: pa.Array | None = None
    """Each cell's percent or currency sign, or DURATION, if any cell has one."""


class Cells:
    def __init__(self, column: pa.Array, options: ReadOptions, date_format: str | None) -> None:
        self.column, self._options, self._date_format = column, options, date_format
        self._na = [word.strip() for word in options.na]
        self.stored = stored_numbers(column)

    @cached_property
    def text(self) -> pa.Array:
        return stripped(self.column)

    @cached_property
    def date_text(self) -> pa.Array:
        return _as_iso(self.text, self._date_format) if self._date_format else self.text

    def text_at(self, row: int) -> str:
        return stripped(self.column[row : row + 1])[0].as_py()

    @property
    def numbers(self) -> NumberReadings:
        return self._read[0]

    @property
    def is_filled(self) -> np.ndarray:
        """As a number or a date."""
        return self._read[1]

    @property
    def is_level(self) -> np.ndarray:
        """Filled as a category."""
        is_level = ~_among(self.text, [*_NEVER_A_LEVEL, *self._na])
        return is_level & ~self._is_code(self.numbers) if self._na else is_level

    @property
    def serials(self) -> Floats:
        if pa.types.is_struct(self.column.type):
            return as_numpy(self.column.field("serial"))
        return np.full(len(self.column), np.nan)

    def dates(self, rows: np.ndarray, first_year: int = FIRST_YEAR) -> dict[str, np.ndarray]:
        text = pc.if_else(rows, self.date_text, None)
        return _read_dates(text, self._options.date_order == "ymd", first_year)

    def suffixed(self, rows: np.ndarray) -> pa.StructArray:
        """These cells as a `number`, a `gap` and a `suffix`, or null. The suffix may be a unit."""
        return pc.extract_regex(pc.if_else(rows, self.text, None), _SUFFIXED)

    def without_suffixes(self) -> "Cells":
        numbers = pc.struct_field(self.suffixed(self.is_filled), "number")
        column = pc.if_else(self.is_filled, pc.coalesce(numbers, self.text), "")
        if pa.types.is_struct(self.column.type):
            column = mixed_array(column, *self.column.flatten()[1:])
        return Cells(column, self._options, None)

    def limits(self, rows: np.ndarray) -> NumberReadings:
        """The first number in each of these cells that is censored, as `<0,5` is."""
        found = pc.extract_regex(pc.if_else(rows, self.text, None), _FIRST_LIMIT)
        return read_numbers(pc.struct_field(found, 0))

    def booleans(self) -> Floats:
        position = pc.index_in(pc.ascii_lower(self.text), text_array(list(BOOLEANS)))
        return as_numpy(pa.array(list(BOOLEANS.values())).take(position))

    @cached_property
    def _read(self) -> tuple[NumberReadings, np.ndarray]:
        is_text = pa.types.is_string(self.column.type)
        if self.stored is not None and not pa.types.is_struct(self.column.type):
            numbers = NumberReadings(dict.fromkeys(DECIMALS, self.stored))
            filled = ~np.isnan(self.stored)
        elif is_text and not self._na and (plain := _plain_numbers(self.column)):
            numbers, filled = plain, np.full(len(self.column), True)
        else:
            filled = ~(_among(pc.ascii_lower(self.text), NO_VALUE) | _among(self.text, self._na))
            written = filled if self.stored is None else filled & np.isnan(self.stored)
            numbers = read_numbers(pc.if_else(written, self.text, None))
            if self.stored is not None:
                for decimal, values in numbers.by_decimal.items():
                    numbers.by_decimal[decimal] = np.where(written, values, self.stored)
        return numbers, filled & ~self._is_code(numbers) if self._na else filled

    def _is_code(self, numbers: NumberReadings) -> np.ndarray:
        """Whether a cell is a number that stands for an empty one: -9999 is also -9999.0."""
        codes = read_numbers(text_array(self._na))
        return np.isin(self._likeliest(numbers), self._likeliest(codes))

    def _likeliest(self, numbers: NumberReadings) -> Floats:
        preferred = numbers.by_decimal[self._options.decimal or "."]
        return np.where(np.isnan(preferred), np.fmin(*numbers.by_decimal.values()), preferred)


def _among(text: pa.Array, words: list[str] | tuple[str, ...]) -> np.ndarray:
    return as_numpy(pc.is_in(text, text_array(words)))


def read_numbers(text: pa.Array) -> NumberReadings:
    """Read stripped text, in which an empty cell is null. Arrow's parser rounds correctly."""
    if numbers := _plain_numbers(text):
        return numbers
    text = text.fill_null("")
    numbers, seconds = _written_numbers(text), np.full(len(text), np.nan)
    if not (is_duration := matches(text, CLOCK_PATTERN)).any():
        return numbers
    encoded = text.filter(is_duration).dictionary_encode()
    seconds[is_duration] = in_seconds(encoded.dictionary.to_pandas())[as_numpy(encoded.indices)]
    return NumberReadings(
        {mark: np.where(is_duration, seconds, each) for mark, each in numbers.by_decimal.items()},
        pc.if_else(is_duration, DURATION, "" if numbers.units is None else numbers.units),
    )


def _written_numbers(text: pa.Array) -> NumberReadings:
    if (is_wide := matches(text, _FULL_WIDTH)).any():
        text = pc.if_else(is_wide, pc.utf8_normalize(text, "NFKC"), text)
    text = pc.if_else(matches(text, _NUMBER_PATTERN), text, None)
    by_decimal = {decimal: np.full(len(text), np.nan) for decimal in DECIMALS}
    if text.null_count == len(text):
        return NumberReadings(by_decimal)

    rows = as_numpy(text.is_valid())
    units = pc.struct_field(pc.extract_regex(text, f"(?P<unit>{_UNIT})"), 0).fill_null("")
    is_percent = as_numpy(pc.equal(units, "%"))[rows]
    text = replaced(text.drop_null(), {f"{_SPACE}*{_UNIT}{_SPACE}*": "", _MINUS: "-"})
    text = replaced(text, {r"^\((.*)\)$|^(.*)-$": r"-\1\2"})
    for decimal, values in by_decimal.items():
        fits = matches(text, f"[-+]?{_unsigned(decimal)}")
        digits = replaced(text, {f"[{_OTHER_MARK[decimal]}'’]|{_SPACE}": ""})
        digits = pc.if_else(fits, pc.replace_substring(digits, decimal, "."), None)
        values[rows] = _scaled(digits, is_percent)
    return NumberReadings(by_decimal, units if pc.any(pc.not_equal(units, "")).as_py() else None)


def _plain_numbers(text: pa.Array) -> NumberReadings | None:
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


def _read_dates(text: pa.Array, year_first: bool, first_year: int) -> dict[str, np.ndarray]:
    """NaT where a stripped cell is no date in that order. A date such as 2020-04-03 fits them all.

    25/04/20 is taken for 20 April 2025 only if `year_first` says so. A time is read as its clock
    shows it, and `with_offsets` puts its zone back.
    """
    with suppress(pa.ArrowInvalid):
        text[:_PROBE].cast(pa.timestamp("us"))
        return dict.fromkeys(DATE_ORDERS, as_numpy(text.cast(pa.timestamp("us"))))
    encoded = text.fill_null("").dictionary_encode()
    distinct = replaced(encoded.dictionary, _DATE_SHORTHANDS)
    if (rows := matches(distinct, f"(?i){'|'.join(PERIOD_PATTERNS)}")).any():
        starts = [period_start(cell, first_year) for cell in distinct.filter(rows).to_pylist()]
        distinct = pc.replace_with_mask(distinct, rows, text_array(starts))
    rows = matches(distinct, _DATE_PATTERN)
    by_order = {order: np.full(len(distinct), _NOT_A_DATE) for order in DATE_ORDERS}
    if rows.any():
        parts = pc.extract_regex(distinct.filter(rows), f"^{_DATE_PATTERN}$")
        for order, dates in _readings(parts, year_first, first_year).items():
            by_order[order][rows] = dates
    return {order: dates[as_numpy(encoded.indices)] for order, dates in by_order.items()}


def _as_iso(text: pa.Array, date_format: str) -> pa.Array:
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
    text = replaced(text, _DATE_SHORTHANDS)
    zones = as_numpy(pc.extract_regex(text, f"^{_DATE_PATTERN}$").field("zone").fill_null(""))
    moments = pd.DatetimeIndex(readings).to_numpy(object, copy=True)
    for zone in set(zones) - {""}:
        offset = zone.replace(":", "").ljust(5, "0") if zone[0] in "+-" else "Z"
        with suppress(ValueError):  # such as +99, which is no offset
            clock, rows = datetime.datetime.strptime(offset, "%z").tzinfo, zones == zone
            if offset == "+0000":  # named, or it would pass for UTC, which has no summer time
                clock = datetime.timezone(datetime.timedelta(0), "+00:00")
            moments[rows] = pd.DatetimeIndex(readings[rows]).tz_localize(clock).to_numpy(object)
    return moments


def _readings(parts: pa.StructArray, year_first: bool, first_year: int) -> dict[str, np.ndarray]:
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
        year = np.where(length[y] == 4, value[y], full_year(value[y], first_year))
        month = (12 * (year - 1970) + value[m] - 1).astype("datetime64[M]")
        day = month.astype("datetime64[D]") + (value[d] - 1).astype("timedelta64[D]")
        fits &= (value[m] >= 1) & (value[m] <= 12) & (day.astype("datetime64[M]") == month)
        readings[order] = np.where(fits, day + clock, _NOT_A_DATE)

    # A month's name or a leading year says which order it is.
    says_order = named[0] | named[1] | (length[0] == 4)
    stated = np.full(len(parts), _NOT_A_DATE)
    for order in DATE_ORDERS if year_first else reversed(DATE_ORDERS):
        stated = np.where(np.isnat(readings[order]), stated, readings[order])
    return {order: np.where(says_order, stated, dates) for order, dates in readings.items()}


def _integers(field: pa.Array) -> Ints:
    """A month's name is its number, and a part that is absent is 0."""
    month = pc.index_in(
        pc.utf8_lower(pc.utf8_slice_codeunits(field, 0, 3)), text_array(MONTH_NAMES)
    )
    digits = pc.if_else(pc.ascii_is_decimal(field), field, "0").cast(pa.int64())
    return as_numpy(digits) + as_numpy(month.fill_null(-1)) + 1


def _time_of_day(parts: pa.StructArray) -> np.ndarray:
    hour, minute, second = (_integers(parts.field(name)) for name in ("hour", "minute", "seconds"))
    fraction = pc.utf8_slice_codeunits(pc.utf8_rpad(parts.field("fraction"), 6, "0"), 0, 6)
    morning, afternoon = (matches(parts.field("half"), half) for half in ("[aA]", "[pP]"))
    fits = (hour <= np.where(morning | afternoon, 12, 23)) & (minute < 60) & (second <= 60)
    hour = np.where(morning | afternoon, hour % 12, hour) + 12 * afternoon
    microseconds = (3600 * hour + 60 * minute + second) * 10**6 + _integers(fraction)
    fits |= (hour == 24) & (microseconds == 24 * 3600 * 10**6)  # the midnight that ends a day
    return np.where(fits, microseconds.astype("timedelta64[us]"), np.timedelta64("NaT", "us"))

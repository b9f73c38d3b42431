"""What the whole file says about each column, how its cells are converted, and what it is called.

A column's kind, decimal mark and order of dates are gathered before any cell is converted, so
evidence on the last line counts for the first.
"""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from difflib import get_close_matches
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from densreg._responses import CELL_FORMS, WORD_PAIRS, Limits, cell_ends, quoted_words
from densreg._typing import CATEGORY, DATE, NUMBER, Floats, Ints
from densreg._wording import FIRST_YEAR, MONTH_PATTERN, cell_text
from densreg.io.tables.body import ColumnSums
from densreg.io.tables.cells import (
    BOOLEANS,
    DURATION,
    TEXT,
    Cells,
    as_numpy,
    as_text,
    matches,
    read_numbers,
    replaced,
    stripped,
    text_array,
    with_offsets,
)
from densreg.io.tables.options import DATE_ORDERS, DECIMALS, Option, TableError, quoted

_FIRST_DAY, _LAST_DAY = 1700_01_01, 2199_12_31
_MONTHS_TO_SHOW_DATES = 6
_FEW = 20
"""So many distinct whole numbers could be levels, and so many distinct words could be marks."""
_DIGITS_IN_POSTCODE = 5
_CLASHING_CLOCKS = "(?:2[5-9]|[3-5][0-9]):[0-9]{2}", "[0-9]+:[0-9]{2}:.*"
"""Beside 1:02:10, 59:30 could well be minutes and seconds."""
_SEASON = "|".join(f"[12][0-9]{year:02}[-/]{(year + 1) % 100:02}" for year in range(100))
_CURRENCIES = "$€£¥₹₩₽"
_KNOWN_UNIT = re.compile(
    "(?:[nµμumcdhkKMGT]?(?:m|g|l|L|s|Wh?|V|J|N|Hz|Pa|bar|mol|cal|bps)|[mµμk]Ah?|[kKMGT]i?B|[kKMt]"
    "|[°º][CF]?|℃|℉|(?i:bn|h|hr|min|sec|yr|in|inch(?:es)?|ft|feet|yd|mi|oz|lb|gal|ha|mph|kph|psi"
    "|kg|km|cm|ml|ppm|ppb|rpm|second|minute|hour|week|month|year|mile|(?:kilo)?gram|met(?:er|re)"
    r"|usd|eur|gbp|chf|jpy|cad|aud))(?:\^?[23²³])?(?:/.+)?"
)
_NEVER_A_UNIT = re.compile(f"(?i)st|nd|rd|th|[ºª]|{MONTH_PATTERN}")


class ExampleCell(NamedTuple):
    line: int
    text: str


@dataclass
class _Suffixes:
    """What follows numbers: a unit, as in 23.0 cm, or the rest of a label, as in 3A or 2 Medium."""

    counts: Counter[str] = field(default_factory=Counter)
    first: dict[str, ExampleCell] = field(default_factory=dict)
    values: set[float] = field(default_factory=set)
    """The first distinct numbers before them."""
    n_apart: int = 0
    """Those after a space or a fraction, which a label such as 3A has not."""

    def add(self, parts: pa.StructArray, first: Callable[[np.ndarray], ExampleCell]) -> None:
        number, gap, suffix = (part.fill_null("") for part in parts.flatten())
        self.n_apart += int((matches(gap, ".+") | matches(number, ".*[.,].*")).sum())
        suffix = replaced(suffix, {r"\.$": "", r"^(\pL{3,}|lb|hr|yr)s$": r"\1"})  # 1 year, 2 years
        units, counts = pc.value_counts(suffix.filter(parts.is_valid())).flatten()
        for unit, count in zip(units.to_pylist(), counts.to_pylist(), strict=True):
            if unit not in self.first and len(self.first) < _FEW:
                self.first[unit] = first(as_numpy(pc.equal(suffix, unit)))
            self.counts[unit if unit in self.first else ""] += count

    @property
    def are_units(self) -> bool:
        """A single one may be any word. Several must be known as units, or follow many decimals."""
        known = [unit for unit in self.counts if _KNOWN_UNIT.fullmatch(unit)]
        if len(self.counts) == 1 and not known:
            return self.n_apart > 0 and not _NEVER_A_UNIT.fullmatch(min(self.counts))
        if len(self.counts) < _FEW < len(self.values) and any(v % 1 > 0 for v in self.values):
            return True
        n_evident = sum(self.counts[unit] for unit in known if len(unit) > 1)
        return 0 < len(known) == len(self.counts) or 2 * n_evident > self.counts.total()


@dataclass
class ColumnProfile:
    """A reading is a decimal mark or an order of dates."""

    n_numbers: int = 0
    n_dates: int = 0
    n_booleans: int = 0
    n_words: int = 0
    n_whole: int = 0
    n_like_dates: int = 0
    """The numbers that could be dates, such as 19580329."""
    months: set[int] = field(default_factory=set)
    """Those of such numbers, as 195803."""
    sums: dict[str, ColumnSums] = field(default_factory=lambda: defaultdict(ColumnSums))
    first_filled: ExampleCell | None = None
    fits: Counter[str] = field(default_factory=Counter)
    """The cells that each reading can read."""
    disputed: dict[tuple[str, str], ExampleCell] = field(default_factory=dict)
    """The first cell to which two readings give different values."""
    units: dict[str, ExampleCell] = field(default_factory=dict)
    """The first number written with each sign, and with none."""
    suffixes: _Suffixes = field(default_factory=_Suffixes)
    values: set[float] = field(default_factory=set)
    words: set[str] = field(default_factory=set)
    """The first distinct numbers or dates, and the first distinct other cells."""
    n_digits: int = 0
    """The cells that are text of digits alone."""
    lengths: set[int] = field(default_factory=set)
    padded_length: int = 0
    """The lengths of those cells, and the greatest among those that begin with a 0."""
    clocks: dict[str, ExampleCell] = field(default_factory=dict)
    """The first duration in each of `_CLASHING_CLOCKS`."""
    has_short_years: bool = False
    are_seasons: bool = True
    """Whether all its words and dates are like 2011/12, which is then no December."""

    @property
    def n_filled(self) -> int:
        return self.n_numbers + self.n_dates + self.n_booleans + self.n_words

    @property
    def is_boolean(self) -> bool:
        return self.n_booleans > 0 and self.n_booleans == self.n_filled

    @property
    def depends_on_order(self) -> bool:
        return bool(self.dispute(list(DATE_ORDERS))) or len(self.best(DATE_ORDERS)) < 3

    @property
    def kind(self) -> str:
        """A few words among numbers or dates are mistakes, not categories."""
        suffixes, has_units = self.suffixes, self.suffixes.are_units
        if self.is_boolean or 2 * self.n_numbers >= self.n_filled:
            return NUMBER
        if has_units and self.n_numbers + suffixes.counts.total() == self.n_filled:
            return NUMBER
        if 2 * self.n_dates >= self.n_filled:
            return CATEGORY if self.are_seasons and self.n_words else DATE
        # A mark such as ":" or "<0.05" may fill most cells, but it is the same mark each time.
        values = self.values | suffixes.values if has_units else self.values
        n_marks = len(self.words) + (0 if has_units else len(suffixes.values))
        are_measured = len(values) > _FEW or any(value % 1 > 0 for value in values)
        if are_measured and n_marks < min(len(values), _FEW):
            return DATE if self.n_dates > self.n_numbers else NUMBER
        return CATEGORY

    @property
    def all_units(self) -> dict[str, ExampleCell]:
        return self.units | (self.suffixes.first if self.suffixes.are_units else {})

    def digits_are_codes(self, declared_text: bool) -> bool:
        """Zeros that pad short numbers to one width, as in 007 and 120, do not make them codes."""
        if not 0 < self.n_digits == self.n_filled:
            return False
        is_uneven = self.padded_length > max(min(self.lengths), 2)
        return declared_text or is_uneven or self.padded_length >= _DIGITS_IN_POSTCODE

    def digits_are_dates(self, named_so: bool) -> bool:
        """Few numbers are valid dates, so a column of nothing else needs no name to show it."""
        if named_so:
            return 2 * self.n_like_dates > self.n_filled
        return self.n_like_dates == self.n_filled and len(self.months) >= _MONTHS_TO_SHOW_DATES

    def add(self, cells: Cells, lines: Ints) -> None:
        def first(rows: np.ndarray) -> ExampleCell:
            row = int(np.argmax(rows))
            return ExampleCell(int(lines[row]), cells.text_at(row))

        def compare(readings: dict[str, np.ndarray], names: tuple[str, ...]) -> np.ndarray:
            fits = {name: filled & ~np.isnan(readings[name]) for name in names}
            self.fits.update({name: int(np.count_nonzero(fits[name])) for name in names})
            for a, b in combinations(names, 2):
                rows = fits[a] & fits[b] & (readings[a] != readings[b])
                if (a, b) not in self.disputed and rows.any():
                    self.disputed[a, b] = first(rows)
            return np.logical_or.reduce(list(fits.values()))

        filled = cells.is_filled
        if not filled.any():
            return
        self.first_filled = self.first_filled or first(filled)
        by_decimal, units = cells.numbers
        is_number = compare(by_decimal, DECIMALS)
        size = np.fmin(*map(np.abs, by_decimal.values()))
        self.n_numbers += int(is_number.sum())
        is_whole = filled & (size == np.floor(size))
        if self.n_digits == self.n_filled - is_number.sum() and is_whole.sum() == filled.sum():
            self._add_digits(cells)
        self.n_whole += int(is_whole.sum())
        _add_distinct(self.values, size[is_number])
        if (rows := filled & (size >= _FIRST_DAY) & (size <= _LAST_DAY)).any():
            rows &= ~np.isnat(cells.dates(rows)["ymd"])
            self.n_like_dates += int(rows.sum())
            self.months.update(np.unique(size[rows] // 100).tolist())
        for decimal in self.best(DECIMALS):
            self.sums[decimal].add(np.where(filled, by_decimal[decimal], 0), lines)
        written = is_number & (size != 0)
        if cells.stored is not None:
            written &= np.isnan(cells.stored)
        for unit in [""] if units is None else units.unique().to_pylist():
            rows = written if units is None else written & as_numpy(pc.equal(units, unit))
            if unit not in self.units and rows.any():
                self.units[unit] = first(rows)
        for form in _CLASHING_CLOCKS if DURATION in self.units else ():
            if form not in self.clocks and (rows := filled & matches(cells.text, form)).any():
                self.clocks[form] = first(rows)

        if not (rest := filled & ~is_number).any():
            return
        self.are_seasons = self.are_seasons and bool(matches(cells.text, _SEASON)[rest].all())
        is_limit = compare(cells.limits(rest).by_decimal, DECIMALS)
        if (is_date := compare(dates := cells.dates(rest), DATE_ORDERS)).any():
            _add_distinct(self.values, np.fmin.reduce([*dates.values()])[is_date].astype(float))
            self.has_short_years |= not matches(cells.date_text, ".*[0-9]{4}.*")[is_date].all()
        is_word = rest & ~is_date & np.isnan(cells.booleans())
        self.n_dates += int(is_date.sum())
        self.n_booleans += int((rest & ~is_date & ~is_word).sum())
        self.n_words += int(is_word.sum())
        is_suffixed = is_word & matches(cells.text, r"[^A-Za-z]{0,4}[0-9].{1,40}")  # a quick sieve
        if is_suffixed.any():
            is_suffixed = as_numpy((parts := cells.suffixed(is_suffixed)).is_valid())
        if is_suffixed.any():
            before = read_numbers(pc.struct_field(parts, "number")).by_decimal
            has_number = compare(before, DECIMALS)
            _add_distinct(self.suffixes.values, np.fmin(*before.values())[has_number])
            self.suffixes.add(parts, first)
        marks = pc.if_else(is_limit, "<", cells.text)
        _add_distinct(self.words, marks.filter(is_word & ~is_suffixed))

    def _add_digits(self, cells: Cells) -> None:
        if not (pa.types.is_string(cells.column.type) or pa.types.is_struct(cells.column.type)):
            return
        digits = cells.text.filter(cells.is_filled & as_numpy(pc.ascii_is_decimal(cells.text)))
        lengths = pc.binary_length(digits)
        self.n_digits += len(digits)
        self.lengths.update(lengths.unique().to_pylist())
        padded = pc.max(lengths.filter(pc.starts_with(digits, "0"))).as_py()
        self.padded_length = max(self.padded_length, padded or 0)

    def best(self, readings: tuple[str, ...]) -> list[str]:
        """Those that read most cells."""
        most = max(self.fits[reading] for reading in readings)
        return [reading for reading in readings if self.fits[reading] == most]

    def dispute(self, readings: list[str]) -> ExampleCell | None:
        pairs = (pair for pair in combinations(readings, 2) if pair in self.disputed)
        return min((self.disputed[pair] for pair in pairs), default=None)


def _add_distinct(seen: set[Any], cells: np.ndarray | pa.Array) -> None:
    """Gather them until they are more than a few."""
    if len(seen) <= _FEW:
        seen.update(pc.unique(cells)[: _FEW + 1].to_pylist())


class Conventions:
    """Settles a column's reading: by the user, else by its own cells, else by the other columns."""

    def __init__(self, profiles: list[ColumnProfile], separator: str | None) -> None:
        self._separator = separator
        self._shown: dict[str, set[str]] = {}
        for kind, readings in (NUMBER, DECIMALS), (DATE, DATE_ORDERS):
            best = (profile.best(readings) for profile in profiles if profile.kind == kind)
            self._shown[kind] = {readings[0] for readings in best if len(readings) == 1}

    def decimal(self, profile: ColumnProfile, name: str) -> str:
        best, shown = profile.best(DECIMALS), self._shown[NUMBER]
        example = profile.dispute(list(DECIMALS))
        if example is None:
            return best[0]
        # One mistyped 2,5 must not turn every 1.234 into 1234 when the other columns use points.
        is_thin = 20 * abs(profile.fits["."] - profile.fits[","]) < profile.n_numbers
        if len(best) == 1 and not (is_thin and len(shown) > 1):
            return best[0]
        if len(shown) == 1:
            return next(iter(shown))
        # 1.234 is taken at its word unless the file looks as if it came from a comma's locale.
        beside_whole = profile.n_whole > 0 and self._separator in ("\t", "|")
        if not (shown or "," in example.text or self._separator == ";" or beside_whole):
            return "."
        raise TableError(
            f"The mark in {quoted(example.text)} could be a decimal mark or group thousands.",
            "Say which is the decimal mark: {} or {}.",
            *(Option("decimal", mark) for mark in DECIMALS),
            line=example.line,
            column=name,
        )

    def date_order(self, profile: ColumnProfile, name: str) -> str:
        best = profile.best(DATE_ORDERS)
        example = profile.dispute(best)
        if example is None:
            return best[0]
        if len(self._shown[DATE]) == 1 and (order := next(iter(self._shown[DATE]))) in best:
            return order
        raise TableError(
            f"Nothing in the file says which part of {quoted(example.text)} is the day.",
            f"Use {' or '.join(['{}'] * len(best))}.",
            *(Option("date_order", order) for order in best),
            line=example.line,
            column=name,
        )


def check_units(profile: ColumnProfile, name: str) -> None:
    """A currency sign may be left off, but 12 beside 12% or 12 cm could be anything."""
    if len(profile.clocks) > 1:
        short, full = (profile.clocks[form] for form in _CLASHING_CLOCKS)
        raise TableError(
            f"Beside {quoted(full.text)}, {quoted(short.text)} could begin with hours or minutes.",
            "Write hours, minutes and seconds in every cell.",
            line=short.line,
            column=name,
        )
    units = profile.all_units
    if units.keys() <= {"", *_CURRENCIES}:
        units.pop("", None)
    if len(units) > 1:
        earlier, later = sorted(units.values())[:2]
        raise TableError(
            f"{quoted(later.text)} is not in the same unit as {quoted(earlier.text)} above it.",
            "Write the whole column in one unit, or use {} if it holds labels.",
            Option("categorical", name),
            line=later.line,
            column=name,
        )


BOOLEAN, LEVELS_AS_WRITTEN = "boolean", "as written"
_DECIMAL_LEVEL = "-?(?:0|[1-9][0-9]*)[.,][0-9]+"
_MAX_LEVEL_SPELLINGS = 10_000


class ResponseColumn(NamedTuple):
    """A kind to read a response as: numbers, and text such as `<5` where a value is censored."""

    words: tuple[str, ...] | None = None
    """Read it as these words instead. With none, (), it is any words."""
    status: str | None = None
    """The column that is 0 where this one is only a lower limit."""


@dataclass(frozen=True)
class ColumnConverter:
    """Gives cells as the kind that was asked for, or an error at the first that is not of it."""

    name: str
    kind: str
    reading: str
    """A decimal mark or BOOLEAN for numbers, an order for dates, or LEVELS_AS_WRITTEN."""
    holds: str | None
    """What most cells are. None if the kind was worked out from them, so the user may change it."""
    first_year: int = FIRST_YEAR

    def __call__(self, cells: Cells, lines: Ints, zoned: bool) -> np.ndarray | pd.Categorical:
        if self.kind == TEXT:
            return as_numpy(as_text(cells.column))
        if self.kind == CATEGORY:
            return self._categories(cells)
        filled = cells.is_filled
        is_boolean = self.reading == BOOLEAN
        values = cells.booleans() if is_boolean else self._readings(cells)[self.reading]
        if (self.kind, self.holds) == (NUMBER, DATE):
            values = np.where(np.isnan(values), cells.serials, values)
        if (wrong := filled & ~np.isfinite(values)).any():
            raise self.misfit(cells, lines, int(np.argmax(wrong)))
        values = np.where(filled, values, np.array(None, values.dtype))
        return with_offsets(values, cells.date_text) if zoned and self.kind == DATE else values

    def _readings(self, cells: Cells) -> dict[str, np.ndarray]:
        if self.kind == DATE:
            return cells.dates(cells.is_filled, self.first_year)
        return cells.numbers.by_decimal

    def _categories(self, cells: Cells) -> pd.Categorical:
        encoded = pc.if_else(cells.is_level, cells.text, None).dictionary_encode()
        levels = encoded.dictionary
        if not as_numpy(pc.string_is_ascii(levels)).all():  # Arrow's own NFC only decomposes
            levels = text_array([unicodedata.normalize("NFC", level) for level in levels.tolist()])
        lower = pc.ascii_lower(levels)
        levels = pc.if_else(pc.is_in(lower, pa.array(list(BOOLEANS))), lower, levels)
        if self.reading != LEVELS_AS_WRITTEN:
            levels = _shortest(levels)
        merged = levels.dictionary_encode()
        codes = as_numpy(merged.indices.take(encoded.indices).fill_null(-1))
        return pd.Categorical.from_codes(codes, merged.dictionary.to_pylist())

    def misfit(self, cells: Cells, lines: Ints, row: int) -> TableError:
        text, line, remedy, options = cells.text_at(row), int(lines[row]), "Correct it", []
        if not any(np.isfinite(other[row]) for other in self._readings(cells).values()):
            is_infinite = re.fullmatch(r"[-+]?(inf(inity)?|[\d.]+e\+?\d+)", text, re.IGNORECASE)
            problem = f"is not a {'finite ' * bool(is_infinite)}{self.kind}"
            if self.holds not in (None, self.kind):
                problem += ", nor is most of its column"
                remedy = f"Check that the column is the right one and was saved as {self.kind}s"
            if _could_be_empty(text):
                remedy += ", or use {} if it stands for an empty cell"
                options.append(Option("na", text))
        elif self.kind == DATE:
            problem = f"is not a date in the order {self.reading}, which the column is read in"
        else:
            problem = f"is not a number with the column's decimal mark, {self.reading!r}"
        if self.holds is None:
            remedy += f". If the column does not hold {self.kind}s, use {{}} or {{}}"
            options += [Option("categorical", self.name), Option("ignore", self.name)]
        return TableError(
            f"{quoted(text)} {problem}.", f"{remedy}.", *options, line=line, column=self.name
        )


def _could_be_empty(text: str) -> bool:
    """To empty a censored value, a range, or one side of a yes or no, would bias a model."""
    is_answer = any(text.lower() in pair for pair in WORD_PAIRS)
    return not (is_answer or re.search(r"[<>≤≥]|\d\+$|\d[-–,;. ]+[-\d]+[\])]|\d *[-–] *\d", text))


def censored_cells(numbers: ColumnConverter, cells: Cells, lines: Ints) -> np.ndarray:
    """A response's numbers, and among them its censored cells, as text with a decimal point."""
    values = np.where(cells.is_filled, cells.numbers.by_decimal[numbers.reading], np.nan)
    rows = np.flatnonzero(cells.is_filled & ~np.isfinite(values))
    if not len(rows):
        return values
    codes, texts = pd.factorize(as_numpy(cells.text)[rows])
    taken_apart = [Limits.of(text) for text in texts]
    ends = [end for limits in taken_apart if limits for end in (limits.low, limits.high)]
    found = read_numbers(text_array(ends)).by_decimal[numbers.reading]
    plain = {end: cell_text(at) for end, at in zip(ends, found, strict=True) if np.isfinite(at)}
    respelt = []
    for code, (text, limits) in enumerate(zip(texts, taken_apart, strict=True)):
        problem, remedy = f"is not {CELL_FORMS}", "Correct it."
        with suppress(ValueError):
            if limits:
                low, high = (plain.get(end, end) for end in (limits.low, limits.high))
                respelt.append(str(limits._replace(low=low, high=high)))
                if not np.greater(*cell_ends(respelt[-1])):
                    continue
                problem, remedy = "has its ends reversed", "Put the lower one first."
        row = rows[np.argmax(codes == code)]
        if not limits and _could_be_empty(text):
            raise numbers.misfit(cells, lines, row)
        line = int(lines[row])
        raise TableError(f"{quoted(text)} {problem}.", remedy, line=line, column=numbers.name)
    mixed = values.astype(object)
    mixed[rows] = np.array(respelt, object)[codes]
    return mixed


def word_cells(name: str, levels: Sequence[str], cells: Cells, lines: Ints) -> np.ndarray:
    """A response's words. "NA" and its like are empty unless they are levels, as "none" may be."""
    meant = text_array([word.lower() for word in (*levels, "none", "nil")])
    filled = cells.is_level & (
        cells.is_filled | as_numpy(pc.is_in(pc.utf8_lower(cells.text), meant))
    )
    codes, texts = pd.factorize(as_numpy(pc.if_else(filled, cells.text, None)))
    words = [unicodedata.normalize("NFC", text) for text in texts]
    for code, word in enumerate(words if levels else ()):
        with suppress(ValueError):
            if not np.greater(*cell_ends(word, levels)):
                continue
        raise TableError(
            f"{quoted(word)} is not one of the response's words, {quoted_words(levels)}.",
            "Correct it, or fit with all its words in their order, as in {}.",
            Option("levels", name),
            line=int(lines[np.argmax(codes == code)]),
            column=name,
        )
    return np.array([*words, None], object)[codes]


def with_status(times: Floats, name: str, status: Cells, lines: Ints) -> np.ndarray:
    """Times as `>5` where their status is 0. As in Kaplan–Meier's estimate, the event is later."""
    said = as_numpy(pc.utf8_lower(status.text))
    happened = np.fmin(*status.numbers.by_decimal.values())
    for value, words in enumerate(zip(*WORD_PAIRS, strict=True)):
        happened[np.isin(said, words)] = value
    for row in np.flatnonzero(~np.isin(happened, (0, 1)) & ~np.isnan(times))[:1]:
        raise TableError(
            f"{quoted(status.text_at(row)) if said[row] else 'An empty cell'} is no status.",
            "Write 1, yes or true where the event happened, and 0, no or false where its time is "
            "only a lower limit.",
            line=int(lines[row]),
            column=name,
        )
    mixed, is_limit = times.astype(object), (happened == 0) & ~np.isnan(times)
    mixed[is_limit] = [f">{cell_text(time)}" for time in times[is_limit].tolist()]
    return mixed if is_limit.any() else times


def spellings_differ(columns: Iterable[pa.Array]) -> bool:
    """Whether levels such as 1.1 and 1.10 both occur, which must then stay apart."""
    seen = pa.array([], pa.string())
    for column in columns:
        levels = stripped(column).unique()
        seen = pa.concat_arrays([seen, levels.filter(matches(levels, _DECIMAL_LEVEL))]).unique()
        if len(_shortest(seen).unique()) < len(seen):
            return True
        if len(seen) > _MAX_LEVEL_SPELLINGS:
            break
    return False


def _shortest(levels: pa.Array) -> pa.Array:
    """3.0 is the level 3, and 2,50 the level 2.5, as in a format that stores numbers."""
    could_be_grouped = matches(levels, "-?[1-9][0-9]{0,2}[.,][0-9]{3}")
    short = pc.utf8_rtrim(pc.utf8_rtrim(pc.replace_substring(levels, ",", "."), "0"), ".")
    return pc.if_else(matches(levels, _DECIMAL_LEVEL) & ~could_be_grouped, short, levels)


_UNNAMED = re.compile(r"Unnamed: \d+(\.\d+)?")  # pandas' word for a blank name
_COMMENT_MARK = re.compile(r"^#+ +(?!of )")  # but "# of rooms" is a name
_MAX_LISTED_COLUMNS = 12
_WORD = re.compile("[A-Z]?[a-z]+|[A-Z]+(?![a-z])")
_OF_DATES = re.compile(".*(date|datum|day)|dt|dob|time(stamp)?|week|month|period|fecha|(yy)?yymmdd")
_OF_NUMBERS = re.compile("id|no|nr|num(ber)?|code|key|ref|serial|sku|amount|price|cost|total|count")
_FIRST_YEARS = {
    re.compile(".*birth.*|dob|born|bday|geb(urt.*|oren)?|naissance|nacimiento"): 1930,
    re.compile("expir.*|matur.*|due|until|deadline|retire.*"): 1969,
}


def name_columns(
    header: list[str], profiles: list[ColumnProfile]
) -> tuple[dict[str, int], list[str]]:
    """The position of each column that is kept, by its name, and notes."""
    header = [_COMMENT_MARK.sub("", header[0]), *header[1:]] if header else []
    names = {position: _tidy(name) for position, name in enumerate(header)}
    names = {p: name for p, name in names.items() if name or profiles[p].n_filled}
    notes = []
    if len(names) > 1 and not names[first := min(names)] and _is_index(profiles[first]):
        del names[first]
        notes.append("Left out an unnamed index column.")

    counts, columns = Counter(names.values()), {}
    for position, name in names.items():
        if not name or counts[name] > 1:
            fault = "shares its name with another" if name else "has no name"
            name = f"{name} (column {position + 1})" if name else f"column {position + 1}"
            while name in counts:
                name += "'"
            notes.append(f"Column {position + 1} {fault}, and is called {quoted(name)}.")
        columns[name] = position
    return columns, notes


def number_columns(profiles: list[ColumnProfile]) -> tuple[dict[str, int], list[str]]:
    """Name the columns by position, empty ones too, and list the empty ones at the end."""
    last = max((p for p, profile in enumerate(profiles, 1) if profile.n_filled), default=1)
    columns = {str(position + 1): position for position in range(len(profiles))}
    return columns, list(columns)[last:]


def find_name(wanted: str, names: list[str]) -> str:
    if wanted in names:
        return wanted
    alike = [name for name in names if name_key(name) == name_key(wanted)]
    if len(alike) == 1:
        return alike[0]
    if alike:
        raise TableError(
            f"The name {quoted(wanted)} fits both {quoted(alike[0])} and {quoted(alike[1])}.",
            "Spell it exactly.",
        )
    if re.fullmatch(r" *[0-9]{1,9} *", wanted) and 1 <= int(wanted) <= len(names):
        return names[int(wanted) - 1]
    by_key = {name_key(name): name for name in names}
    nearest = by_key[get_close_matches(name_key(wanted), by_key, n=1, cutoff=0)[0]]
    listed = ", ".join(map(quoted, names[:_MAX_LISTED_COLUMNS]))
    listed += ", …" * (len(names) > _MAX_LISTED_COLUMNS)
    raise TableError(
        f"There is no column {quoted(wanted)}; the nearest is {quoted(nearest)}. "
        f"The columns are {listed}."
    )


def suggests_dates(name: str) -> bool | None:
    """True for a name such as `saleDate`, False for one such as `order_id`, and else None."""
    for word in reversed(_WORD.findall(name)):
        if _OF_DATES.fullmatch(word.lower()) or _OF_NUMBERS.fullmatch(word.lower()):
            return bool(_OF_DATES.fullmatch(word.lower()))
    return None


def first_year_of(name: str) -> int:
    """The earliest year that two digits stand for. Births lie behind us, and expiries ahead."""
    words = [word.lower() for word in _WORD.findall(name)]
    fitting = (year for form, year in _FIRST_YEARS.items() if any(map(form.fullmatch, words)))
    return next(fitting, FIRST_YEAR)


def _tidy(name: str) -> str:
    name = " ".join(part.strip() for part in unicodedata.normalize("NFC", name).splitlines())
    return "" if _UNNAMED.fullmatch(name) else name.strip()


def name_key(name: str) -> str:
    """What is left of a name without its letter case, spaces and underscores."""
    return re.sub(r"[\s_\u200b]", "", unicodedata.normalize("NFKC", name).casefold())


def _is_index(profile: ColumnProfile) -> bool:
    """Row numbers or labels. Measurements and dates are data, with a name or without."""
    return profile.n_whole == profile.n_filled or profile.kind == CATEGORY

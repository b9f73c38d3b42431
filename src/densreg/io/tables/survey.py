"""What the whole file says about each column: its kind, decimal mark and order of dates.

It is gathered before any cell is converted, so evidence on the last line counts for the first.
"""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from densreg._typing import Ints
from densreg.io.tables.arrays import as_numpy
from densreg.io.tables.blocks import CATEGORY, DATE, NUMBER
from densreg.io.tables.cells import Cells
from densreg.io.tables.errors import Option, TableError, quoted
from densreg.io.tables.options import DATE_ORDERS, DECIMALS
from densreg.io.tables.totals import ColumnSums

_FIRST_DAY, _LAST_DAY = 1700_01_01, 2199_12_31
_MONTHS_TO_SHOW_DATES = 6


class ExampleCell(NamedTuple):
    line: int
    text: str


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
        if self.is_boolean or 2 * self.n_numbers >= self.n_filled:
            return NUMBER
        return DATE if 2 * self.n_dates >= self.n_filled else CATEGORY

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
        self.n_whole += int((filled & (size == np.floor(size))).sum())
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

        if (rest := filled & ~is_number).any():
            n_dates = int(compare(cells.dates(rest), DATE_ORDERS).sum())
            n_booleans = int((rest & ~np.isnan(cells.booleans())).sum())
            self.n_dates += n_dates
            self.n_booleans += n_booleans
            self.n_words += int(rest.sum()) - n_dates - n_booleans

    def best(self, readings: tuple[str, ...]) -> list[str]:
        """Those that read most cells."""
        most = max(self.fits[reading] for reading in readings)
        return [reading for reading in readings if self.fits[reading] == most]

    def dispute(self, readings: list[str]) -> ExampleCell | None:
        pairs = (pair for pair in combinations(readings, 2) if pair in self.disputed)
        return min((self.disputed[pair] for pair in pairs), default=None)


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
    """A currency sign may be left off, but 12 beside 12% could be either."""
    units = {unit: first for unit, first in profile.units.items() if unit or "%" in profile.units}
    if len(units) > 1:
        earlier, later = sorted(units.values())[:2]
        raise TableError(
            f"{quoted(later.text)} is not in the same unit as {quoted(earlier.text)} above it.",
            "Write the whole column in one unit.",
            line=later.line,
            column=name,
        )

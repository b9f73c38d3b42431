"""Counts, lists and users' text as every message writes them, and times as people write them.

The patterns of times suit both `re` and Arrow's RE2, so that files and data frames share them.
"""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date, datetime
from numbers import Real
from typing import Any

CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")
"""With the overrides of text direction, and what is left of bytes that were no text."""
FIRST_YEAR = 1940
"""The earliest that two digits stand for. It is fixed, so that a table always reads the same."""
MONTH_NAMES = "jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"
MONTH_PATTERN = (
    "jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?"
    "|sep(?:t|tember)?|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?"
)
_YEAR = "(?P<year>[12][0-9]{3})"
_ANY_YEAR = "(?P<year>[12][0-9]{3}|[0-9]{2})"
PERIOD_PATTERNS = (
    rf"{_YEAR}[-/ ]?Q(?P<quarter>[1-4])",
    rf"Q(?P<quarter>[1-4])(?:[-/ '’]| '){_ANY_YEAR}",
    rf"(?P<quarter>[1-4])Q[- ]?{_ANY_YEAR}",
    rf"{_YEAR}(?:[-/]|-?M)(?P<month>[01][0-9])",
    rf"{_YEAR}[M年](?P<month>[0-9]{{1,2}})月?",
    rf"{_YEAR}[-/ ](?P<month>{MONTH_PATTERN})",
    rf"(?P<month>[0-9]{{1,2}})[-/]{_YEAR}",
    rf"(?P<month>{MONTH_PATTERN})[.,]?[-/ ]?{_YEAR}",
    rf"(?P<month>{MONTH_PATTERN})(?:[-/]| ?['’])(?P<year>[0-9]{{2}})",
    rf"{_YEAR}-?W(?P<week>[0-9]{{2}})",
)
_DAYS = "-?[0-9]{1,5} days?"
_HALF_DAY = "[ \u00a0\u202f]?[aApP][.]?[mM][.]?"
CLOCK_PATTERN = (
    f"{_DAYS}|(?:{_DAYS},? [+]?|-)?[0-9]{{1,6}}:[0-5][0-9](?::[0-5][0-9])?(?:[.,][0-9]+)?"
    f"|(?:0?[0-9]|1[0-2])(?::[0-5][0-9]){{0,2}}{_HALF_DAY}"
)
"""A time of day or a duration."""
_CLOCK_IN_FULL = {
    f"^([0-9]+){_HALF_DAY}": r"\1:00am",
    f"^12(:[:0-9]+){_HALF_DAY}": r"0\1",
    _HALF_DAY: "",
    ",([0-9])": r".\1",
    "^([0-9]+:[0-9]+[.])": r"00:\1",
    "^-([0-9]+:[0-9]+[.])": r"-00:\1",
    "(^|[-+ ])([0-9]+:[0-9]+)$": r"\1\2:00",
}


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def listed(items: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def printable(text: str) -> str:
    return CONTROLS.sub(lambda found: ascii(found[0])[1:-1], text)


def cell_text(cell: object) -> str:
    """A cell as a person would write it: 3 for 3.0, and a day without its midnight."""
    if cell is None or cell != cell:
        return ""
    if isinstance(cell, datetime):
        return str(cell).removesuffix(" 00:00:00")
    return str(cell).removesuffix(".0") if isinstance(cell, Real) else str(cell)


def in_seconds(clocks: Any) -> Any:
    """A series of `CLOCK_PATTERN`. As in a spreadsheet, 12:03 has hours and 12:03.5 has minutes."""
    import pandas as pd  # slow to import

    afternoon = 12 * 3600 * clocks.str.contains("[pP]")
    for pattern, replacement in _CLOCK_IN_FULL.items():
        clocks = clocks.str.replace(pattern, replacement, regex=True)
    seconds = pd.to_timedelta(clocks, errors="coerce").dt.total_seconds()
    return (seconds + afternoon).to_numpy(float)


def period_start(cell: str, first_year: int = FIRST_YEAR) -> str:
    """The first day of a quarter, a month or a week, in ISO's form. Other text stays as it is."""
    found = next(
        filter(None, (re.fullmatch(form, cell, re.IGNORECASE) for form in PERIOD_PATTERNS)), None
    )
    if not found:
        return cell
    parts, year = found.groupdict(), int(found["year"])
    year = year if year > 99 else full_year(year, first_year)
    with suppress(ValueError):  # such as a thirteenth month
        if "week" in parts:
            return date.fromisocalendar(year, int(parts["week"]), 1).isoformat()
        month = parts.get("month") or str(3 * int(parts["quarter"]) - 2)
        number = int(month) if month.isdigit() else MONTH_NAMES.index(month[:3].lower()) + 1
        return date(year, number, 1).isoformat()
    return cell


def full_year(two_digits: Any, first_year: int) -> Any:
    return first_year + (two_digits - first_year) % 100

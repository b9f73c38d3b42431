"""What a user may say about a table, and the reader's one error, which suggests what to say.

It loads no NumPy, as the command's help and the workflow's planning import it.
"""

import json
import shlex
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

DECIMALS = ".", ","
DATE_ORDERS = "dmy", "mdy", "ymd"
_TYPED_SEPARATORS = {"tab": "\t", r"\t": "\t", "space": " "}
_NUMERIC_OPTIONS = "header_line", "first_year"
_MAX_QUOTE_LENGTH = 60
RECALCULATE = "Open the workbook in a spreadsheet program, recalculate it and save it again."


@dataclass(frozen=True)
class ReadOptions:
    """None means "work it out". The command's flags and the workflow's keys have these names."""

    sheet: str | None = None
    """A name, or a position from 1."""
    separator: str | None = None
    """One character, "tab" or "space"."""
    decimal: str | None = None
    encoding: str | None = None
    header_line: int | None = None
    """The line of the names, from 1; 0 means that there are none."""
    date_order: str | None = None
    na: tuple[str, ...] = ()
    """Further spellings of an empty cell."""
    first_year: int | None = None
    """The earliest year that two digits stand for."""

    @property
    def separator_character(self) -> str | None:
        return self.separator and _TYPED_SEPARATORS.get(self.separator.lower(), self.separator)

    @classmethod
    def from_config(cls, keys: dict[str, Any]) -> Self:
        """Read a dataset's keys. YAML takes a sheet's position, or -9999, for a number."""
        options = cls(**keys)
        sheet = options.sheet and str(options.sheet)
        return replace(options, sheet=sheet, na=tuple(map(str, options.na)))

    def check(self) -> None:
        separator = self.separator_character
        if separator is not None and not is_separator(separator):
            raise TableError(
                f"{quoted(separator)} cannot be the separator.",
                "Give one punctuation mark, as in {} or {} or {}.",
                *(Option("separator", mark) for mark in (";", "tab", "space")),
            )
        for name, allowed, fault in (
            ("decimal", DECIMALS, "cannot be the decimal mark"),
            ("date_order", DATE_ORDERS, "is not an order of day, month and year"),
        ):
            if (given := getattr(self, name)) not in (None, *allowed):
                remedy = f"Use {' or '.join(['{}'] * len(allowed))}."
                raise TableError(f"{given!r} {fault}.", remedy, *(Option(name, a) for a in allowed))
        if self.header_line is not None and self.header_line < 0:
            raise TableError(
                "Lines are counted from 1.",
                "Use {} for a table without names.",
                Option("header_line", "0"),
            )
        if self.first_year is not None and not 1000 <= self.first_year <= 9900:
            raise TableError(
                f"{self.first_year} cannot be the first of a hundred years.",
                "Give a year of four digits, as in {}.",
                Option("first_year", "1930"),
            )
        try:
            "a".encode(self.encoding or "utf-8")
        except (LookupError, ValueError):
            raise TableError(
                f"{self.encoding!r} is not a known text encoding.",
                "Give its usual name, as in {} or {}.",
                Option("encoding", "utf-8"),
                Option("encoding", "cp1250"),
            ) from None


def is_separator(text: str) -> bool:
    return len(text) == 1 and text.isascii() and not text.isalnum() and text not in '"\r\n\0'


class Option(NamedTuple):
    """A setting that a remedy suggests, for the command, the workflow or Python to spell."""

    name: str
    value: str | None = None
    """Without one, only the setting's name is spelt."""

    def in_python(self) -> str:
        if self.value is None:
            return self.name
        value = self.value if self.name in _NUMERIC_OPTIONS else repr(self.value)
        return {
            "na": f"ReadOptions(na=({value},))",
            "categorical": f"Table.read({{{value}: 'category', ...}})",
            "levels": f"ResponseColumn(words=('low', 'mid', 'high')) for {value}",
            "ignore": f"Table.read without {value}",
        }.get(self.name, f"ReadOptions({self.name}={value})")

    def as_flag(self) -> str:
        """Spell the option as it can be typed in a shell."""
        flag = f"--{self.name.replace('_', '-')}"
        if self.value is None:
            return flag
        if self.name == "levels":
            return Option("type", f"{self.value}=low<mid<high").as_flag()
        typable = self.value.isprintable() and len(self.value) <= _MAX_QUOTE_LENGTH
        quote = repr if self.name == "decimal" else shlex.quote  # a bare mark is easily missed
        return f"{flag} {quote(self.value) if typable else 'TEXT'}"

    def as_config_key(self) -> str:
        """Spell the option as a dataset's key, such as `date_order: dmy`."""
        key, value = self
        if value is None:
            return f"`{key}`"
        if not (value.isalpha() or key in _NUMERIC_OPTIONS):
            value = json.dumps(value, ensure_ascii=False)
        if key == "levels":
            return f"`levels: {{{value}: [low, mid, high]}}`"
        is_list = key in ("na", "ignore", "categorical")
        return f"`{key}: [{value}]`" if is_list else f"`{key}: {value}`"


class TableError(ValueError):
    """A table that cannot be read. The message names the file, the place and the remedy.

    Each {} in the remedy stands for one of `options`. They are spelt as Python, unless whoever
    opens the table, or catches the error, sets `spell`.
    """

    def __init__(
        self,
        problem: str,
        remedy: str = "",
        *options: Option,
        line: int | None = None,
        column: str | None = None,
    ) -> None:
        super().__init__(problem)
        self.problem, self.remedy, self.options = problem, remedy, options
        self.line, self.column = line, column
        self.label, self.unit = "", "line"  # filled in by the table, on the way out
        self.spell: Callable[[Option], str] = Option.in_python

    def __str__(self) -> str:
        place = [self.label] if self.label else []
        place += [f"{self.unit} {self.line}"] if self.line else []
        place += [f"column {quoted(self.column)}"] if self.column else []
        remedy = self.remedy.format(*map(self.spell, self.options)) if self.options else self.remedy
        return f"{', '.join(place)}{': ' * bool(place)}{self.problem} {remedy}".strip()


class NoRoomError(TableError):
    """The fault is the temporary folder's, not the table's."""


def quoted(text: str) -> str:
    """A user's text for a message: short, and with control characters spelt out."""
    return repr(text if len(text) <= _MAX_QUOTE_LENGTH else f"{text[:_MAX_QUOTE_LENGTH]}…")

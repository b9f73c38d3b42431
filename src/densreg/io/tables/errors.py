"""The reader's one error, and the wording that its messages share."""

import shlex
from collections.abc import Callable
from typing import NamedTuple

_MAX_QUOTE_LENGTH = 60
RECALCULATE = "Open the workbook in a spreadsheet program, recalculate it and save it again."


class Option(NamedTuple):
    """A setting that a remedy suggests, for the command, the workflow or Python to spell."""

    name: str
    value: str

    def in_python(self) -> str:
        value = self.value if self.name == "header_line" else repr(self.value)
        return {
            "na": f"ReadOptions(na=({value},))",
            "categorical": f"Table.read({{{value}: 'category', ...}})",
            "ignore": f"Table.read without {value}",
        }.get(self.name, f"ReadOptions({self.name}={value})")

    def as_flag(self) -> str:
        """Spell the option as it can be typed in a shell."""
        typable = self.value.isprintable() and len(self.value) <= _MAX_QUOTE_LENGTH
        quote = repr if self.name == "decimal" else shlex.quote  # a bare mark is easily missed
        return f"--{self.name.replace('_', '-')} {quote(self.value) if typable else 'TEXT'}"


class TableError(ValueError):
    """A table that cannot be read. The message names the file, the place and the remedy.

    Each {} in the remedy stands for one of `options`. They are spelt as Python, unless whoever
    catches the error sets `spell`.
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

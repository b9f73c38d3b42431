"""Writing CSV in which users' text stays text when a spreadsheet opens it."""

import re
from collections.abc import Iterable, Sequence
from itertools import chain
from pathlib import Path

_FORMULA_START = re.compile(r"\s*[=+\-@＝＋－＠].|[\t\r]", re.DOTALL)
_SPREADSHEET_NUMBER = re.compile(r"\s*+[+-]?[.,]?\d[\d.,]*+([eE][+-]?\d++)?\s*+%?\s*+")
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]')  # some spreadsheets split at semicolons or tabs


def write_csv(path: Path, names: Iterable[str], rows: Iterable[Iterable[object]]) -> None:
    """Write a table in UTF-8. Numbers keep every digit."""
    with path.open("w", encoding="utf-8", newline="") as file:
        for row in chain([names], rows):
            cells = (text_cell(cell) if isinstance(cell, str) else str(cell) for cell in row)
            file.write(",".join(cells) + "\n")


def text_cell(text: str) -> str:
    """Quote text for a CSV file, with an apostrophe before what would run as a formula."""
    if _is_formula(text):
        text = f"'{text}"
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def original_text(cell: str) -> str:
    """Take off the apostrophe of `text_cell`, from a cell that a CSV reader has unquoted."""
    return cell.removeprefix("'") if _is_formula(cell) else cell


def own_names(ours: Sequence[str], theirs: Sequence[str]) -> list[str]:
    """The names of columns that densreg adds, which give way to the user's."""
    return [own_names([f"{name}_"], theirs)[0] if name in theirs else name for name in ours]


def _is_formula(text: str) -> bool:
    # Text that has its own apostrophe gets another, so that reading back is never ambiguous.
    text = text.lstrip("'")
    return bool(_FORMULA_START.match(text)) and not _SPREADSHEET_NUMBER.fullmatch(text)

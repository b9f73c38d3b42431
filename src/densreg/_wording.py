"""Counts, lists and users' text, as every message writes them."""

import re
from collections.abc import Sequence
from datetime import datetime
from numbers import Real

CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")
"""With the overrides of text direction, and what is left of bytes that were no text."""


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

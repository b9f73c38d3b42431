"""Reading what flags ask for: lists of names, types and levels. A name may hold any character."""

import math
import re
from collections.abc import Callable, Sequence
from contextlib import suppress

from densreg.cli.console import first_few
from densreg.cli.failures import InputError
from densreg.estimators.target_types import TYPE_NAMES, TargetType
from densreg.io.tables.names import name_key

ASSIGNED = re.compile(r"=([^=,]*)(?:,|\Z)")
TYPES = f"A type is {', '.join(TYPE_NAMES)}, or bounds such as 0:1, 0: or :100."


def names_in(texts: Sequence[str], known: Sequence[str], find: Callable[[str], str]) -> list[str]:
    """Split each text at its commas, except those that are part of a known name."""
    found, widest = [], 1 + max(name.count(",") for name in known)
    for text in texts:
        pieces = text.split(",")
        while pieces:
            for size in range(min(widest, len(pieces)), 1, -1):
                with suppress(ValueError):
                    found.append(find(",".join(pieces[:size])))
                    break
            else:
                size = 1
                found += [find(pieces[0])] if pieces[0].strip() else []
            del pieces[:size]
    return list(dict.fromkeys(found))


def types_in(
    texts: Sequence[str], known: Sequence[str], find: Callable[[str], str]
) -> dict[str, TargetType]:
    """Read types such as "visits=count, share=0:1"."""
    types: dict[str, TargetType] = {}
    for text in texts:
        rest = text
        while rest.strip():
            names, word, rest = _first_assignment(rest, known, find)
            kind = _type_in(word, text)
            for name in names:
                if types.setdefault(name, kind) != kind:
                    raise InputError(f"--type gives {name!r} two types. Leave one out.")
    return types


def _first_assignment(
    text: str, known: Sequence[str], find: Callable[[str], str]
) -> tuple[list[str], str, str]:
    """Split at the first = that follows names: into those, their type, and what comes after."""
    failures = []
    for found in ASSIGNED.finditer(text):
        try:
            if names := names_in([text[: found.start()]], known, find):
                return names, found[1], text[found.end() :]
        except ValueError as failure:
            failures.append(failure)
    if failures:
        raise failures[0]
    raise InputError(
        f"Cannot read {text.strip()!r} in --type. Write COLUMN=TYPE, as in 'visits=count'. {TYPES}"
    )


def _type_in(word: str, text: str) -> TargetType:
    word = word.strip().lower()
    with suppress(ValueError):
        if ":" not in word:
            return TargetType.parse(word)
        ends = zip(word.split(":"), (-math.inf, math.inf), strict=True)
        return TargetType.parse([float(end.strip() or none) for end, none in ends])
    order = " The lower bound comes first." * (":" in word)
    raise InputError(f"Cannot read the type {word!r} in --type {text!r}. {TYPES}{order}")


def one_of(names: Sequence[str], role: str, given: str) -> str:
    """One of a model's names: exactly, or else whatever its case and spacing."""
    alike = [name for name in names if name == given.strip()] or [
        name for name in names if name_key(name) == name_key(given)
    ]
    if len(alike) != 1:
        known = first_few([repr(name) for name in names])
        raise InputError(f"The model has no {role} {given.strip()!r}. It has {known}.")
    return alike[0]


def levels_in(text: str) -> list[float]:
    with suppress(ValueError):
        levels = [float(piece) for piece in text.split(",") if piece.strip()]
        if all(0 < level < 1 for level in levels):
            return list(dict.fromkeys(levels))
    raise InputError(f"--quantiles takes levels between 0 and 1, as in 0.05,0.95, not {text!r}.")

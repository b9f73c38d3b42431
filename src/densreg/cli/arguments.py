"""Reading what flags ask for: names, types, levels and limits. A name may hold any character."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from densreg._responses import cell_ends
from densreg.cli.console import InputError, quoted_few
from densreg.estimators.target_types import TYPE_NAMES, UNTYPED, TargetType
from densreg.io.tables.columns import name_key

ASSIGNED = re.compile(r"=((?:[<>]=|[^=,])*)(?:,|\Z)")
ORDERED_WORD = re.compile(r"\s*(<?[^<]+)(?:<|\Z)")
"""A word may itself begin with the sign, as in <=20<20-50<>50."""
TYPES_HINT = (
    f"A type is {', '.join(TYPE_NAMES)}, bounds such as 0:1, 0: or :100, or different words in "
    "their order, such as low<mid<high."
)
LIMIT_NUMBER = r"[+-]?(?:\d++\.?\d*|\.\d+)(?:e[+-]?\d+)?"
SPACING = r"[\s_]*"


def names_in(
    texts: Sequence[str] | None, known: Sequence[str], find: Callable[[str], str]
) -> list[str]:
    """Split each text at its commas, except those that are part of a known name."""
    found, widest = [], 1 + max(name.count(",") for name in known)
    for text in texts or ():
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
    texts: Sequence[str] | None, known: Sequence[str], find: Callable[[str], str]
) -> dict[str, TargetType]:
    """Read types such as "visits=count, share=0:1"."""
    types: dict[str, TargetType] = {}
    for text in texts or ():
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
        f"Cannot read {text.strip()!r} in --type. Write COLUMN=TYPE, as in 'visits=count'. "
        f"{TYPES_HINT}"
    )


def _type_in(word: str, text: str) -> TargetType:
    words, word = [each.strip() for each in ORDERED_WORD.findall(word)], word.strip().lower()
    with suppress(ValueError):
        if len(words) > 1:
            return TargetType.parse(words)
        if ":" not in word:
            return TargetType.parse(word)
        ends = zip(word.split(":"), (-math.inf, math.inf), strict=True)
        return TargetType.parse([float(end.strip() or none) for end, none in ends])
    order = " The lower bound comes first." * (":" in word)
    raise InputError(f"Cannot read the type {word!r} in --type {text!r}. {TYPES_HINT}{order}")


def events_in(
    texts: Sequence[str] | None, known: Sequence[str], find: Callable[[str], str]
) -> dict[str, str]:
    """Read each response's status column from such as "days=died"."""
    events: dict[str, str] = {}
    for text in texts or ():
        rest = text
        while rest.strip():
            if "=" not in rest:
                raise InputError(
                    f"Cannot read --event {text!r}. Write TIME=STATUS, as in 'days=died'."
                )
            names, word, rest = _first_assignment(rest, known, find)
            status = find(word.strip())
            for name in names:
                if events.setdefault(name, status) != status:
                    raise InputError(f"--event gives {name!r} two columns. Leave one out.")
    return events


def one_of(names: Sequence[str], role: str, given: str) -> str:
    """One of a model's names: exactly, or else whatever its case and spacing."""
    alike = [name for name in names if name == given.strip()] or [
        name for name in names if name_key(name) == name_key(given)
    ]
    if len(alike) != 1:
        raise InputError(f"The model has no {role} {given.strip()!r}. It has {quoted_few(names)}.")
    return alike[0]


def levels_in(text: str) -> list[float]:
    with suppress(ValueError):
        levels = [float(piece) for piece in text.split(",") if piece.strip()]
        if all(0 < level < 1 for level in levels):
            return list(dict.fromkeys(levels))
    raise InputError(f"--quantiles takes levels between 0 and 1, as in 0.05,0.95, not {text!r}.")


@dataclass
class Box:
    """lower < y ≤ upper, as `Distribution.probability` takes it."""

    lower: dict[str, float] = field(default_factory=dict)
    upper: dict[str, float] = field(default_factory=dict)

    def sides(self, names: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
        """Both limits of each of these responses."""
        lower = np.array([self.lower.get(name, -math.inf) for name in names])
        return lower, np.array([self.upper.get(name, math.inf) for name in names])

    def limit(self, name: str, sign: str, bound: float, kind: TargetType) -> None:
        if sign.startswith("="):
            self.limit(name, ">=", bound, kind)
            sign = "<="
        if sign in ("<", ">="):  # the bound itself changes sides, which matters to a count or a 0
            bound = float(kind.just_below(np.array(bound)))
        if sign.startswith("<"):
            self.upper[name] = min(bound, self.upper.get(name, math.inf))
        else:
            self.lower[name] = max(bound, self.lower.get(name, -math.inf))


def box_in(text: str, responses: Sequence[str], types: Mapping[str, TargetType] = {}) -> Box:
    """Read limits such as "A<20, 10<=B<25, visits=0, grade<=mid"."""
    spellings = [
        f"{SPACING}{SPACING.join(map(re.escape, re.sub(SPACING, '', n)))}{SPACING}"
        for n in responses
    ]
    name = f"(?P<name>{'|'.join(sorted(spellings, key=len, reverse=True))})"
    levels = {name: kind.levels for name, kind in types.items() if kind.levels}
    words = sorted({word for each in levels.values() for word in each}, key=len, reverse=True)
    value = "|".join([*map(re.escape, words), LIMIT_NUMBER])
    before = rf"(?P<before>{value})\s*(?P<left>[<>]=?)\s*"
    after = rf"\s*(?P<right>[<>=]=?)\s*(?P<after>{value})"
    # A name may be a number, so "9<10" is first tried as a limit on the column 9.
    forms = [
        re.compile(rf"\s*{form}\s*(?:,|\Z)", re.IGNORECASE)
        for form in (name + after, before + name + after, before + name)
    ]
    box, rest = Box(), text
    while rest.strip() or not (box.lower or box.upper):
        found = next(filter(None, (form.match(rest) for form in forms)), None)
        if found is None:
            raise InputError(
                f"Cannot read {rest.strip()!r} in --probability {text!r}. Write limits such as "
                f"'{responses[0]}<20' or '1.5<={responses[-1]}<25', with commas between them. "
                f"The model's responses are {quoted_few(responses)}."
                + "".join(f" {n!r} is {types[n].requirement}." for n in levels)
            )
        parts, rest = found.groupdict(), rest[found.end() :]
        response = one_of(responses, "response", parts["name"])
        kind = types.get(response, UNTYPED)
        if "before" in parts:
            turned = parts["left"].translate(str.maketrans("<>", "><"))
            box.limit(response, turned, _bound_in(parts["before"], response, kind), kind)
        if "after" in parts:
            sign, bound = parts["right"], _bound_in(parts["after"], response, kind)
            at = np.array(bound)
            if sign.startswith("=") and (kind.excludes(at) or not kind.is_atom(at)):
                raise InputError(
                    f"--probability {text!r} asks whether {response!r} is exactly {bound:g}, but "
                    "the model gives that value no chance of its own. Give a range."
                )
            box.limit(response, sign, bound, kind)
        if box.lower.get(response, -math.inf) >= box.upper.get(response, math.inf):
            raise InputError(f"No value of {response!r} meets --probability {text!r}. Check it.")
    return box


def _bound_in(text: str, response: str, kind: TargetType) -> float:
    """A number, or the position of one of the response's words."""
    for levels in kind.levels, ():
        with suppress(ValueError):
            return cell_ends(text, levels)[0]
    raise InputError(
        f"--probability compares {response!r} with {text!r}, but it is {kind.requirement}."
    )

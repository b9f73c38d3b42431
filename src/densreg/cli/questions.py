"""Reading what flags ask for: lists of names, levels and limits. A name may hold any character."""

import math
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

from densreg.cli.console import listed
from densreg.cli.failures import InputError
from densreg.io.tables.names import name_key

NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?"
GAP = r"[\s_]*"
BEFORE = rf"(?P<before>{NUMBER})\s*(?P<left>[<>]=?)\s*"
AFTER = rf"\s*(?P<right>[<>]=?)\s*(?P<after>{NUMBER})"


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


def one_of(names: Sequence[str], role: str, given: str) -> str:
    """One of a model's names: exactly, or else whatever its case and spacing."""
    alike = [name for name in names if name == given.strip()] or [
        name for name in names if name_key(name) == name_key(given)
    ]
    if len(alike) != 1:
        known = listed([repr(name) for name in names])
        raise InputError(f"The model has no {role} {given.strip()!r}. It has {known}.")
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

    def limit(self, name: str, sign: str, bound: float) -> None:
        if sign in ("<", ">="):  # the bound itself changes sides, which particles can notice
            bound = math.nextafter(bound, -math.inf)
        if sign.startswith("<"):
            self.upper[name] = min(bound, self.upper.get(name, math.inf))
        else:
            self.lower[name] = max(bound, self.lower.get(name, -math.inf))


def box_in(text: str, responses: Sequence[str]) -> Box:
    """Read limits such as "A<20, 10<=B<25"."""
    spellings = [f"{GAP}{GAP.join(map(re.escape, re.sub(GAP, '', n)))}{GAP}" for n in responses]
    name = f"(?P<name>{'|'.join(sorted(spellings, key=len, reverse=True))})"
    # A name may be a number, so "9<10" is first tried as a limit on the column 9.
    forms = [
        re.compile(rf"\s*{form}\s*(?:,|\Z)", re.IGNORECASE)
        for form in (name + AFTER, BEFORE + name + AFTER, BEFORE + name)
    ]
    box, rest = Box(), text
    while rest.strip() or not (box.lower or box.upper):
        found = next(filter(None, (form.match(rest) for form in forms)), None)
        if found is None:
            raise InputError(
                f"Cannot read {rest.strip()!r} in --probability {text!r}. Write limits such as "
                f"'{responses[0]}<20' or '1.5<={responses[-1]}<25', with commas between them. "
                f"The model's responses are {listed([repr(name) for name in responses])}."
            )
        parts, rest = found.groupdict(), rest[found.end() :]
        response = one_of(responses, "response", parts["name"])
        if "before" in parts:
            turned = parts["left"].translate(str.maketrans("<>", "><"))
            box.limit(response, turned, float(parts["before"]))
        if "after" in parts:
            box.limit(response, parts["right"], float(parts["after"]))
        if box.lower.get(response, -math.inf) >= box.upper.get(response, math.inf):
            raise InputError(f"No value of {response!r} meets --probability {text!r}. Check it.")
    return box

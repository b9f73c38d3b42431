"""Reading the limits of --probability. A response's name may hold any character."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from densreg.cli.console import first_few
from densreg.cli.failures import InputError
from densreg.cli.questions import one_of
from densreg.estimators.target_types import TargetType
from densreg.evaluation.atoms import UNTYPED, is_atom

LIMIT_NUMBER = r"[+-]?(?:\d++\.?\d*|\.\d+)(?:e[+-]?\d+)?"
SPACING = r"[\s_]*"
LIMIT_BEFORE = rf"(?P<before>{LIMIT_NUMBER})\s*(?P<left>[<>]=?)\s*"
LIMIT_AFTER = rf"\s*(?P<right>[<>=]=?)\s*(?P<after>{LIMIT_NUMBER})"


@dataclass
class Box:
    """lower < y ≤ upper, as `Distribution.probability` takes it."""

    lower: dict[str, float] = field(default_factory=dict)
    upper: dict[str, float] = field(default_factory=dict)

    def sides(self, names: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
        """Both limits of each of these responses."""
        lower = np.array([self.lower.get(name, -math.inf) for name in names])
        return lower, np.array([self.upper.get(name, math.inf) for name in names])

    def limit(self, name: str, sign: str, bound: float) -> None:
        if sign.startswith("="):
            self.limit(name, ">=", bound)
            sign = "<="
        if sign in ("<", ">="):  # the bound itself changes sides, which matters to a count or a 0
            bound = math.nextafter(bound, -math.inf)
        if sign.startswith("<"):
            self.upper[name] = min(bound, self.upper.get(name, math.inf))
        else:
            self.lower[name] = max(bound, self.lower.get(name, -math.inf))


def box_in(text: str, responses: Sequence[str], types: Mapping[str, TargetType] = {}) -> Box:
    """Read limits such as "A<20, 10<=B<25, visits=0"."""
    spellings = [
        f"{SPACING}{SPACING.join(map(re.escape, re.sub(SPACING, '', n)))}{SPACING}"
        for n in responses
    ]
    name = f"(?P<name>{'|'.join(sorted(spellings, key=len, reverse=True))})"
    # A name may be a number, so "9<10" is first tried as a limit on the column 9.
    forms = [
        re.compile(rf"\s*{form}\s*(?:,|\Z)", re.IGNORECASE)
        for form in (name + LIMIT_AFTER, LIMIT_BEFORE + name + LIMIT_AFTER, LIMIT_BEFORE + name)
    ]
    box, rest = Box(), text
    while rest.strip() or not (box.lower or box.upper):
        found = next(filter(None, (form.match(rest) for form in forms)), None)
        if found is None:
            raise InputError(
                f"Cannot read {rest.strip()!r} in --probability {text!r}. Write limits such as "
                f"'{responses[0]}<20' or '1.5<={responses[-1]}<25', with commas between them. "
                f"The model's responses are {first_few([repr(name) for name in responses])}."
            )
        parts, rest = found.groupdict(), rest[found.end() :]
        response = one_of(responses, "response", parts["name"])
        if "before" in parts:
            turned = parts["left"].translate(str.maketrans("<>", "><"))
            box.limit(response, turned, float(parts["before"]))
        if "after" in parts:
            sign, bound = parts["right"], float(parts["after"])
            kind, value = types.get(response, UNTYPED), np.array(bound)
            if sign.startswith("=") and (kind.excludes(value) or not is_atom(kind, value)):
                raise InputError(
                    f"--probability {text!r} asks whether {response!r} is exactly {bound:g}, but "
                    "only a count, an amount's 0 or a bound has such a chance. Give a range."
                )
            box.limit(response, sign, bound)
        if box.lower.get(response, -math.inf) >= box.upper.get(response, math.inf):
            raise InputError(f"No value of {response!r} meets --probability {text!r}. Check it.")
    return box

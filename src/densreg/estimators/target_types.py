"""The values that a response can take, and how a user says so."""

from dataclasses import dataclass, field
from numbers import Real
from typing import Any, Self

import numpy as np

from densreg._typing import Floats, TableLike
from densreg.distributions.arguments import positions
from densreg.distributions.maps import Lattice, as_limits
from densreg.errors import CellError
from densreg.estimators.validation import bad_cell
from densreg.io.records import stored

REAL, POSITIVE, COUNT, AMOUNT = TYPE_NAMES = "real", "positive", "count", "amount"
BOUNDED = "bounded"
REQUIREMENTS = {REAL: "a number", POSITIVE: "positive", COUNT: "a whole number from 0"}
TYPE_CHOICES = "'real', 'positive', 'count', 'amount', or bounds (low, high)"


@stored("TargetType")
@dataclass(frozen=True)
class TargetType:
    name: str
    declared: bool
    """Otherwise the name is only the nearest to what was learnt, and rules nothing out."""
    low: float | None = None
    high: float | None = None
    """The bounds of a bounded response, which it may reach. None is no bound."""
    levels: list[str] = field(default_factory=list)
    """Ordered words, which stand for their positions."""
    lattice: Lattice | None = None
    atoms: list[float] = field(default_factory=list)
    """These two are learnt: the values that it can take, and those with a chance of their own."""

    def __post_init__(self) -> None:
        low, high = self.limits
        if self.name not in (*TYPE_NAMES, BOUNDED) or not low < high:
            raise ValueError("a response's type is unknown")

    @classmethod
    def parse(cls, given: Any) -> Self:
        if isinstance(given, str) and given in TYPE_NAMES:
            return cls(given, declared=True)
        if not _is_pair(given):
            raise ValueError(f"A type is {TYPE_CHOICES}, not {given!r}.")
        low, high = as_limits(*given)
        if not low < high:
            raise ValueError(f"The lower bound must be below the upper one, unlike in {given!r}.")
        bounds = [end if np.isfinite(end) else None for end in (low, high)]
        return cls(REAL if bounds == [None, None] else BOUNDED, True, *bounds)

    @property
    def limits(self) -> tuple[float, float]:
        from_zero = self.name in (POSITIVE, COUNT, AMOUNT)
        return (0.0, np.inf) if from_zero else as_limits(self.low, self.high)

    @property
    def public(self) -> str | tuple[float, float]:
        """As `target_types` takes it."""
        return self.limits if self.name == BOUNDED else self.name

    @property
    def has_atoms(self) -> bool:
        """Whether single values, such as 0, can have a probability."""
        return self.name not in (REAL, POSITIVE)

    @property
    def requirement(self) -> str:
        """It ends the sentence "Each value must be ..."."""
        low, high = self.limits
        if self.name in REQUIREMENTS:
            return REQUIREMENTS[self.name]
        if np.isfinite(high - low):
            return f"between {low:g} and {high:g}"
        return f"at least {low:g}" if np.isfinite(low) else f"at most {high:g}"

    def excludes(self, y: Floats) -> np.ndarray:
        """Mark the values that such a response cannot have. NaN is an empty cell, and passes."""
        low, high = self.limits
        outside = (y <= low if self.name == POSITIVE else y < low) | (y > high)
        return outside | (np.floor(y) < y) if self.name == COUNT else outside


def declared_types(target_types: Any, log_targets: Any, names: list[str]) -> list[TargetType]:
    """Each response's type from the estimator's arguments. The others are real until inferred."""
    try:
        given = {t: TargetType.parse(each) for t, each in _by_position(target_types, names).items()}
    except (TypeError, ValueError) as error:
        raise ValueError(f"target_types is not valid. {error}") from None
    try:
        wanted = log_targets is not None and np.size(log_targets) > 0
        logged = positions(log_targets, names) if wanted else []
    except (TypeError, ValueError) as error:
        raise ValueError(f"log_targets must list responses. {error}") from None
    for t in logged:
        if given.setdefault(t, TargetType.parse(POSITIVE)).name != POSITIVE:
            raise ValueError(
                f"{names[t]!r} is in log_targets, which means 'positive', but target_types says "
                f"{given[t].public!r}. Leave one of them out."
            )
    return [given.get(t, TargetType(REAL, declared=False)) for t in range(len(names))]


def refuse_excluded(
    types: list[TargetType], Y: Floats, names: list[str], remedy: str, source: TableLike
) -> None:
    """Refuse the first value that a declared type rules out. Y was made from the table `source`."""
    excluded = [each.excludes(y) & each.declared for each, y in zip(types, Y.T, strict=True)]
    for row, t in np.argwhere(np.transpose(excluded))[:1]:
        said = "in log_targets" if types[t].name == POSITIVE else f"of the type {types[t].public!r}"
        raise CellError(
            f"{names[t]!r} is {said}, but is {Y[row, t]:.15g} in row {row}. It must be "
            f"{types[t].requirement}. Correct or empty that cell, or {remedy}.",
            bad_cell("against its type", "y", source, row, t, Y[row, t]),
        )


def types_as_plain_data(target_types: Any, names: list[str]) -> list[list[Any]] | None:
    """Pairs of a response and its type, as JSON has no keys that are numbers, nor infinity."""
    if target_types is None:
        return None
    given = target_types if hasattr(target_types, "items") else _by_position(target_types, names)
    types = {key: TargetType.parse(each) for key, each in given.items() if each is not None}
    return [
        [key, [each.low, each.high] if each.name == BOUNDED else each.name]
        for key, each in types.items()
    ]


def types_from_plain_data(pairs: Any) -> dict[Any, Any] | None:
    if pairs is None:
        return None
    try:
        return {key: TargetType.parse(each).public for key, each in pairs}
    except TypeError:
        raise ValueError("target_types holds no types") from None


def _by_position(target_types: Any, names: list[str]) -> dict[int, Any]:
    if target_types is None:
        return {}
    if hasattr(target_types, "items"):
        given = dict(target_types.items())
        places = positions(list(given), names) if given else []
        listed = dict(zip(places, given.values(), strict=True))
    elif isinstance(target_types, str) or _is_pair(target_types):
        listed = dict.fromkeys(range(len(names)), target_types)
    elif isinstance(target_types, list | tuple | np.ndarray) and len(target_types) == len(names):
        listed = dict(enumerate(target_types))
    else:
        raise ValueError(f"Give the types by response, as in {{{names[0]!r}: 'count'}}.")
    return {t: each for t, each in listed.items() if each is not None}


def _is_pair(given: Any) -> bool:
    if not isinstance(given, tuple | list | np.ndarray) or len(given) != 2:
        return False
    numbers = [isinstance(end, Real) for end in given]
    return any(numbers) and all(isinstance(end, Real | None) for end in given)

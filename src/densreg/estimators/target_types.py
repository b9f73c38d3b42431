"""The values that a response can take, and how a user says so.

An atom is a value that has a probability of its own, such as an exact zero. On a lattice, all are.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, Self

import numpy as np

from densreg._responses import ResponseCells, quoted_words
from densreg._typing import Floats, TableLike
from densreg.distributions.arguments import positions
from densreg.distributions.base import Distribution
from densreg.distributions.maps import Lattice, as_limits
from densreg.errors import CellError, bad_cell
from densreg.io.records import stored

REAL, POSITIVE, COUNT, AMOUNT = TYPE_NAMES = "real", "positive", "count", "amount"
BOUNDED, ORDERED = "bounded", "ordered"
REQUIREMENTS = {REAL: "a number", POSITIVE: "positive", COUNT: "a whole number from 0"}
TYPE_CHOICES = "'real', 'positive', 'count', 'amount', bounds (low, high), or a list of words"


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
        if self.name not in (*TYPE_NAMES, BOUNDED, ORDERED) or not low < high:
            raise ValueError("a response's type is unknown")

    @classmethod
    def parse(cls, given: Any) -> Self:
        if isinstance(given, str) and given in TYPE_NAMES:
            return cls(given, declared=True)
        if _are_words(given):
            levels = [str(word).strip() for word in given]
            if not 1 < len({word.casefold() for word in levels}) == len(levels) or not all(levels):
                raise ValueError(
                    f"Give two or more words, and each only once, unlike in {given!r}."
                )
            return cls(ORDERED, True, 0.0, len(levels) - 1.0, levels)
        if not _is_pair(given):
            raise ValueError(f"A type is {TYPE_CHOICES}, not {given!r}.")
        low, high = as_limits(*given)
        if not low < high:
            raise ValueError(f"The lower bound must be below the upper one, unlike in {given!r}.")
        least, most = (end if np.isfinite(end) else None for end in (low, high))
        return cls(REAL if least is most is None else BOUNDED, True, least, most)

    @property
    def limits(self) -> tuple[float, float]:
        from_zero = self.name in (POSITIVE, COUNT, AMOUNT)
        return (0.0, np.inf) if from_zero else as_limits(self.low, self.high)

    @property
    def public(self) -> str | tuple[float, float] | list[str]:
        """As `target_types` takes it."""
        return self.limits if self.name == BOUNDED else list(self.levels) or self.name

    @property
    def is_whole(self) -> bool:
        """Whether its values are whole numbers, as are the positions of words."""
        if self.lattice is None:
            return self.declared and self.name in (COUNT, ORDERED)
        return not (self.lattice.step % 1 or self.lattice.origin % 1)

    @property
    def has_atoms(self) -> bool:
        """Whether single values, such as 0, have a probability."""
        return bool(self.lattice or self.atoms)

    @property
    def requirement(self) -> str:
        """It ends the sentence "Each value must be ..."."""
        low, high = self.limits
        if self.levels:
            return f"one of {quoted_words(self.levels)}"
        if self.name in REQUIREMENTS:
            return REQUIREMENTS[self.name]
        if np.isfinite(high - low):
            return f"between {low:g} and {high:g}"
        return f"at least {low:g}" if np.isfinite(low) else f"at most {high:g}"

    def is_atom(self, y: Floats) -> np.ndarray:
        return ~np.isnan(y) & ~self.lattice.misses(y) if self.lattice else np.isin(y, self.atoms)

    def atom_masses(self, dist: Distribution) -> dict[float, float]:
        """Each atom's probability, for one row's one response. On a lattice none stands apart."""
        atoms = [] if self.lattice else self.atoms
        return {at: float(dist.probability(np.nextafter(at, -np.inf), at)[0]) for at in atoms}

    def mean_density(self, dist: Distribution, edges: Floats) -> Floats:
        """One row's density of one response, averaged between the edges, without the atoms.

        Beside a limit the density itself may be infinite, which no picture can show.
        """
        upto = dist.marginal_cdf(edges)[:, 0]
        for atom, mass in self.atom_masses(dist).items():
            upto = upto - mass * (edges >= atom)
        return np.maximum(np.diff(upto), 0) / np.diff(edges)

    def just_below(self, y: Floats) -> Floats:
        """A limit that just the values less than y are at or below."""
        if self.lattice:  # whose values a user's table may have rounded
            return self.lattice.ceil(y) - self.lattice.step / 2
        return np.nextafter(y, -np.inf)

    def excludes(self, y: Floats) -> np.ndarray:
        """Mark the values that its declaration rules out. NaN is an empty cell, and passes."""
        low, high = self.limits
        outside = (y <= low if self.name == POSITIVE else y < low) | (y > high)
        return self.declared & (outside | (np.floor(y) < y) & (self.name in (COUNT, ORDERED)))

    def excludes_cells(self, cells: ResponseCells) -> np.ndarray:
        """A censored cell passes if any value in it does, and then the highest one does."""
        top = np.minimum(cells.high, self.limits[1])
        top = np.floor(top) if self.name in (COUNT, ORDERED) else top
        return self.excludes(np.maximum(top, cells.low))

    def without_bounds(self, cells: ResponseCells) -> ResponseCells:
        """A censored cell loses an end that its declaration implies, as the 0 of [0, 5]."""
        if not (self.declared and cells.censored.any()):
            return cells
        low, high = self.limits
        low = np.nextafter(low, np.inf) if self.name == POSITIVE else low
        below, above = cells.censored & (cells.low <= low), cells.censored & (cells.high >= high)
        ends = np.where(below, -np.inf, cells.low), np.where(above, np.inf, cells.high)
        return ResponseCells(*ends).only(~(below & above))


UNTYPED = TargetType(REAL, declared=True)
"""Stands for a response of a model that has no types."""


def declared_types(target_types: Any, log_targets: Any, names: list[str]) -> list[TargetType]:
    """Each response's type from the estimator's arguments. The others are real until learnt."""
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


def excluded_cells(types: Mapping[str, TargetType], cells: ResponseCells) -> np.ndarray:
    """Mark the cells that a declared type rules out, (n, m). A model may have no types at all."""
    marks = np.zeros(cells.low.shape, bool)
    for t, kind in enumerate(types.values()):
        marks[:, t] = kind.excludes_cells(cells[:, t])
    return marks


def refuse_excluded(
    types: Mapping[str, TargetType], cells: ResponseCells, remedy: str, source: TableLike
) -> None:
    """Refuse the first cell that a declared type rules out. They were read from `source`."""
    for row, t in np.argwhere(excluded_cells(types, cells))[:1]:
        name, kind = list(types.items())[t]
        said = "in log_targets" if kind.name == POSITIVE else f"of the type {kind.public!r}"
        value = cells.text(row, t) if cells.censored[row, t] else cells.low[row, t]
        raise CellError(
            f"{name!r} is {said}, but is {cells.text(row, t)} in row {row}. It must be "
            f"{kind.requirement}. Correct or empty that cell, or {remedy}.",
            bad_cell("against its type", "y", source, row, t, value),
        )


def types_as_plain_data(target_types: Any, names: list[str]) -> list[list[Any]] | None:
    """Pairs of a response and its type, as JSON has no keys that are numbers, nor infinity."""
    if target_types is None:
        return None
    given = target_types if hasattr(target_types, "items") else _by_position(target_types, names)
    types = {key: TargetType.parse(each) for key, each in given.items() if each is not None}
    return [
        [key, [each.low, each.high] if each.name == BOUNDED else each.public]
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


def _are_words(given: Any) -> bool:
    return np.ndim(given) == 1 and all(isinstance(word, str) for word in given)


def _is_pair(given: Any) -> bool:
    if not isinstance(given, tuple | list | np.ndarray) or len(given) != 2:
        return False
    numbers = [isinstance(end, Real) for end in given]
    return any(numbers) and all(isinstance(end, Real | None) for end in given)

"""How intervals decide a claim."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from enum import StrEnum

from densreg._wording import listed
from densreg.evaluation.paired import LEVEL, Estimate
from densreg.pipeline.reporting.results import Json, Results


class Verdict(StrEnum):
    REPRODUCED = "reproduced"
    NOT_REPRODUCED = "not reproduced"
    UNDECIDED = "undecided"
    NOT_TESTED = "not tested"


class UntestedError(Exception):
    """The run lacks a result that the rule needs; the message says which."""


@dataclass(frozen=True)
class Condition:
    """A quantity, and the range in which a claim needs it to lie."""

    quantity: str
    estimate: Estimate
    basis: str
    """What the interval allows for."""
    least: float = -math.inf
    most: float = math.inf
    by_chain: Sequence[float] = ()
    """The estimate again, from each chain alone."""
    shown: Callable[[float], float] = float
    """From the scale of the numbers above to the reader's, as from a logarithm to its ratio."""
    measured: bool = True
    """An interval whose width is assumed, or lacks the spread between chains, decides nothing."""
    part: str = ""
    """The part of the claim that this decides, with any other conditions that name it."""

    def verdict(self, level: float = LEVEL, value: float | None = None) -> Verdict:
        """Decide by the interval, around the estimate or `value`. Only refuting uses `level`."""
        if not self.measured:
            return Verdict.UNDECIDED
        inside = self._depth(self.estimate.value if value is None else value)
        if inside >= self.estimate.margin(LEVEL):
            return Verdict.REPRODUCED
        if -inside > self.estimate.margin(level):
            return Verdict.NOT_REPRODUCED
        return Verdict.UNDECIDED

    def chains_agree(self, level: float) -> bool:
        return all(self.verdict(level, value) == self.verdict(level) for value in self.by_chain)

    @property
    def standing(self) -> Verdict:
        """The verdict on this condition alone, if no single chain gives another."""
        return self.verdict() if self.chains_agree(LEVEL) else Verdict.UNDECIDED

    @property
    def support(self) -> float:
        """How far inside the range the estimate lies, in half-widths of its interval."""
        return self._depth(self.estimate.value) / (self.estimate.margin(LEVEL) or math.ulp(1))

    @property
    def figures(self) -> tuple[float, ...]:
        """The estimate and the ends of its interval."""
        return tuple(map(self.shown, [self.estimate.value, *self.estimate.interval()]))

    def _depth(self, value: float) -> float:
        return min(value - self.least, self.most - value)


@dataclass(frozen=True)
class Evidence:
    conditions: list[Condition]
    remarks: list[str] = field(default_factory=list)
    doubt: str = ""
    """A reason, if the rule has one, why the conditions cannot decide."""


@dataclass(frozen=True)
class Finding:
    claim: "Claim"
    verdict: Verdict
    reason: str = ""
    """Why there is no verdict either way."""
    conditions: Sequence[Condition] = ()
    remarks: Sequence[str] = ()
    departs: bool = False

    @property
    def settled_parts(self) -> list[str]:
        """The parts of an undecided claim whose own conditions are all met."""
        if self.verdict != Verdict.UNDECIDED or self.departs:
            return []
        unmet = {each.part for each in self.conditions if each.standing != Verdict.REPRODUCED}
        parts = dict.fromkeys(each.part for each in self.conditions)
        return [part for part in parts if part and part not in unmet]

    @property
    def weakest(self) -> Condition | None:
        """The condition that is least surely met, which stands for the claim."""
        return min(self.conditions, key=lambda condition: condition.support, default=None)


@dataclass(frozen=True)
class Claim:
    name: str
    statement: str
    gist: str
    """A few words for the report's first sentences."""
    rule: str
    evidence: Callable[[Results], Evidence]
    fits: dict[str, Sequence[str]] = field(default_factory=dict)
    """The methods on which it rests, by dataset; none for a claim on the bioassay."""

    def judge(self, results: Results, departures: Sequence[Json] = ()) -> Finding:
        try:
            evidence = self.evidence(results)
        except UntestedError as missing:
            return Finding(self, Verdict.NOT_TESTED, str(missing))
        verdict, reason = _decide(evidence.conditions)
        if evidence.doubt:
            verdict, reason = Verdict.UNDECIDED, evidence.doubt
        if keys := list(dict.fromkeys(row["key"] for row in departures if self._rests_on(row))):
            verdict = Verdict.UNDECIDED
            reason = f"This run differs from the paper in {listed(keys)}, so it passes no verdict."
        return Finding(self, verdict, reason, evidence.conditions, evidence.remarks, bool(keys))

    def _rests_on(self, departure: Json) -> bool:
        if not self.fits:
            return not departure["datasets"]
        methods = {m for dataset in departure["datasets"] for m in self.fits.get(dataset, ())}
        return not methods.isdisjoint(departure["methods"])


def _decide(conditions: list[Condition]) -> tuple[Verdict, str]:
    # A claim needs all of its conditions, but any one can refute it. So refuting has as many
    # chances to err as there are conditions, and its level is raised to match (Bonferroni).
    level = 1 - (1 - LEVEL) / len(conditions)
    verdicts = [(each.verdict(level), each.chains_agree(level)) for each in conditions]
    if (Verdict.NOT_REPRODUCED, True) in verdicts:
        return Verdict.NOT_REPRODUCED, ""
    if set(verdicts) == {(Verdict.REPRODUCED, True)}:
        return Verdict.REPRODUCED, ""
    if not all(each.measured for each in conditions):
        return Verdict.UNDECIDED, "With one split, the spread between fits was not measured."
    if not all(agree for _, agree in verdicts):
        pooled = {verdict for verdict, _ in verdicts}
        if pooled == {Verdict.REPRODUCED} or Verdict.NOT_REPRODUCED in pooled:
            return Verdict.UNDECIDED, "The chains give different verdicts."
        return Verdict.UNDECIDED, "The interval does not settle it, and the chains differ."
    if any(each.verdict() == Verdict.NOT_REPRODUCED for each in conditions):
        reason = f"One of {len(conditions)} comparisons could miss so narrowly by chance."
        return Verdict.UNDECIDED, reason
    return Verdict.UNDECIDED, "The interval does not settle it."

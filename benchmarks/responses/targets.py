"""Each figure of ours, what it is compared with, and how near it must come."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from benchmarks.accuracy.split import Floats
from benchmarks.responses.case import COUNT, HORIZONS, JOINT
from benchmarks.responses.runs import Results
from benchmarks.responses.studies import CENSORED, OURS

RULES: dict[str, Callable[[float, float], bool]] = {
    "within 3%": lambda ours, theirs: ours <= 1.03 * theirs,
    "± 0.05": lambda ours, theirs: abs(ours - theirs) <= 0.05,
    "± 0.04": lambda ours, theirs: abs(ours - theirs) <= 0.04,
    "level": lambda ours, theirs: ours <= theirs,
    "ahead": lambda ours, theirs: ours < theirs,
    "within 0.1": lambda ours, theirs: ours - theirs <= 0.1,
    "within 0.15": lambda ours, theirs: ours - theirs <= 0.15,
}


def blocks(results: Results, table: str, method: str, figure: str) -> Floats | None:
    """One figure, by fold or seed and then by block of test rows."""
    found = results.get((table, method))
    return np.array([result["figures"][figure] for result in found]) if found else None


@dataclass(frozen=True)
class Target:
    table: str
    figure: str
    peer: str
    rule: str
    peer_table: str | None = None
    """Where the peer learns from another table, with the same test rows."""
    ours: str = OURS

    def sides(self, results: Results) -> tuple[Floats | None, Floats | None]:
        theirs = blocks(results, self.peer_table or self.table, self.peer, self.figure)
        return blocks(results, self.table, self.ours, self.figure), theirs

    def verdict(self, results: Results) -> str:
        ours, theirs = self.sides(results)
        if ours is None or theirs is None:
            return "not judged"
        return "met" if RULES[self.rule](float(ours.mean()), float(theirs.mean())) else "missed"


ZEROS = [
    *(
        Target("health", f"{name} = 0", "lightgbm", "within 3%")
        for name in ("mdvis", "outpdol", "drugdol", "inpdol")
    ),
    Target("weather", "precipitation = 0", "lightgbm", "within 3%"),
]
EVENTS = [
    Target("health", "mdvis > 0", "constant", "± 0.05"),
    Target("health", "inpdol > 5", "constant", "± 0.05"),
    Target("weather", "precipitation > 0", "constant", "± 0.05"),
    *(Target("rotterdam", name, "kaplan_meier", "± 0.04", ours=CENSORED) for name in HORIZONS),
]
LOG_SCORES = [
    Target("health", COUNT, "ngboost", "ahead"),
    Target("health", COUNT, "negative_binomial", "ahead"),
    Target("health", JOINT, "separate", "ahead"),
    Target("weather", JOINT, "separate", "ahead"),
    Target("rotterdam", JOINT, "parametric_aft", "level", ours=CENSORED),
    Target("rotterdam", JOINT, "xgboost_aft", "level", ours=CENSORED),
    Target("simulated_count", JOINT, "truth", "within 0.1"),
    Target("simulated_gaps", JOINT, OURS, "within 0.15", peer_table="simulated_complete"),
]

"""What is run: the methods, and the tables that each is given."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from benchmarks.responses import real, simulated
from benchmarks.responses.case import Case

OURS, CENSORED = "densreg", "densreg_censored"
# A method's module is imported only when it runs.
METHODS = {
    OURS: "benchmarks.responses.density:together",
    "separate": "benchmarks.responses.density:separate",
    "lightgbm": "benchmarks.responses.peers.classifier:classifier",
    "ngboost": "benchmarks.responses.peers.natural_boosting:poisson_boosting",
    "negative_binomial": "benchmarks.responses.peers.negative_binomial:regression",
    "constant": "benchmarks.responses.peers.constant:constant",
    "truth": "benchmarks.responses.simulated:truth",
    CENSORED: "benchmarks.responses.density:censored",
    "kaplan_meier": "benchmarks.responses.peers.survival:kaplan_meier",
    "parametric_aft": "benchmarks.responses.peers.survival:parametric",
    "xgboost_aft": "benchmarks.responses.peers.survival:boosted",
}


@dataclass(frozen=True)
class Study:
    cases: Callable[[], list[Case]]
    methods: tuple[str, ...]


_REAL = (OURS, "separate", "lightgbm", "constant")
STUDIES = {
    "health": Study(real.health, (*_REAL, "ngboost", "negative_binomial")),
    "weather": Study(real.weather, _REAL),
    "rotterdam": Study(real.rotterdam, (CENSORED, "kaplan_meier", "parametric_aft", "xgboost_aft")),
    "simulated_count": Study(simulated.measurement_and_count, (OURS, "truth")),
    "simulated_gaps": Study(partial(simulated.three_responses, gaps=True), (OURS,)),
    "simulated_complete": Study(partial(simulated.three_responses, gaps=False), (OURS,)),
}

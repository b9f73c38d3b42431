"""The rows of one fit, and what is asked of a method on the test rows."""

from dataclasses import dataclass, field

import numpy as np

from benchmarks.accuracy.split import Floats
from benchmarks.calibration import case
from densreg.evaluation.scores import brier_scores

COUNT, JOINT = "count", "joint"
HORIZONS = {"alive at 5 years": 1826, "alive at 10 years": 3652}
"""In days."""


@dataclass(frozen=True, kw_only=True)
class Case(case.Case):
    responses: tuple[str, ...]
    units: np.ndarray
    """Test rows of one unit, such as a person, are not independent."""
    zeros: tuple[str, ...] = ()
    """The responses whose chance of being 0 is scored."""
    events: tuple[tuple[str, float], ...] = ()
    """Responses, each with a limit whose chance of being exceeded is compared with the facts."""
    count: str = ""

    def trained(self, response: str) -> Floats:
        return self.training.Y[:, self.responses.index(response)]

    def tested(self, response: str) -> Floats:
        return self.Y_test[:, self.responses.index(response)]

    def brier(self, response: str, chance_of_zero: Floats | float) -> Floats:
        return brier_scores(chance_of_zero, self.tested(response) == 0)


@dataclass(frozen=True)
class Answer:
    figures: dict[str, Floats]
    """Each has a value for every test row. The log scores are negated, so lower is better."""
    choices: dict[str, str] = field(default_factory=dict)
    """What the method inferred or tuned, by response."""

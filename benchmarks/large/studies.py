"""What is run, and what each result is compared with."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

from benchmarks.accuracy.split import Split
from benchmarks.command import Measure
from benchmarks.large import measure, real, simulated


@dataclass(frozen=True)
class Study:
    splits: Sequence[Callable[[], Split]]
    target: float | None = None
    """The most NLL on a real table, or nats from the truth on a simulated one."""
    published: str = "–"
    measure: Measure = measure.fit


REAL = {
    "kin8nm": Study([partial(real.kin8nm, k) for k in range(5)], -1.35, "−1.29, TabResFlow"),
    "parkinsons": Study([real.parkinsons], 4.45, "5.26, TreeFlow"),
    "house": Study([real.house], 0),
}
SIMULATED = {
    "modes": Study([simulated.modes], 0.1),
    "twenty_factors": Study([simulated.twenty_factors], 1),
    "twenty_pairs": Study([simulated.twenty_pairs], 1),
    "twenty_unrelated": Study([simulated.twenty_unrelated], 1),
}
STUDIES = {
    **REAL,
    **SIMULATED,
    "stream": Study([simulated.stream], measure=measure.stream),
    "skewed": Study([simulated.skewed], measure=measure.footprint),
}

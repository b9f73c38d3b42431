"""Score densreg.priorcheck.posterior on three tasks of sbibm.

A run resumes: a task is fitted again only when the library's code has changed.
"""

import sys
from functools import partial
from typing import Any

import numpy as np

from benchmarks import cache, command
from benchmarks.markup import number_table
from benchmarks.posterior.measure import measure
from benchmarks.posterior.tasks import TASKS
from benchmarks.tables import MissingTableError, locate
from densreg.pipeline.reporting.markup import ReportRow, as_markdown

WHEEL = "sbibm-1.1.0-py2.py3-none-any.whl"
PUBLISHED = {
    "two_moons": (0.606, 0.554),
    "gaussian_mixture": (0.615, 0.551),
    "slcp": (0.901, 0.713),
}
"""With 10,000 simulations: neural posterior estimation, and the best of all the paper's methods."""
HEADINGS = ["task", "C2ST", "by observation", "NPE", "best", "CPU seconds", "calibration"]


def main(arguments: list[str] | None = None) -> int:
    options = command.parse(arguments, "posterior", __doc__, tasks=TASKS)
    try:
        wheel = locate(
            WHEEL, "Lueckmann and others (2021)", "`pip download --no-deps sbibm==1.1.0`"
        )
    except MissingTableError as error:
        print(error, file=sys.stderr)
        return 1
    code = cache.fingerprint(cache.code_digest([measure.__module__]), WHEEL.encode())
    folder = options.results / "posterior"
    runs = {
        name: [command.Call(folder / f"{name}.json", code, partial(measure, name, wheel))]
        for name in TASKS
    }
    failures = command.execute(command.named(runs, options.only), options.jobs)
    rows = [_row(name, **result) for name, (result,) in command.complete(runs).items()]
    note = "0.5 is perfect. NPE and the best of all methods are from Lueckmann and others (2021)."
    table = number_table("Classifier two-sample scores", HEADINGS, rows, note)
    return command.finish(as_markdown(table), options.results / "posterior.md", failures)


def _row(name: str, seconds: float, scores: list[float], verdicts: dict[str, Any]) -> ReportRow:
    faults = [f"{row} {verdict}" for row, verdict in verdicts.items() if verdict != "passes"]
    each = " ".join(f"{score:.3f}" for score in scores)
    published = [f"{score:.3f}" for score in PUBLISHED[name]]
    calibration = "; ".join(faults) or "passes"
    return ReportRow(
        [name, f"{np.mean(scores):.3f}", each, *published, f"{seconds:.0f}", calibration]
    )


if __name__ == "__main__":
    sys.exit(main())

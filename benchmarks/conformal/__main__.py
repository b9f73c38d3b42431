"""Compare the coverage and the width of densreg's conformal regions with MAPIE's.

A run resumes: a result is computed again only when its code or its rows have changed.
"""

import sys
from functools import partial
from typing import Any

import numpy as np

from benchmarks import command
from benchmarks.accuracy.split import Split, random_split
from benchmarks.conformal.measure import LEVEL, METHODS, measure
from benchmarks.markup import number_table
from benchmarks.tables import TABLES
from densreg.pipeline.reporting.markup import ReportRow, as_markdown

N_SPLITS = 3
SIZES = {
    "energy": (368, 400),
    "jura": (159, 200),
    "air": (1500, 2000),
    "sarcos": (1500, 2000),
    "power_plant": (1500, 2000),
}
"""The rows to fit, and the rows that half calibrate and half test."""


def real(name: str, seed: int) -> Split:
    return random_split(*TABLES[name].read(), seed, SIZES[name])


def doubled_noise(seed: int) -> Split:
    """Simulated: two correlated responses whose noise grows with an input, and doubles later."""
    rng = np.random.default_rng(seed)
    X = rng.uniform(size=(3000, 3))
    noise = (0.1 + X[:, :1]) * rng.multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]], len(X))
    noise[1000:] *= 2
    Y = np.column_stack([3 * np.sin(5 * X[:, 1]), 4 * X[:, 1] * X[:, 2]]) + noise
    return Split(X[:1000], Y[:1000], X[1000:], Y[1000:])


STUDIES = {name: partial(real, name) for name in SIZES} | {"doubled_noise": doubled_noise}


def main(arguments: list[str] | None = None) -> int:
    options = command.parse(arguments, "conformal", __doc__, tables=STUDIES)
    studies = {
        name: (measure, [partial(make, seed) for seed in range(N_SPLITS)])
        for name, make in STUDIES.items()
    }
    runs, skipped = command.calls(studies, options.results / "conformal")
    failures = command.execute(command.named(runs, options.only), options.jobs)
    rows = [
        _row(name, region, results)
        for region in ("interval", "box")
        for name, results in command.complete(runs).items()
        if f"{METHODS[0]}; {region}" in results[0]
    ]
    notes = [f"Coverage, and mean width in standard deviations, over {N_SPLITS} splits."]
    notes += ["The rows of doubled_noise are simulated.", *skipped.values()]
    table = number_table(f"{LEVEL:.0%} regions", ["table", *METHODS], rows, " ".join(notes))
    return command.finish(as_markdown(table), options.results / "conformal.md", failures)


def _row(name: str, region: str, results: list[dict[str, Any]]) -> ReportRow:
    means = (np.mean([r[f"{method}; {region}"] for r in results], axis=0) for method in METHODS)
    return ReportRow(
        [f"{name}, {region}", *(f"{share:.1%}, {width:.2f}" for share, width in means)]
    )


if __name__ == "__main__":
    sys.exit(main())

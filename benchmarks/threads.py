"""Time DensityRegressor's fit on two threads against one. It needs two idle cores."""

import argparse
import sys
from collections.abc import Callable
from functools import partial
from time import perf_counter

import numpy as np

from benchmarks import command
from benchmarks.accuracy.split import Floats, Split
from benchmarks.large import real
from benchmarks.large.measure import warm_up
from benchmarks.markup import number_table
from benchmarks.tables import ROOT, MissingTableError
from densreg import DensityRegressor
from densreg.pipeline.reporting.markup import ReportRow, as_markdown

TABLES: dict[str, Callable[[], Split]] = {"kin8nm": partial(real.kin8nm, 0), "house": real.house}


def timed(split: Split, n_jobs: int) -> tuple[float, Floats]:
    """The fit's wall seconds, and each test row's predicted mean and log density."""
    start = perf_counter()
    model = DensityRegressor(n_jobs=n_jobs, random_state=0).fit(split.X, split.Y)
    seconds, dist = perf_counter() - start, model.predict_dist(split.X_test)
    return seconds, np.column_stack([dist.mean(), dist.logpdf(split.Y_test)])


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.threads", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=TABLES, default=TABLES, help="these tables")
    rows, failures = [], []
    for name in parser.parse_args(arguments).only:
        try:
            split = TABLES[name]()
        except MissingTableError as error:
            print(f"Skipped {name}: {error}", file=sys.stderr)
            continue
        warm_up()
        (one, first), (two, second) = timed(split, 1), timed(split, 2)
        same = np.array_equal(first, second)
        rows.append(
            ReportRow(
                [name, f"{one:.1f}", f"{two:.1f}", f"{one / two:.2f}", "yes" if same else "no"]
            )
        )
        if not same:
            failures.append(f"{name}: the predictions depend on n_jobs.")
    headings = ["table", "n_jobs=1", "n_jobs=2", "ratio", "same predictions"]
    table = number_table("Wall seconds of a fit", headings, rows, "The target is a ratio of 1.6.")
    return command.finish(
        as_markdown(table), ROOT / "results" / "benchmark" / "threads.md", failures
    )


if __name__ == "__main__":
    sys.exit(main())

"""Measure the 50% and 90% intervals of DensityRegressor and two peers, under awkward conditions.

A run resumes: a result is computed again only when its method's code or its rows have changed.
After upgrading a library, delete the results folder.
"""

import sys

from benchmarks import command
from benchmarks.calibration.report import report
from benchmarks.calibration.runs import gather, plan, select
from benchmarks.calibration.sources import SOURCES
from benchmarks.calibration.studies import CONDITIONS, METHODS


def main(arguments: list[str] | None = None) -> int:
    options = command.parse(
        arguments, "calibration", __doc__, methods=METHODS, conditions=CONDITIONS, tables=SOURCES
    )
    runs, skipped = plan(options.results / "calibration")
    failures = command.execute(select(runs, options.only), options.jobs)
    text = report(gather(runs), skipped)
    return command.finish(text, options.results / "calibration.md", failures)


if __name__ == "__main__":
    sys.exit(main())

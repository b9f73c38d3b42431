"""Compare DensityRegressor with five peers, and judge it against its targets.

A run resumes: a result is computed again only when its method's code or its rows have changed.
After upgrading a library, delete the results folder.
"""

import sys

from benchmarks import command
from benchmarks.accuracy.report import report
from benchmarks.accuracy.runs import Results, plan, select
from benchmarks.accuracy.studies import METHODS, STUDIES


def main(arguments: list[str] | None = None) -> int:
    options = command.parse(arguments, "accuracy", __doc__, methods=METHODS, studies=STUDIES)
    runs, skipped = plan(options.results)
    failures = command.execute(select(runs, options.only), options.jobs)
    text = report(Results.of(runs), skipped)
    return command.finish(text, options.results / "accuracy.md", failures)


if __name__ == "__main__":
    sys.exit(main())

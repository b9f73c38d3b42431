"""Measure DensityRegressor on counts, zeros, and censored or empty responses, beside peers.

A run resumes: a result is computed again only when its method's code or its rows have changed.
After upgrading a library, delete the results folder.
"""

import sys

from benchmarks import command
from benchmarks.responses.report import report
from benchmarks.responses.runs import gather, plan, select
from benchmarks.responses.studies import METHODS, STUDIES


def main(arguments: list[str] | None = None) -> int:
    options = command.parse(arguments, "responses", __doc__, methods=METHODS, tables=STUDIES)
    runs, skipped = plan(options.results / "responses")
    failures = command.execute(select(runs, options.only), options.jobs)
    text = report(gather(runs), skipped)
    return command.finish(text, options.results / "responses.md", failures)


if __name__ == "__main__":
    sys.exit(main())

"""Measure DensityRegressor on larger tables, many responses and a long stream.

A run resumes: a result is computed again only when the library's code or its rows have changed.
"""

import sys

from benchmarks import command
from benchmarks.large.report import report
from benchmarks.large.studies import STUDIES


def main(arguments: list[str] | None = None) -> int:
    options = command.parse(arguments, "large", __doc__, studies=STUDIES)
    studies = {name: (study.measure, study.splits) for name, study in STUDIES.items()}
    runs, skipped = command.calls(studies, options.results / "large")
    failures = command.execute(command.named(runs, options.only), options.jobs)
    text = report(command.complete(runs), skipped)
    return command.finish(text, options.results / "large.md", failures)


if __name__ == "__main__":
    sys.exit(main())

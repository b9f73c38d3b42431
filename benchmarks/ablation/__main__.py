"""Measure how much DensityRegressor's validation NLL rises when one part is left out.

A run resumes: a result is computed again only when the library's code or its rows have changed.
"""

import sys
from typing import Any

import numpy as np
from scipy.stats import sem

from benchmarks import command
from benchmarks.ablation import measure
from benchmarks.ablation.parts import WITHOUT
from benchmarks.ablation.studies import STUDIES
from benchmarks.markup import number_table, text_table
from densreg.pipeline.reporting.markup import ReportRow, as_markdown


def main(arguments: list[str] | None = None) -> int:
    options = command.parse(arguments, "ablation", __doc__, tables=STUDIES)
    studies = {name: (measure.measure, splits) for name, splits in STUDIES.items()}
    runs, skipped = command.calls(studies, options.results / "ablation")
    failures = command.execute(command.named(runs, options.only), options.jobs)
    text = report(command.complete(runs), skipped)
    return command.finish(text, options.results / "ablation.md", failures)


def report(results: dict[str, list[dict[str, Any]]], skipped: dict[str, str]) -> str:
    rows = [
        ReportRow([part, *(_rise(folds, part) for folds in results.values())]) for part in WITHOUT
    ]
    note = "± the standard error over the validation rows. A dash: no prediction changed."
    tables = [number_table("The rise in validation NLL, nats", ["without", *results], rows, note)]
    if skipped:
        tables.append(text_table("Skipped", ["table", "reason"], skipped.items()))
    return "\n".join(map(as_markdown, tables))


def _rise(folds: list[dict[str, Any]], part: str) -> str:
    rises = np.concatenate([fold["rises"][part] for fold in folds])
    return "–" if np.allclose(rises, 0) else f"{rises.mean():+.3f} ± {sem(rises):.3f}"


if __name__ == "__main__":
    sys.exit(main())

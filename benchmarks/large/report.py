"""The results beside their targets, as Markdown tables."""

from typing import Any

import numpy as np

from benchmarks.large.studies import REAL, SIMULATED
from benchmarks.markup import number_table, text_table
from densreg.pipeline.reporting.markup import ReportRow, as_markdown

JUDGED = ["DensityRegressor", "at most", "verdict"]


def report(results: dict[str, list[dict[str, Any]]], skipped: dict[str, str]) -> str:
    def mean(study: str, figure: str) -> float:
        return float(np.mean([one[figure] for one in results.get(study, [{figure: np.nan}])]))

    def judged(value: float, most: float | None, digits: int = 3) -> list[str]:
        if np.isnan(value):
            return ["not run", "–", "–"]
        if most is None:
            return [f"{value:.{digits}f}", "–", "–"]
        return [f"{value:.{digits}f}", f"{most:.{digits}f}", "met" if value <= most else "missed"]

    def seconds(study: str) -> str:
        return judged(mean(study, "seconds"), None, 0)[0]

    real = [
        ReportRow([name, *judged(mean(name, "nll"), study.target), study.published, seconds(name)])
        for name, study in REAL.items()
    ]
    first_gap = mean("stream", "first_gap")
    simulated = [
        *(
            ReportRow([name, *judged(mean(name, "gap"), study.target), seconds(name)])
            for name, study in SIMULATED.items()
        ),
        ReportRow(["stream, at 5,000 rows", *judged(first_gap, None), "–"]),
        ReportRow(
            ["stream, at 300,000", *judged(mean("stream", "gap"), first_gap / 2), seconds("stream")]
        ),
    ]
    costs = [
        ReportRow(["CPU seconds", *judged(mean("skewed", "seconds"), 300, 0)]),
        ReportRow(["peak MB", *judged(mean("skewed", "megabytes"), 1000, 0)]),
        ReportRow(["nats from the truth", *judged(mean("skewed", "gap"), None)]),
    ]
    tables = [
        number_table(
            "Test NLL on real tables, nats",
            ["table", *JUDGED, "best published", "CPU seconds"],
            real,
            "Ours on kin8nm is the mean of five standard splits, and the published one of twenty.",
        ),
        number_table(
            "Simulated laws: nats from the truth",
            ["law", *JUDGED, "CPU seconds"],
            simulated,
            "One seed each.",
        ),
        number_table(
            "45,000 simulated rows of 9 inputs",
            ["figure", *JUDGED],
            costs,
            "The memory is that of a whole process.",
        ),
    ]
    if skipped:
        tables.append(text_table("Skipped", ["table", "reason"], skipped.items()))
    return "\n".join(map(as_markdown, tables))

"""The calibration benchmark's tables. A cell is one table under one condition, over its draws."""

from typing import Any

import numpy as np
import pandas as pd

from benchmarks.datasets.conditions import read_source
from benchmarks.report.run import OURS, FinishedRun, Tables
from benchmarks.script import markdown

MIN_COVERAGE = 0.8


def cell(run: FinishedRun, dataset: str, method: str) -> dict[str, Any]:
    source, _, condition = run.datasets[dataset].partition(": ")
    scale, coverages, widths, scores = read_source(source).Y.std(axis=0), [], [], []
    for folder in run.folders(dataset, method):
        rows, shown = np.load(folder / "rows.npz"), pd.read_csv(folder / "predictions.csv")
        strata = shown.get("marked", np.zeros(len(shown)))  # each kind of row must be covered
        coverages.append(pd.DataFrame(rows["coverage90"]).groupby(strata).mean())
        lower, upper = (shown.filter(like=end).to_numpy() for end in ("_q0.05", "_q0.95"))
        widths.append(np.mean((upper - lower) / scale))
        scores.append(np.mean(rows["interval_score_in_units"] / scale))
    return {
        "method": run.methods[method.removesuffix("_in_order")],
        "condition": condition,
        "table": source,
        "coverage": 100 * np.mean(coverages),
        "worst": 100 * np.mean(coverages, axis=0).min(),
        "worst draw": 100 * np.min(coverages),
        "coverage50": 100 * run.values(dataset, "coverage50", OURS).mean(),
        "width": np.mean(widths),
        "score": np.mean(scores),
        "seconds": 60 * run.values(dataset, "minutes", method).sum(),
    }


def _joined(style: str, *figures: float) -> str:
    return " / ".join(format(figure, style).rstrip(".") for figure in figures)


def tables(run: FinishedRun) -> Tables:
    cells = pd.DataFrame(cell(run, *key) for key in run.seeds.index)
    methods, coverages, scores = list(cells["method"].unique()), [], []
    for condition, own in [*cells.groupby("condition", sort=False), ("all", cells)]:
        each, inner = [own[own["method"] == method] for method in methods], own["coverage50"]
        covered = [_joined(".1f", one["coverage"].mean(), one["worst"].min()) for one in each]
        coverages.append([condition, *covered, _joined(".1f", *inner.agg(["mean", "min", "max"]))])
        scored = [_joined("#.3g", one["score"].mean(), one["score"].max()) for one in each]
        scores.append([condition, *scored])
    headings = ["coverage, %: mean / worst", *methods, "ours at 50%: mean / least / most"]
    yield "coverage", markdown("Coverage of 90% intervals", headings, coverages)
    headings = ["interval score: mean / worst", *methods]
    yield "interval_score", markdown("Interval score", headings, scores[:-1])

    lines = []
    for method, own in cells.groupby("method", sort=False):
        short = f"{np.sum(own['worst'] < 100 * MIN_COVERAGE)} of {len(own)}"
        worst, seconds = own["worst draw"].min(), own["seconds"].sum()
        lines.append([method, short, f"{worst:.1f}%", f"{seconds:.0f}"])
    headings = ["method", f"cells under {MIN_COVERAGE:.0%}", "worst draw", "CPU seconds"]
    yield "shortfalls", markdown("Cells that fall short", headings, lines)
    shown = cells.drop(columns="coverage50").round(2).astype(str)
    yield "every_cell", markdown("Every cell", list(shown), shown.to_numpy().tolist())

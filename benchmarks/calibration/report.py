"""The results, as Markdown tables."""

from collections.abc import Callable
from statistics import fmean

from benchmarks.calibration.runs import LEAST_COVERAGE, Cell, Cells
from benchmarks.calibration.studies import CONDITIONS, METHODS, OURS
from benchmarks.markup import number_table, text_table
from densreg.pipeline.reporting.markup import ReportRow, ReportTable, as_markdown

N_CELLS = sum(len(condition.draws) for condition in CONDITIONS.values())
SIMULATED = "† Laid on real tables by simulation."


def report(cells: Cells, skipped: dict[str, str]) -> str:
    lines = {_label(name): [name] for name in CONDITIONS}
    tables = [
        _by_condition(
            "Coverage of the central 90% intervals, %: mean / worst",
            cells,
            lines | {"all": list(CONDITIONS)},
            _coverage,
            "The worst is that of one response of one table, averaged over its draws.",
        ),
        _by_condition(
            "Coverage of the central 50% intervals, %: mean / least / most",
            cells,
            lines | {"all": list(CONDITIONS)},
            _inner_coverage,
            "Far more than 50 means that the intervals are too wide.",
        ),
        _by_condition(
            "Interval score: mean / worst",
            cells,
            lines,
            _score,
            "In standard deviations of the real response. Lower is better.",
        ),
        _shortfalls(cells),
        *(_details(cells, method) for method in METHODS if _of_method(cells, method)),
    ]
    warnings = [
        (condition, table, text)
        for (condition, table), cell in _of_method(cells, OURS).items()
        for text in cell.warnings
    ]
    if warnings:
        tables.append(text_table(f"{OURS}'s warnings", ["condition", "table", "text"], warnings))
    if skipped:
        tables.append(text_table("Skipped", ["table", "reason"], skipped.items()))
    return "\n".join(map(as_markdown, tables))


def _of_method(cells: Cells, method: str) -> dict[tuple[str, str], Cell]:
    return {(name, table): cell for (by, name, table), cell in cells.items() if by == method}


def _label(name: str) -> str:
    return CONDITIONS[name].label + " †" * CONDITIONS[name].simulated


def _coverage(cells: list[Cell]) -> str:
    mean, worst = fmean(cell.coverage for cell in cells), min(cell.worst for cell in cells)
    return f"{100 * mean:.1f} / {100 * worst:.1f}"


def _inner_coverage(cells: list[Cell]) -> str:
    shares = [cell.inner_coverage for cell in cells]
    return " / ".join(f"{100 * summary(shares):.1f}" for summary in (fmean, min, max))


def _score(cells: list[Cell]) -> str:
    scores = [cell.score for cell in cells]
    return " / ".join(f"{score:#.3g}".rstrip(".") for score in (fmean(scores), max(scores)))


def _by_condition(
    title: str,
    cells: Cells,
    lines: dict[str, list[str]],
    summary: Callable[[list[Cell]], str],
    note: str,
) -> ReportTable:
    def entry(method: str, names: list[str]) -> str:
        keys = [(method, name, table) for name in names for table in CONDITIONS[name].draws]
        found = [cells[key] for key in keys if key in cells]
        if not found:
            return "not run"
        part = f" ({len(found)} of {len(keys)})" if len(found) < len(keys) else ""
        return summary(found) + part

    rows = [
        ReportRow([label, *(entry(method, names) for method in METHODS)])
        for label, names in lines.items()
    ]
    return number_table(
        title, ["condition", *METHODS], rows, f"Over the tables. {note} {SIMULATED}"
    )


def _shortfalls(cells: Cells) -> ReportTable:
    rows = []
    for method in METHODS:
        own = _of_method(cells, method).values()
        counts = f"{len(own)} of {N_CELLS}", str(sum(cell.falls_short for cell in own))
        seconds = sum(cell.seconds for cell in own)
        worst = f"{min(cell.worst_draw for cell in own):.1%}" if own else "not run"
        rows.append(ReportRow([method, *counts, worst, f"{seconds:.0f}"]))
    return number_table(
        f"Cells whose 90% intervals cover under {LEAST_COVERAGE:.0%}",
        ["method", "cells run", "under it", "worst draw", "CPU seconds"],
        rows,
        "A cell is one table under one condition, and is judged by its worst response.",
    )


def _details(cells: Cells, method: str) -> ReportTable:
    rows = []
    for (name, table), cell in _of_method(cells, method).items():
        coverages = cell.inner_coverage, cell.coverage, cell.worst, cell.worst_draw
        shares = [f"{share:.1%}" for share in coverages]
        sizes = [f"{cell.width:.2f}", f"{cell.score:.2f}"]
        label = f"{name}, {table}" + " †" * CONDITIONS[name].simulated
        rows.append(ReportRow([label, *shares, *sizes]))
    return number_table(
        f"Every cell of {method}",
        ["cell", "50% cover", "90% cover", "worst response", "in one draw", "width", "score"],
        rows,
        f"Draws are folds of groups, or starting dates. {SIMULATED}",
    )

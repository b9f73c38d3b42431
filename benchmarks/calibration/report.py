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
            "The worst is that of one response of one table, averaged over its draws. "
            "(w): each table under "
            f"{LEAST_COVERAGE:.0%} had a warning that bears on the condition.",
        ),
        _by_condition(
            "Interval score: mean / worst",
            cells,
            lines,
            _score,
            "In standard deviations of the real response. Lower is better.",
        ),
        _target(cells),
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


def verdict(cells: Cells, method: str) -> str:
    """A miss stands however little was run, but the target is met only when all was."""
    own = _of_method(cells, method)
    if any(cell.falls_short and not cell.warned for cell in own.values()):
        return "missed"
    return "met" if len(own) == N_CELLS else "not judged"


def _of_method(cells: Cells, method: str) -> dict[tuple[str, str], Cell]:
    return {(name, table): cell for (by, name, table), cell in cells.items() if by == method}


def _label(name: str) -> str:
    return CONDITIONS[name].label + " †" * CONDITIONS[name].simulated


def _coverage(cells: list[Cell]) -> str:
    mean, worst = fmean(cell.coverage for cell in cells), min(cell.worst for cell in cells)
    warned = [cell.warned for cell in cells if cell.falls_short]
    return f"{100 * mean:.1f} / {100 * worst:.1f}" + (" (w)" if warned and all(warned) else "")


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


def _target(cells: Cells) -> ReportTable:
    rows = []
    for method in METHODS:
        own = _of_method(cells, method).values()
        short = [cell for cell in own if cell.falls_short]
        counts = [f"{len(own)} of {N_CELLS}", len(short), sum(not cell.warned for cell in short)]
        seconds = sum(cell.seconds for cell in own)
        worst = f"{min(cell.worst_draw for cell in own):.1%}" if own else "not run"
        figures = [*map(str, counts), worst, f"{seconds:.0f}"]
        rows.append(ReportRow([method, *figures, verdict(cells, method)]))
    return number_table(
        f"Target: no condition covers under {LEAST_COVERAGE:.0%} without a warning",
        ["method", "cells run", "under it", "unwarned", "worst draw", "CPU seconds", "verdict"],
        rows,
        "A cell is one table under one condition, and is judged by its worst response.",
    )


def _details(cells: Cells, method: str) -> ReportTable:
    rows = []
    for (name, table), cell in _of_method(cells, method).items():
        shares = [f"{share:.1%}" for share in (cell.coverage, cell.worst, cell.worst_draw)]
        sizes = [f"{cell.width:.2f}", f"{cell.score:.2f}"]
        label = f"{name}, {table}" + " †" * CONDITIONS[name].simulated
        rows.append(ReportRow([label, *shares, *sizes, "yes" if cell.warned else "no"]))
    return number_table(
        f"Every cell of {method}",
        ["cell", "coverage", "worst response", "in one draw", "width", "score", "warned"],
        rows,
        f"Draws are folds of groups, or starting dates. {SIMULATED}",
    )

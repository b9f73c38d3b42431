"""The results, as Markdown tables."""

from scipy.stats import sem

from benchmarks.accuracy.split import Floats
from benchmarks.markup import number_table, text_table
from benchmarks.responses.runs import Results
from benchmarks.responses.studies import OURS
from benchmarks.responses.targets import EVENTS, LOG_SCORES, ZEROS, Target, blocks
from densreg.pipeline.reporting.markup import ReportRow, ReportTable, as_markdown

JUDGED = ["gap", "by fold or seed", "target", "verdict"]
GAP = "The gap is ours less theirs, ± its standard error over the test rows."


def report(results: Results, skipped: dict[str, str]) -> str:
    def row(target: Target, *first: str) -> ReportRow:
        return ReportRow([f"{target.table}, {target.figure}", *first, *_compared(target, results)])

    tables = [
        number_table(
            "Brier scores of the zero events",
            ["event", "constant", OURS, "lightgbm", *JUDGED],
            [row(t, _mean(blocks(results, t.table, "constant", t.figure))) for t in ZEROS],
            f"Lower is better. {GAP}",
        ),
        number_table(
            "The mean predicted chance of an event",
            ["event", OURS, "frequency", *JUDGED],
            [row(target) for target in EVENTS],
            "The frequency is that in the test rows; for survival, Kaplan and Meier's.",
        ),
        number_table(
            "Negative log scores, nats",
            ["score", "compared with", OURS, "theirs", *JUDGED],
            [row(target, target.peer_table or target.peer) for target in LOG_SCORES],
            f"Lower is better. {GAP}",
        ),
        _fits(results),
    ]
    if skipped:
        tables.append(text_table("Skipped", ["table", "reason"], skipped.items()))
    return "\n".join(map(as_markdown, tables))


def _mean(values: Floats | None) -> str:
    return "not run" if values is None else f"{values.mean():.4f}"


def _compared(target: Target, results: Results) -> list[str]:
    ours, theirs = target.sides(results)
    gap = each = "–"
    if ours is not None and theirs is not None:
        gaps = ours - theirs
        gap = f"{gaps.mean():+.4f} ± {sem(gaps, axis=None):.4f}"
        each = ", ".join(f"{one:+.3f}" for one in gaps.mean(axis=1)) if len(gaps) > 1 else each
    return [_mean(ours), _mean(theirs), gap, each, target.rule, target.verdict(results)]


def _fits(results: Results) -> ReportTable:
    rows = []
    for (table, method), found in results.items():
        choices = [f"{name}: {what}" for one in found for name, what in one["choices"].items()]
        warnings = [text for one in found for text in one["warnings"]]
        texts = ["; ".join(dict.fromkeys(listed)) for listed in (choices, warnings)]
        rows.append([table, method, f"{sum(one['seconds'] for one in found):.0f}", *texts])
    headings = ["table", "method", "CPU seconds", "inferred types, or tuning", "warnings"]
    return text_table("The fits", headings, rows)

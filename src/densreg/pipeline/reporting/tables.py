"""Write every table as Markdown and as LaTeX, and the comparisons and diagnostics as CSV."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from densreg.io.csv_files import write_csv
from densreg.pipeline.hashing import slug
from densreg.pipeline.reporting import chains, comparisons, contents, markup
from densreg.pipeline.reporting.latex import as_latex
from densreg.pipeline.reporting.markup import ReportTable
from densreg.pipeline.reporting.results import Results

_DEPARTS = "This run is not the paper's protocol; the report lists the settings that differ."


def build(results: Results) -> dict[str, ReportTable]:
    """Every table that a run can have, by file name."""
    return {
        **contents.score_tables(results),
        **{f"{slug(name)}_paired": comparisons.table(results, name) for name in results.datasets},
        "convergence": chains.convergence_table(results),
        "chains": chains.spread_table(results),
    }


def run(
    *,
    markdown: list[Path],
    latex: list[Path],
    differences: Path,
    convergence: Path,
    names: list[str],
    departs: bool,
    **measured: Any,
) -> None:
    results = Results.load(**measured)
    tables = build(results)
    for name, markdown_file, latex_file in zip(names, markdown, latex, strict=True):
        table = replace(tables[name], notes=[_DEPARTS] * departs + tables[name].notes)
        markdown_file.write_text(markup.as_markdown(table), encoding="utf-8")
        latex_file.write_text(as_latex(table, name), encoding="utf-8")
    write_csv(differences, comparisons.COMPARISON_COLUMNS, comparisons.lines(results))
    write_csv(convergence, chains.CONVERGENCE_COLUMNS, chains.convergence_lines(results))

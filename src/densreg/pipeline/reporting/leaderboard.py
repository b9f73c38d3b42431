"""The leaderboard: for each score, a table of datasets by methods that a manuscript can take.

`measure_cells` finds each mean, and its p-value against the reference. Ranks and Holm's correction
depend on what else is in the table, so `judge` adds them to whichever cells are shown.
"""

import csv
import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import stdev
from typing import Any, NamedTuple

from densreg.evaluation.paired import CONFIDENCE_LEVEL, holm
from densreg.io.files import original_text, write_csv
from densreg.pipeline.hashing import slug
from densreg.pipeline.reporting.comparisons import Metric, all_metrics
from densreg.pipeline.reporting.markup import (
    UNDEFINED,
    Column,
    ReportRow,
    ReportTable,
    Section,
    as_html,
    as_latex,
    as_markdown,
    mean,
    notes,
    number,
)
from densreg.pipeline.reporting.results import MEASURES, Measure, Results

_SIGNIFICANCE = 1 - CONFIDENCE_LEVEL
_SIGNS = {"better": "△ ", "worse": "▽ "}
_MAX_WIDE_COLUMNS = 4
_LINES_ON_A_PAGE = 36
_LATEX_START = r"""% \input{leaderboard} gives every score's table. For one of them, write
%     \def\leaderboard{rmse}\input{leaderboard}
% and refer to it by \ref{tab:leaderboard-rmse}. Or copy it, from \begin{table} to \end{table}.
\providecommand{\leaderboard}{}\edef\leaderboardWanted{\leaderboard}
"""
_LATEX_IF_WANTED = r"\ifnum0\ifx\leaderboardWanted\empty1\fi\ifx\leaderboardWanted\thisScore1\fi>0"


class Standing(NamedTuple):
    """One method's cell in one row: a line of leaderboard.csv."""

    score: str
    dataset: str
    response: str
    method: str
    mean: float
    spread: float | None
    """The standard deviation over the splits, if there are several."""
    n_splits: int
    comparable: bool
    """False if the row mixes probabilities with densities."""
    p: float | None = None
    holm_p: float | None = None
    rank: float | None = None
    mark: str = ""
    """Either "reference", "better" or "worse", or nothing."""


def measure_cells(results: Results, reference: str | None) -> Iterator[Standing]:
    for metric in all_metrics(results, by_response=True):
        yield from _measure_row(metric, reference)


def _measure_row(metric: Metric, reference: str | None) -> Iterator[Standing]:
    """The means and the tests are on the same splits, so that a mark agrees with its figures."""
    results, dataset = metric.results, metric.dataset
    place = metric.name, metric.response
    methods = [m for m in results.methods_of(dataset) if results.values(dataset, m, *place)]
    if not (seeds := results.seeds_of(dataset, *methods)):
        return
    row, comparable = (metric.name, dataset, metric.response or ""), metric.comparable(*methods)
    for method in methods:
        runs = [run for run in results.runs_of(dataset, method) if run["seed"] in seeds]
        values = [results.score(run, *place) for run in runs]
        spread = stdev(values) if values[1:] and math.isfinite(mean(values)) else None
        cell = Standing(*row, method, mean(values), spread, len(seeds), comparable)
        if method == reference:
            cell = cell._replace(mark="reference")
        elif reference and results.measures[metric.name].better:
            contrast = metric.contrast({method: 1, reference: -1}, seeds)
            if contrast and contrast.measured and math.isfinite(contrast.estimate.interval()[0]):
                cell = cell._replace(p=contrast.estimate.p_value())
        yield cell


def judge(cells: Sequence[Standing], measure: Measure) -> list[Standing]:
    """Rank one score's cells in their rows, and mark them. Its tests are one family for Holm."""
    if not measure.better:
        return list(cells)
    sign = 1 if measure.better == "lower" else -1
    tested = {cell: cell.p for cell in cells if cell.p is not None}
    corrected = dict(zip(tested, holm(list(tested.values())).tolist(), strict=True))
    judged = []
    for row in _rows(cells):
        style = _style(row, measure)
        printed = {
            cell.method: sign * float(_formatted(cell.mean, style))
            for cell in row
            if cell.comparable and not math.isnan(cell.mean)
        }
        reference = next((cell for cell in row if cell.mark == "reference"), None)
        for cell in row:
            holm_p, mark = corrected.get(cell), "reference" * (cell is reference)
            if reference and holm_p is not None and holm_p < _SIGNIFICANCE:
                mark = "better" if sign * cell.mean < sign * reference.mean else "worse"
            rank = _rank(printed[cell.method], printed.values()) if cell.method in printed else None
            judged.append(cell._replace(holm_p=holm_p, rank=rank, mark=mark))
    return judged


def _rank(loss: float, losses: Iterable[float]) -> float:
    """From 1, for the least. Ties share the mean of their places."""
    return 0.5 + sum((other < loss) + (other == loss) / 2 for other in losses)


def _grouped(cells: Iterable[Standing], key: Callable[[Standing], Hashable]) -> dict[Any, Any]:
    groups = defaultdict(list)
    for cell in cells:
        groups[key(cell)].append(cell)
    return groups


def _rows(cells: Iterable[Standing]) -> list[list[Standing]]:
    return list(_grouped(cells, lambda cell: (cell.dataset, cell.response)).values())


def _style(row: Sequence[Standing], measure: Measure) -> str:
    """One format for a row, which gives its smallest figure three significant digits."""
    if measure.is_of_density or not measure.better:  # only their differences have a meaning
        return ".3f"
    smallest = min((abs(cell.mean) for cell in row if 0 < abs(cell.mean) < math.inf), default=1)
    return f".{max(0, 2 - math.floor(math.log10(smallest)))}f" if smallest > 1e-4 else ".2e"


def _formatted(value: float, style: str) -> str:
    return format(value, ".2e" if abs(value) >= 1e7 else style)


def _shown(value: float, style: str) -> str:
    return _formatted(value, style).replace("-", "−") if math.isfinite(value) else number(value)


@dataclass(frozen=True)
class Board:
    """One score's judged cells, with the labels of the datasets and methods in their order."""

    measure: Measure
    cells: list[Standing]
    datasets: Mapping[str, str]
    labels: Mapping[str, str]
    reference: str | None
    """The reference's label."""

    @property
    def methods(self) -> list[str]:
        present = {cell.method for cell in self.cells}
        return [method for method in self.labels if method in present]

    def ranks(self) -> dict[str, list[float]]:
        """Each method's rank on each dataset that ranks them all, if there are several such."""
        ranks, methods = {}, self.methods
        for dataset, cells in _grouped(self.cells, lambda cell: cell.dataset).items():
            by_method = _grouped(cells, lambda cell: cell.method)
            if len(by_method) == len(methods) > 1 and all(cell.rank for cell in cells):
                ranks[dataset] = [mean([cell.rank for cell in by_method[m]]) for m in methods]
        return ranks if len(ranks) > 1 else {}

    def table(self, narrow: bool = False) -> ReportTable:
        """To be `narrow`, it has its spreads on lines of their own."""
        rows, methods = _rows(self.cells), self.methods
        n_datasets = len({cell.dataset for cell in self.cells})
        leading = {
            "Dataset": lambda cell: self.datasets[cell.dataset] + " †" * (not cell.comparable)
        }
        if len(rows) > n_datasets:
            leading["Response"] = lambda cell: cell.response
        if len({cell.n_splits for cell in self.cells}) > 1:
            leading["Splits"] = lambda cell: str(cell.n_splits)
        lines = []
        for row in rows:
            names = [name(row[0]) for name in leading.values()]
            lines += self._lines(names, row, methods, spread_below=narrow)
        sections = [Section("", lines)]
        if ranks := self.ranks():
            means = [f"{mean(own):.2f}" for own in zip(*ranks.values(), strict=True)]
            texts = ["Mean rank", *[""] * (len(leading) - 1), *means]
            best = [i for i, text in enumerate(texts) if text == min(means, key=float)]
            sections.append(Section("", [ReportRow(texts, bold=best)]))
        columns = [Column(name, numeric=name == "Splits") for name in leading]
        columns += [Column(self.labels[method], narrow=narrow) for method in methods]
        return ReportTable(self.measure.heading, columns, sections, self._notes(ranks))

    def _lines(
        self, names: list[str], row: list[Standing], methods: list[str], spread_below: bool
    ) -> list[ReportRow]:
        style = _style(row, self.measure)
        means, spreads, bold = dict.fromkeys(methods, UNDEFINED), dict.fromkeys(methods, ""), []
        ranks = [cell.rank for cell in row if cell.rank]
        for cell in row:
            means[cell.method] = _SIGNS.get(cell.mark, "") + _shown(cell.mean, style)
            if cell.spread is not None:
                spreads[cell.method] = f"± {_shown(cell.spread, style)}"
            if ranks[1:] and cell.rank == min(ranks) and math.isfinite(cell.mean):
                bold.append(len(names) + methods.index(cell.method))
        if spread_below and any(spreads.values()):
            below = ReportRow([""] * len(names) + list(spreads.values()), quoted=True)
            return [ReportRow([*names, *means.values()], bold=bold), below]
        texts = [f"{means[method]} {spreads[method]}".strip() for method in methods]
        return [ReportRow([*names, *texts], bold=bold)]

    def _notes(self, ranks: Mapping[str, list[float]]) -> list[str]:
        below = notes("leaderboard", self.measure, self.cells)
        if not self.measure.better or len(self.methods) < 2:
            return below
        shown = dict.fromkeys(cell.dataset for cell in self.cells)
        ranked = [self.datasets[name] for name in ranks]
        left_out = [self.datasets[name] for name in shown if name not in ranks]
        below += notes("mean_ranks", ranked, left_out, len(_rows(self.cells)) > len(shown))
        others = [cell for cell in self.cells if cell.mark != "reference"]
        splits = [cell.n_splits for cell in others if cell.p is not None]
        counts = len(splits), len(others) - len(splits)
        return below + notes("marks", self.reference, *counts, 1 in splits, _SIGNIFICANCE)

    def latex(self) -> str:
        """A float for each page that the table fills, unless another score is asked for."""
        table = self.table(narrow=len(self.methods) > _MAX_WIDE_COLUMNS)
        metric, floats = self.measure.metric, []
        name = metric if metric.isascii() else slug(metric)  # it has only letters, digits and _
        *full, last = _pages(table.sections[0].rows)
        for page, rows in enumerate([*full, last], start=1):
            part = replace(table, sections=[Section("", rows), *table.sections[1:]])
            if rows is not last:
                part = replace(part, sections=part.sections[:1], notes=["Continued overleaf."])
            if page > 1:
                part = replace(part, title=f"{table.title}, continued")
            floats.append(as_latex(part, f"leaderboard-{name}" + f":{page}" * (page > 1)))
        body = "\\clearpage\n".join(floats)
        return f"\\def\\thisScore{{{name}}}{_LATEX_IF_WANTED}\n{body}\\fi\n"


def _pages(rows: list[ReportRow]) -> list[list[ReportRow]]:
    """A float cannot run over a page. A line of spreads stays below its means."""
    pages: list[list[ReportRow]] = [[]]
    for row in rows:
        if len(pages[-1]) >= _LINES_ON_A_PAGE and not row.quoted:
            pages.append([])
        pages[-1].append(row)
    return pages


def read_board(
    tidy: Path, score: str, datasets: Mapping[str, str], methods: Mapping[str, str]
) -> Board:
    """One score of a leaderboard.csv, judged anew among these labelled datasets and methods.

    `as_markdown(read_board(...).table())` is its table. Marks need the reference among them.
    """

    def optional(text: str) -> float | None:
        return float(text) if text else None

    with tidy.open(encoding="utf-8", newline="") as file:
        lines = [{k: original_text(v) for k, v in line.items()} for line in csv.DictReader(file)]
    lines = [line for line in lines if line["score"] == score and line["method"] in methods]
    reference = next((methods[c["method"]] for c in lines if c["mark"] == "reference"), None)
    cells = [
        Standing(
            score,
            dataset,
            line["response"],
            line["method"],
            float(line["mean"]),
            optional(line["spread"]),
            int(line["n_splits"]),
            line["comparable"] == "True",
            optional(line["p"]) if reference else None,
            mark=line["mark"],
        )
        for dataset in datasets
        for line in lines
        if line["dataset"] == dataset
    ]
    measure = MEASURES.get(score) or Measure.of_user(score)
    return Board(measure, judge(cells, measure), datasets, methods, reference)


def boards(results: Results, reference: str | None) -> list[Board]:
    """A board for each score that any method has."""
    datasets = {name: results.dataset_label(name) for name in results.datasets}
    labels = {name: results.method_label(name) for name in results.methods}
    by_score = _grouped(measure_cells(results, reference), lambda cell: cell.score)
    return [
        Board(
            measure, judge(by_score[name], measure), datasets, labels, labels.get(reference or "")
        )
        for name, measure in results.measures.items()
        if name in by_score
    ]


def run(
    *, tidy: Path, markdown: Path, latex: Path, html: Path, reference: str | None, **measured: Any
) -> None:
    found = boards(Results.load(**measured), reference)
    cells = (cell for board in found for cell in board.cells)
    write_csv(tidy, Standing._fields, (["" if v is None else v for v in cell] for cell in cells))
    tables = [board.table() for board in found]
    markdown.write_text("\n".join(map(as_markdown, tables)), encoding="utf-8")
    html.write_text("\n".join(map(as_html, tables)), encoding="utf-8")
    latex.write_text("\n".join([_LATEX_START, *(b.latex() for b in found)]), encoding="utf-8")

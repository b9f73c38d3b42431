"""One sweep's scores, table and figure. Each point is compared as if it were a method."""

import json
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from densreg._wording import listed
from densreg.io.files import write_csv
from densreg.mdp.convergence import MAX_RHAT
from densreg.pipeline.hashing import slug
from densreg.pipeline.reporting.comparisons import Contrast, Metric
from densreg.pipeline.reporting.markup import (
    UNDEFINED,
    Column,
    ReportRow,
    ReportTable,
    Section,
    as_html,
    mean,
    mean_and_sd,
    notes,
)
from densreg.pipeline.reporting.results import (
    MEASURES,
    Json,
    Results,
    ScoreKey,
    Scores,
    complete_scores,
    largest_rhat,
    read_json,
    run_name,
)
from densreg.plots.studies import Mark, SweepPanel, plot_sweep
from densreg.plots.style import COLOURS, save

_COMPARED = ("rmse", "log_score")


@dataclass(frozen=True)
class FittedPoint:
    dataset: str
    method: str
    values: Json
    is_main: bool
    """Whether it has the settings of the main comparison."""
    key: str
    """Its name as a method in the sweep's `Results`."""


@dataclass(frozen=True)
class SweepResults:
    name: str
    settings: list[str]
    points: list[FittedPoint]
    results: Results

    def values(self, point: FittedPoint, metric: str) -> list[float]:
        return self.results.values(point.dataset, point.key, metric)

    def shown(self, *metrics: str) -> list[str]:
        return [m for m in metrics if any(self.values(point, m) for point in self.points)]

    def reference(self, point: FittedPoint) -> FittedPoint:
        """What a point is compared with: its method at the main settings, or else at the first."""
        own = [p for p in self.points if (p.dataset, p.method) == (point.dataset, point.method)]
        return next((p for p in own if p.is_main), own[0])

    def difference(self, point: FittedPoint, metric: str) -> Contrast | None:
        reference = self.reference(point)
        if point is reference or metric not in _COMPARED:
            return None
        weights = {point.key: 1, reference.key: -1}
        return Metric(self.results, point.dataset, metric).contrast(weights)

    def printed(self, point: FittedPoint, metric: str) -> str | None:
        method = self.results.methods[point.method].get("like") or point.method
        alphas = self.results.printed_alphas
        if metric == "alpha" and point.dataset in alphas and self.values(point, metric):
            return str(alphas[point.dataset])
        return self.results.printed(point.dataset, method, metric)


def load(
    name: str,
    points: list[Json],
    scores: list[Path],
    details: list[Path],
    rows: list[Path],
    n_seeds: int,
    datasets: Json,
    methods: Json,
    paper: bool = True,
) -> SweepResults:
    """Read the runs, whose files come point by point, and within a point seed by seed."""
    keyed = [FittedPoint(**point, key=f"point {i}") for i, point in enumerate(points, start=1)]
    gathered: Scores = {}
    owners = [point for point in keyed for _ in range(n_seeds)]
    records = list(map(read_json, details))
    for point, own_scores, record in zip(owners, scores, records, strict=True):
        found = complete_scores([own_scores], [record])
        record["method"] = point.key  # the files may be another run's, and carry its name
        gathered |= {key._replace(method=point.key): value for key, value in found.items()}
    by_run = dict(zip(map(run_name, records), rows, strict=True))
    results = Results(gathered, records, {}, datasets, methods, rows=by_run, paper=paper)
    return SweepResults(name, list(points[0]["values"]), keyed, results)


def table(sweep: SweepResults) -> ReportTable:
    results = sweep.results
    metrics = sweep.shown(*_COMPARED, "coverage90", "alpha", "n_occupied", "minutes")
    columns = [Column(setting, numeric=False) for setting in sweep.settings]
    for metric in metrics:
        heading = MEASURES[metric].heading
        compared = [Column("mean", heading), Column("minus the reference", heading)]
        columns += compared if metric in _COMPARED else [Column(heading)]

    sections: dict[str, list[ReportRow]] = {}
    differences = []
    for point in sweep.points:
        cells = [_text(value) for value in point.values.values()]
        for metric in metrics:
            values, difference = sweep.values(point, metric), sweep.difference(point, metric)
            cells.append(mean_and_sd(values, metric))
            if metric in _COMPARED:
                is_reference = values and point is sweep.reference(point)
                cells.append("reference" if is_reference else str(difference or UNDEFINED))
                differences += [difference] if difference else []
        heading = f"{results.dataset_label(point.dataset)}, {results.method_label(point.method)}"
        if printed := sweep.printed(point, "rmse"):
            heading += f" (the paper's test RMSE is {printed})"
        sections.setdefault(heading, []).append(ReportRow(cells))

    rhats = list(map(largest_rhat, results.gibbs_fits))
    below = notes("sweep", results, differences, rhats, MAX_RHAT)
    title = f"Varying {listed(sweep.settings)}"
    if sweep.settings != [sweep.name]:
        title += f" (the sweep {sweep.name})"
    return ReportTable(title, columns, [Section(*section) for section in sections.items()], below)


def figure(sweep: SweepResults) -> Figure:
    results, axis = sweep.results, _numeric_setting(sweep)
    metrics = sweep.shown(*_COMPARED, "alpha")
    if "alpha" in metrics:
        metrics.append("n_occupied")

    def panel(dataset: str, metric: str) -> SweepPanel:
        marks, printed = [], {}
        for point in sweep.points:
            values = sweep.values(point, metric)
            if point.dataset != dataset or not values or not math.isfinite(mean(values)):
                continue
            others = ", ".join(f"{k} = {_text(v)}" for k, v in point.values.items() if k != axis)
            series = results.method_label(point.method) + f", {others}" * bool(axis and others)
            difference = sweep.difference(point, metric)
            margin = (
                difference.estimate.interval()[1] - difference.estimate.value if difference else 0
            )
            place = point.values[axis] if axis else others
            too_narrow = bool(difference and not difference.measured)
            marks.append(Mark(series, place, mean(values), margin, too_narrow))
            if point.method not in printed and (value := sweep.printed(point, metric)):
                printed[point.method] = (series, float(value))
        return SweepPanel(marks, dict(printed.values()))

    studies = [
        (results.dataset_label(dataset), {MEASURES[m].heading: panel(dataset, m) for m in metrics})
        for dataset in dict.fromkeys(point.dataset for point in sweep.points)
    ]
    return plot_sweep(studies, axis)


def _numeric_setting(sweep: SweepResults) -> str | None:
    """The setting along which to draw curves: a numeric one, if the curves then have colours."""
    methods_and_values = {(p.method, _text(p.values)) for p in sweep.points}
    levels = {
        setting: len({point.values[setting] for point in sweep.points})
        for setting in sweep.settings
        if all(type(point.values[setting]) in (int, float) for point in sweep.points)
    }
    longest = max(levels, key=levels.__getitem__, default=None)
    if longest is None or len(methods_and_values) > levels[longest] * len(COLOURS):
        return None
    return longest


def _text(value: object) -> str:
    """A setting's value as a config file would have it."""
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def run(
    *, gathered: Path, markdown: Path, latex: Path, html: Path, images: list[Path], **runs: Any
) -> None:
    sweep = load(**runs)
    by_key = {point.key: point for point in sweep.points}
    lines = (
        [sweep.name, *key._replace(method=point.method), value, *map(_text, point.values.values())]
        for key, value in sweep.results.scores.items()
        for point in [by_key[key.method]]
    )
    write_csv(gathered, ["sweep", *ScoreKey._fields, "value", *sweep.settings], lines)
    summary = table(sweep)
    summary.write(f"sweep_{slug(sweep.name)}", markdown, latex)
    html.write_text(as_html(summary), encoding="utf-8")
    save(figure(sweep), *images)

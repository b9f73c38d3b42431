"""Which tables a run has, what goes in each, and the step that writes them."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from densreg._wording import counted
from densreg.io.files import write_csv
from densreg.pipeline.hashing import slug
from densreg.pipeline.reporting.markup import (
    UNDEFINED,
    Column,
    ReportRow,
    ReportTable,
    Section,
    as_latex,
    as_markdown,
    mean_and_sd,
    notes,
    number,
)
from densreg.pipeline.reporting.results import (
    MEAN,
    MISPRINTS,
    PAPER_ALPHA,
    PAPER_DATASETS,
    PAPER_METHODS,
    PAPER_RESPONSES,
    WHOLE_FIT,
    Json,
    Results,
    ScoreKey,
    printed_cell,
)

NOT_RUN = "not run"
_METHOD = Column("Method", numeric=False)
_SOURCE = Column("Source", numeric=False)
_MAX_RESPONSES_SIDE_BY_SIDE = 3


def paper_tables() -> dict[str, Callable[[Results], ReportTable]]:
    """The paper's six, in its order, by file name."""
    return {
        "energy_train": partial(_errors, dataset="energy", split="train", timed=True),
        "energy_test": partial(_errors, dataset="energy", split="test"),
        "sarcos_train": partial(_errors, dataset="sarcos", split="train"),
        "sarcos_test": partial(_errors, dataset="sarcos", split="test"),
        "sarcos_full_test": partial(_errors, dataset="sarcos_full", split="test"),
        "sarcos_times": _sarcos_times,
    }


def paper_tables_on(datasets: Iterable[str]) -> list[str]:
    """Those of the paper's tables that show any of these datasets."""
    names = {f"{dataset}_{part}" for dataset in datasets for part in ("train", "test")}
    if names & {"sarcos_test", "sarcos_full_test"}:
        names.add("sarcos_times")
    return [name for name in paper_tables() if name in names]


def further_tables(datasets: Iterable[str]) -> dict[str, Callable[[Results], ReportTable]]:
    """Those that the paper lacks, by file name."""
    errors = {
        f"{slug(dataset)}_{split}": partial(_errors, dataset=dataset, split=split)
        for dataset in datasets
        for split in ("test", "train")
    }
    return {
        **{name: table for name, table in errors.items() if name not in paper_tables()},
        "density_scores": _density_scores,
        "truth_distance": _truth_distance,
        "alpha": _alpha,
        "times": _times,
    }


def score_tables(results: Results) -> dict[str, ReportTable]:
    tables = {}
    for place, (name, make) in enumerate(paper_tables().items(), start=1):
        table = make(results)
        title = f"{table.title} (the paper's Table {place})"
        tables[name] = replace(table, title=title, notes=table.notes + MISPRINTS.get(name, []))
    return tables | {name: make(results) for name, make in further_tables(results.datasets).items()}


def _errors(results: Results, dataset: str, split: str, timed: bool = False) -> ReportTable:
    runs = results.runs_of(dataset)
    responses = [*(runs[0]["responses"] if runs else PAPER_RESPONSES[dataset]), MEAN]
    headings = [*responses[:-1], "Mean"]
    quoted = [m for m in PAPER_METHODS if printed_cell(dataset, split, m, "rmse", MEAN)]
    ours = [m for m in results.methods if results.values(dataset, split, m, "rmse")]

    def rows(shown: Results, scores: list[tuple[str, str]]) -> list[ReportRow]:
        lines = []
        for method in dict.fromkeys(quoted + ours):
            cells = [_cell(shown, dataset, split, method, *score) for score in scores]
            lines.append(
                ReportRow([_method(shown, dataset, method), *["ours"] * bool(quoted), *cells])
            )
            if method in quoted and shown is results:
                cells = [_printed(dataset, split, method, *score) for score in scores]
                lines.append(ReportRow(["", "paper", *cells], quoted=True))
        return lines

    columns = [_METHOD, *[_SOURCE] * bool(quoted)]
    blocks = {name: [(name.lower(), r) for r in responses] for name in ("RMSE", "MAPE")}
    if len(responses) - 1 <= _MAX_RESPONSES_SIDE_BY_SIDE:
        columns += [Column(heading, group) for group in blocks for heading in headings]
        scores = blocks["RMSE"] + blocks["MAPE"]
        if timed:
            columns.append(Column("Minutes"))
            scores.append(("minutes", WHOLE_FIT))
        blocks = {"": scores}
    else:
        columns += [Column(heading) for heading in headings]
    sections = [
        Section(heading, rows(shown, scores))
        for name, scores in blocks.items()
        for heading, shown in _views(results, dataset, name)
    ]
    title = f"{results.dataset_label(dataset)}: {'test' if split == 'test' else 'in-sample'} error"
    if not quoted and not ours:
        return ReportTable(title, columns, [], ["No method in this study has an in-sample fit."])
    return ReportTable(title, columns, sections, notes("errors", results, dataset, split, timed))


def _sarcos_times(results: Results) -> ReportTable:
    studies = ["sarcos", "sarcos_full"]
    columns = [
        Column(side, results.dataset_label(d)) for d in studies for side in ("ours", "paper")
    ]
    quoted = [m for m in PAPER_METHODS if printed_cell("sarcos", "train", m, "minutes", WHOLE_FIT)]
    rows = []
    for method in quoted:
        cells = [results.method_label(method)]
        for dataset in studies:
            score = (dataset, "train", method, "minutes", WHOLE_FIT)
            due = printed_cell(*score) or results.values(*score)
            ours = _cell(results, *score) if due else UNDEFINED
            cells += [ours + results.splits_label(dataset, method), _printed(*score)]
        rows.append(ReportRow(cells))
    below = notes("sarcos_times", results, studies)
    return ReportTable("SARCOS: minutes to fit", [_METHOD, *columns], [Section("", rows)], below)


def _times(results: Results) -> ReportTable:
    quoted = not PAPER_DATASETS.keys().isdisjoint(results.datasets)

    def cells(shown: Results, dataset: str, method: str) -> list[str]:
        score = (dataset, "train", method, "minutes", WHOLE_FIT)
        threads = sorted({run["threads"] for run in shown.runs_of(dataset, method)})
        return [_cell(shown, *score), ", ".join(map(str, threads)), *[_printed(*score)] * quoted]

    headings = ["Minutes", "Threads", *["Minutes in the paper"] * quoted]
    return _by_dataset(results, "Time to fit", headings, cells, notes("times", results, quoted))


def _density_scores(results: Results) -> ReportTable:
    scores = [("log_score", WHOLE_FIT), ("crps", MEAN), ("coverage90", MEAN)]
    return _by_dataset(
        results,
        "Predictive distributions on the test rows",
        ["Log score", "CRPS", "90% coverage"],
        partial(_test_cells, scores),
        notes("density_scores", results),
    )


def _truth_distance(results: Results) -> ReportTable:
    return _by_dataset(
        results,
        "Simulated studies: distance to the truth",
        ["KL divergence (nats)", "RMSE from the true mean"],
        partial(_test_cells, [("kl", WHOLE_FIT), ("rmse_truth", MEAN)]),
        notes("truth_distance"),
    )


def _alpha(results: Results) -> ReportTable:
    headings = ["Paper", "Used in the fits", "Posterior mean", "sd", "90% interval", "Sweeps kept"]
    headings.append("Each chain's mean")
    rows = []
    for dataset in [name for name in results.datasets if name in PAPER_ALPHA | results.alphas]:
        cells = [NOT_RUN] * (len(headings) - 1)
        if draws := results.alphas.get(dataset):
            cells = [
                f"{draws['alpha_used']:g}",
                f"{draws['mean']:.2f}",
                f"{draws['sd']:.2f}",
                f"{draws['q05']:.2f} to {draws['q95']:.2f}",
                f"{draws['n_sweeps'] - draws['burn_in']:,} of {draws['n_sweeps']:,}",
                ", ".join(f"{chain['mean']:.2f}" for chain in draws["chains"]),
            ]
        printed = str(PAPER_ALPHA.get(dataset, UNDEFINED))
        rows.append(ReportRow([results.dataset_label(dataset), printed, *cells]))
    columns = [Column("Dataset", numeric=False), *map(Column, headings)]
    sections = [Section("", rows)] if results.alphas else []
    return ReportTable(
        "The concentration α", columns, sections, list(dict.fromkeys(notes("alpha", results)))
    )


def _by_dataset(
    results: Results,
    title: str,
    headings: list[str],
    cells: Callable[[Results, str, str], list[str]],
    below: list[str],
) -> ReportTable:
    """A section for each dataset, and a row for each of its methods that has anything to show."""
    columns, sections, listed = [_METHOD, *map(Column, headings)], [], []
    for dataset in results.datasets:
        for heading, shown in _views(results, dataset, results.dataset_label(dataset)):
            rows = [
                ReportRow([_method(shown, dataset, method), *cells(shown, dataset, method)])
                for method in results.methods_of(dataset)
                if set(cells(shown, dataset, method)) != {UNDEFINED}
            ]
            if rows:
                sections.append(Section(heading, rows))
                listed.append(dataset)
    if not sections:
        return ReportTable(title, columns, [], ["No study in this run has these scores."])
    return ReportTable(title, columns, sections, notes("on_splits", results, listed) + below)


def _views(results: Results, dataset: str, heading: str) -> list[tuple[str, Results]]:
    """A dataset's results under their heading: once more, on equal terms, if the splits differ."""
    shared = results.on_shared_splits(dataset)
    if shared is None:
        return [(heading, results)]
    splits = counted(len(results.seeds_of(dataset, *results.methods_of(dataset))), "split")
    start = f"{heading}, on" if heading else "On"
    return [
        (f"{start} each method's own splits", results),
        (f"{start} the {splits} that all methods ran", shared),
    ]


def _method(results: Results, dataset: str, method: str) -> str:
    return results.method_label(method) + results.splits_label(dataset, method)


def _test_cells(
    scores: list[tuple[str, str]], results: Results, dataset: str, method: str
) -> list[str]:
    return [_cell(results, dataset, "test", method, *score) for score in scores]


def _cell(
    results: Results, dataset: str, split: str, method: str, metric: str, response: str
) -> str:
    if not results.runs_of(dataset, method):
        return NOT_RUN
    return mean_and_sd(results.values(dataset, split, method, metric, response), metric)


def _printed(dataset: str, split: str, method: str, metric: str, response: str) -> str:
    return printed_cell(dataset, split, method, metric, response) or UNDEFINED


LARGEST_RHAT = 1.05
CONVERGENCE_COLUMNS = ("dataset", "seed", "quantity", "rhat", "ess")


def convergence_lines(results: Results) -> Iterator[list[object]]:
    """The lines of convergence.csv. Any fit but the paper's own sampler names its quantities."""
    for run in results.runs:
        prefix = "" if run["method"] == "gibbs" else f"{run['method']}: "
        yield from _convergence_lines(run, run["seed"], prefix)
    for dataset, draws in results.alphas.items():
        yield from _convergence_lines(
            draws, results.runs_of(dataset, "gibbs")[0]["seed"], "alpha_run: "
        )


def _convergence_lines(fit: Json, seed: int, prefix: str) -> Iterator[list[object]]:
    for row in fit.get("convergence", []):
        figures = ["" if row[name] is None else row[name] for name in ("rhat", "ess")]
        yield [fit["dataset"], seed, prefix + row["quantity"], *figures]


def largest_rhat(fit: Json) -> float:
    return max((row["rhat"] or 0 for row in fit["convergence"]), default=0)


def worst_rhats(results: Results, *, single: bool) -> dict[str, float]:
    """The largest R-hat in each place, among the fits with a single chain or with several."""
    worst: dict[str, float] = {}
    for _, fit in _fits(results):
        if (len(fit["chains"]) == 1) == single:
            place = _place(results, fit)
            worst[place] = max(worst.get(place, 0), largest_rhat(fit))
    return worst


def _place(results: Results, fit: Json) -> str:
    """The fit's study, and what it is there unless it is the paper's own sampler."""
    study, method = results.dataset_label(fit["dataset"]), fit.get("method")
    if method == "gibbs":
        return study
    return f"{results.method_label(method) if method else 'the run for α'} on {study}"


def convergence_table(results: Results) -> ReportTable:
    sections = [
        Section(
            f"{label}: {counted(len(fit['chains']), 'chain')}",
            [
                ReportRow(
                    [
                        row["quantity"],
                        _figure(row["rhat"], ".2f"),
                        _figure(row["ess"], ",.0f"),
                        "disagree" * ((row["rhat"] or 0) > LARGEST_RHAT),
                    ]
                )
                for row in fit["convergence"]
            ],
        )
        for label, fit in _fits(results)
    ]
    columns = [Column("Quantity", numeric=False), Column("R-hat"), Column("ESS"), Column("Chains")]
    return ReportTable(
        "Convergence of the Gibbs sampler", columns, sections, notes("convergence", LARGEST_RHAT)
    )


def spread_table(results: Results) -> ReportTable:
    scores = {
        "Test RMSE": ("test_rmse", "test", "rmse", MEAN),
        "Log score": ("log_score", "test", "log_score", WHOLE_FIT),
        "In-sample RMSE": ("train_rmse", "train", "rmse", MEAN),
    }
    rows = []
    for label, fit in _fits(results):
        if "method" not in fit or len(fit["chains"]) == 1:
            continue
        cells = [label, str(len(fit["chains"]))]
        for name, split, metric, response in scores.values():
            key = ScoreKey(fit["dataset"], split, fit["method"], metric, response, fit["seed"])
            alone = [chain[name] for chain in fit["chains"]]
            cells += [number(results.scores[key]), f"{number(min(alone))} to {number(max(alone))}"]
        rows.append(ReportRow(cells))
    columns = [Column("Fit", numeric=False), Column("Chains")]
    columns += [Column(part, group) for group in scores for part in ("pooled", "each chain")]
    sections = [Section("", rows)] if rows else []
    title = "The pooled prediction, and the spread between chains"
    return ReportTable(title, columns, sections, notes("chains"))


def _fits(results: Results) -> list[tuple[str, Json]]:
    """Each run of the sampler, under its name: the fits, and then the runs for α."""
    label = results.dataset_label
    fits = [
        (f"{label(run['dataset'])}, {results.method_label(run['method'])}, seed {run['seed']}", run)
        for run in results.runs
    ]
    fits += [(f"{label(name)}, the run for α", draws) for name, draws in results.alphas.items()]
    return [(name, fit) for name, fit in fits if "convergence" in fit]


def _figure(value: float | None, style: str) -> str:
    return UNDEFINED if value is None else number(value, style)


_DEPARTS = "This run is not the paper's protocol; the report lists the settings that differ."


def build(results: Results) -> dict[str, ReportTable]:
    """Every table that a run can have, by file name."""
    from densreg.pipeline.reporting import comparisons  # planning a run loads no NumPy

    return {
        **score_tables(results),
        **{f"{slug(name)}_paired": comparisons.table(results, name) for name in results.datasets},
        "convergence": convergence_table(results),
        "chains": spread_table(results),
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
    from densreg.pipeline.reporting import comparisons

    results = Results.load(**measured)
    tables = build(results)
    for name, markdown_file, latex_file in zip(names, markdown, latex, strict=True):
        table = replace(tables[name], notes=[_DEPARTS] * departs + tables[name].notes)
        markdown_file.write_text(as_markdown(table), encoding="utf-8")
        latex_file.write_text(as_latex(table, name), encoding="utf-8")
    write_csv(differences, comparisons.COMPARISON_COLUMNS, comparisons.lines(results))
    write_csv(convergence, CONVERGENCE_COLUMNS, convergence_lines(results))

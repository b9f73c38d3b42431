"""Which tables a run has, what goes in each, and the step that writes them.

To add one, name its function in `further_tables`, and give its notes a macro in notes.jinja.
Planning a run asks here for the tables' names, so NumPy is loaded only to build them.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any, TypeAlias

from densreg._wording import counted
from densreg.io.files import write_csv
from densreg.mdp.convergence import MAX_RHAT
from densreg.pipeline.hashing import slug
from densreg.pipeline.reporting.markup import (
    UNDEFINED,
    Column,
    ReportRow,
    ReportTable,
    Section,
    mean_and_sd,
    notes,
    number,
    span,
)
from densreg.pipeline.reporting.results import (
    MEAN,
    MEASURES,
    PAPER_DATASETS,
    PAPER_METHOD_LABELS,
    WHOLE_FIT,
    Json,
    Results,
    diagnosed,
    largest_rhat,
    printed_cell,
    printed_cells,
)

_NOT_RUN = "not run"
_METHOD = Column("Method", numeric=False)
_MAX_RESPONSES_SIDE_BY_SIDE = 3

_Cell: TypeAlias = Callable[[Results, str, str], str]
"""What a column shows for a dataset and a method."""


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


def further_tables(
    datasets: Iterable[str], paper: bool = True
) -> dict[str, Callable[[Results], ReportTable]]:
    """The tables of scores that the paper lacks, by file name."""
    errors = {
        f"{slug(dataset)}_{split}": partial(_errors, dataset=dataset, split=split)
        for dataset in datasets
        for split in ("test", "train")
    }
    taken = paper_tables() if paper else {}
    return {
        **{name: table for name, table in errors.items() if name not in taken},
        "density_scores": _density_scores,
        "truth_distance": _truth_distance,
        "alpha": _alpha,
        "times": _times,
    }


def build(results: Results) -> dict[str, ReportTable]:
    """Every table that a run can have, by file name."""
    from densreg.pipeline.reporting import comparisons

    further = further_tables(results.datasets, results.paper)
    tables = {name: make(results) for name, make in further.items()}
    for place, (name, make) in enumerate(paper_tables().items() if results.paper else [], start=1):
        table = make(results)
        title = f"{table.title} (the paper's Table {place})"
        tables[name] = replace(table, title=title, notes=table.notes + notes("misprints", name))
    for dataset in results.datasets:
        tables[f"{slug(dataset)}_paired"] = comparisons.table(results, dataset)
    return tables | {"convergence": _convergence(results), "chains": _chain_spread(results)}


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
    """Write each named table as Markdown and LaTeX, and the comparisons and diagnostics as CSV."""
    from densreg.pipeline.reporting import comparisons

    results = Results.load(**measured)
    tables, warning = build(results), notes("departure") * departs
    for name, *files in zip(names, markdown, latex, strict=True):
        replace(tables[name], notes=warning + tables[name].notes).write(name, *files)
    write_csv(differences, comparisons.COMPARISON_COLUMNS, comparisons.lines(results))
    write_csv(convergence, ("dataset", "seed", "quantity", "rhat", "ess"), _diagnostics(results))


def _errors(results: Results, dataset: str, split: str, timed: bool = False) -> ReportTable:
    """The RMSE by response. The paper's tables have MAPE too, and its figures below ours."""
    rmse, mape = ("rmse", "mape") if split == "test" else ("train_rmse", "train_mape")
    responses = _responses(results, dataset)
    quoted = [method for method in PAPER_METHOD_LABELS if results.printed(dataset, method, rmse)]
    ours = [method for method in results.methods if results.values(dataset, method, rmse)]

    def rows(shown: Results, scores: Sequence[tuple[str, str | None]]) -> Iterator[ReportRow]:
        for method in dict.fromkeys(quoted + ours):
            cells = [_cell(shown, dataset, method, *score) for score in scores]
            yield ReportRow([_method(shown, dataset, method), *["ours"] * bool(quoted), *cells])
            if method in quoted and shown is results:
                cells = [printed_cell(dataset, method, *score) or UNDEFINED for score in scores]
                yield ReportRow(["", "paper", *cells], quoted=True)

    columns = [_METHOD, *[Column("Source", numeric=False)] * bool(quoted)]
    blocks: dict[str, list[tuple[str, str | None]]] = {
        heading: [(name, response) for response in [*responses, MEAN]]
        for heading, name in ({"RMSE": rmse, "MAPE": mape} if quoted else {"RMSE": rmse}).items()
    }
    if len(responses) <= _MAX_RESPONSES_SIDE_BY_SIDE:
        columns += [Column(heading, group) for group in blocks for heading in [*responses, "Mean"]]
        columns += [Column("CPU minutes")] * timed
        blocks = {"": [*chain(*blocks.values()), *[("minutes", None)] * timed]}
    else:
        columns += map(Column, [*responses, "Mean"])
    sections = [
        Section(heading, list(rows(shown, scores)))
        for name, scores in blocks.items()
        for heading, shown in _views(results, dataset, name)
    ]
    title = f"{results.dataset_label(dataset)}: {'test' if split == 'test' else 'in-sample'} error"
    if not quoted and not ours:
        return ReportTable(title, columns, [], ["No method in this study has an in-sample fit."])
    return ReportTable(
        title, columns, sections, notes("errors", results, dataset, split, timed, quoted)
    )


def _responses(results: Results, dataset: str) -> list[str]:
    """A study's responses; if it was not run, those of the paper's tables."""
    if runs := results.runs_of(dataset):
        return runs[0]["responses"]
    return sorted({key[-1] for key in printed_cells() if key[0] == dataset} - {MEAN, WHOLE_FIT})


def _sarcos_times(results: Results) -> ReportTable:
    studies = ["sarcos", "sarcos_full"]
    columns = [
        Column(side, results.dataset_label(d)) for d in studies for side in ("ours", "paper")
    ]
    rows = []
    for method in [each for each in PAPER_METHOD_LABELS if printed_cell("sarcos", each, "minutes")]:
        cells = [results.method_label(method)]
        for dataset in studies:
            printed = printed_cell(dataset, method, "minutes")
            due = printed or results.runs_of(dataset, method)
            ours = _cell(results, dataset, method, "minutes") if due else UNDEFINED
            cells += [ours + results.splits_label(dataset, method), printed or UNDEFINED]
        rows.append(ReportRow(cells))
    below = notes("sarcos_times", results, studies)
    return ReportTable(
        "SARCOS: CPU minutes to fit", [_METHOD, *columns], [Section("", rows)], below
    )


def _times(results: Results) -> ReportTable:
    quoted = results.paper and not PAPER_DATASETS.keys().isdisjoint(results.datasets)

    def threads(shown: Results, dataset: str, method: str) -> str:
        counts = {run["threads"] for run in shown.runs_of(dataset, method)}
        return ", ".join(map(str, sorted(counts)))

    def printed(_: Results, dataset: str, method: str) -> str:
        return printed_cell(dataset, method, "minutes") or UNDEFINED

    columns = _scores("minutes") | {"Threads": threads}
    columns |= {"Minutes in the paper": printed} if quoted else {}
    return _by_dataset(results, "Time to fit", columns, notes("times", results, quoted))


def _density_scores(results: Results) -> ReportTable:
    title, below = "Predictive distributions on the test rows", notes("density_scores", results)
    return _by_dataset(results, title, _scores("log_score", "crps", "coverage90"), below)


def _truth_distance(results: Results) -> ReportTable:
    title = "Simulated studies: distance to the truth"
    return _by_dataset(results, title, _scores("kl", "rmse_truth"), notes("truth_distance"))


def _scores(*names: str) -> dict[str, _Cell]:
    return {MEASURES[name].heading: partial(_cell, name=name) for name in names}


def _by_dataset(
    results: Results, title: str, cells: dict[str, _Cell], below: list[str]
) -> ReportTable:
    """A section for each dataset, and a row for each of its methods that has anything to show."""
    columns, sections, listed = [_METHOD, *map(Column, cells)], [], []
    for dataset in results.datasets:
        for heading, shown in _views(results, dataset, results.dataset_label(dataset)):
            rows = [
                ReportRow([_method(shown, dataset, method), *texts])
                for method in results.methods_of(dataset)
                for texts in [[cell(shown, dataset, method) for cell in cells.values()]]
                if set(texts) != {UNDEFINED}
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


def _cell(
    results: Results, dataset: str, method: str, name: str, response: str | None = None
) -> str:
    if not results.runs_of(dataset, method):
        return _NOT_RUN
    return mean_and_sd(results.values(dataset, method, name, response), name)


def _alpha(results: Results) -> ReportTable:
    printed = results.printed_alphas
    headings = ["Used in the fits", "Posterior mean", "sd", "90% interval", "Sweeps kept"]
    headings.append("Each chain's mean")
    rows = []
    for dataset in [name for name in results.datasets if name in printed | results.alphas]:
        cells = [_NOT_RUN] * len(headings)
        if draws := results.alphas.get(dataset):
            cells = [
                f"{draws['alpha_used']:g}",
                f"{draws['mean']:.2f}",
                f"{draws['sd']:.2f}",
                f"{draws['q05']:.2f} to {draws['q95']:.2f}",
                f"{draws['n_sweeps'] - draws['burn_in']:,} of {draws['n_sweeps']:,}",
                ", ".join(f"{chain['mean']:.2f}" for chain in draws["chains"]),
            ]
        cells = [str(printed.get(dataset, UNDEFINED))] * results.paper + cells
        rows.append(ReportRow([results.dataset_label(dataset), *cells]))
    headings = ["Paper"] * results.paper + headings
    columns = [Column("Dataset", numeric=False), *map(Column, headings)]
    sections = [Section("", rows)] if results.alphas else []
    below = list(dict.fromkeys(notes("alpha", results)))
    return ReportTable("The concentration α", columns, sections, below)


def _chain_spread(results: Results) -> ReportTable:
    """How much the disagreement of the Gibbs sampler's chains moves its scores."""
    measures = {name: MEASURES[name] for name in ("rmse", "log_score", "train_rmse")}
    rows = []
    for fit in results.gibbs_fits:
        if "method" in fit and len(fit["chains"]) > 1:
            cells = [_fit_label(results, fit), str(len(fit["chains"]))]
            for name, measure in measures.items():
                alone = measure.by_chain(fit)
                cells.append(number(results.score(fit, name)))
                cells.append(span(alone))
            rows.append(ReportRow(cells))
    columns = [Column("Fit", numeric=False), Column("Chains")]
    for measure in measures.values():
        columns += [Column("as scored", measure.heading), Column("each chain", measure.heading)]
    title = "The spread between chains"
    return ReportTable(
        title, columns, [Section("", rows)] if rows else [], notes("chains", results)
    )


def _convergence(results: Results) -> ReportTable:
    rows = []
    for fit in results.gibbs_fits:
        cells = [_fit_label(results, fit), str(len(fit["chains"]))]
        for name, style in {"rhat": ".2f", "ess": ",.0f"}.items():
            values = diagnosed(fit, name)
            cells.append(span(values, style) if values else UNDEFINED)
        rows.append(ReportRow([*cells, "disagree" * (largest_rhat(fit) > MAX_RHAT)]))
    columns = [Column("Fit", numeric=False), *map(Column, ["Chains", "R-hat", "ESS", "Halves"])]
    sections, below = [Section("", rows)] if rows else [], notes("convergence", MAX_RHAT)
    return ReportTable("Convergence of the Gibbs sampler", columns, sections, below)


def _diagnostics(results: Results) -> Iterator[list[object]]:
    """The lines of convergence.csv. Any fit but the paper's own sampler names its quantities."""
    for fit in results.gibbs_fits:
        method = fit.get("method", "alpha_run")
        prefix = "" if method == "gibbs" else f"{method}: "
        run = fit if "method" in fit else results.runs_of(fit["dataset"], "gibbs")[0]
        for row in fit["convergence"]:
            figures = ["" if row[name] is None else row[name] for name in ("rhat", "ess")]
            yield [fit["dataset"], run["seed"], prefix + row["quantity"], *figures]


def _fit_label(results: Results, fit: Json) -> str:
    study = results.dataset_label(fit["dataset"])
    if "method" not in fit:
        return f"{study}, the run for α"
    return f"{study}, {results.method_label(fit['method'])}, seed {fit['seed']}"

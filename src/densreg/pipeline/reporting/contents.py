"""Which tables a run has, and what goes in each."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial

from densreg._wording import counted
from densreg.pipeline.hashing import slug
from densreg.pipeline.reporting import paper
from densreg.pipeline.reporting.markup import Column, ReportRow, ReportTable, Section
from densreg.pipeline.reporting.rendering import notes
from densreg.pipeline.reporting.results import Results
from densreg.pipeline.reporting.scores import MEAN, WHOLE_FIT
from densreg.pipeline.reporting.wording import UNDEFINED, mean_and_sd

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
    for number, (name, make) in enumerate(paper_tables().items(), start=1):
        table = make(results)
        title = f"{table.title} (the paper's Table {number})"
        tables[name] = replace(
            table, title=title, notes=table.notes + paper.MISPRINTS.get(name, [])
        )
    return tables | {name: make(results) for name, make in further_tables(results.datasets).items()}


def _errors(results: Results, dataset: str, split: str, timed: bool = False) -> ReportTable:
    runs = results.runs_of(dataset)
    responses = [*(runs[0]["responses"] if runs else paper.PAPER_RESPONSES[dataset]), MEAN]
    headings = [*responses[:-1], "Mean"]
    quoted = [m for m in paper.PAPER_METHODS if paper.printed_cell(dataset, split, m, "rmse", MEAN)]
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
    quoted = [
        m
        for m in paper.PAPER_METHODS
        if paper.printed_cell("sarcos", "train", m, "minutes", WHOLE_FIT)
    ]
    rows = []
    for method in quoted:
        cells = [results.method_label(method)]
        for dataset in studies:
            score = (dataset, "train", method, "minutes", WHOLE_FIT)
            due = paper.printed_cell(*score) or results.values(*score)
            ours = _cell(results, *score) if due else UNDEFINED
            cells += [ours + results.splits_label(dataset, method), _printed(*score)]
        rows.append(ReportRow(cells))
    below = notes("sarcos_times", results, studies)
    return ReportTable("SARCOS: minutes to fit", [_METHOD, *columns], [Section("", rows)], below)


def _times(results: Results) -> ReportTable:
    quoted = not paper.PAPER_DATASETS.keys().isdisjoint(results.datasets)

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
    for dataset in [
        name for name in results.datasets if name in paper.PAPER_ALPHA | results.alphas
    ]:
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
        printed = str(paper.PAPER_ALPHA.get(dataset, UNDEFINED))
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
    return paper.printed_cell(dataset, split, method, metric, response) or UNDEFINED

"""Whether the Gibbs sampler's chains agree, and how much their disagreement moves its scores."""

from collections.abc import Iterator

from densreg._wording import counted
from densreg.pipeline.reporting.markup import Column, ReportRow, ReportTable, Section
from densreg.pipeline.reporting.rendering import notes
from densreg.pipeline.reporting.results import Json, Results
from densreg.pipeline.reporting.scores import MEAN, WHOLE_FIT, ScoreKey
from densreg.pipeline.reporting.wording import UNDEFINED, number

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

"""Whether the Gibbs sampler's chains agree, and how much their disagreement moves its scores."""

from collections.abc import Iterator

from densreg.pipeline.reporting.markup import Column, Row, Section, Table
from densreg.pipeline.reporting.results import Json, Results
from densreg.pipeline.reporting.scores import JOINT, MEAN, Key
from densreg.pipeline.reporting.wording import UNDEFINED, counted, listed, number

MAX_RHAT = 1.05
COLUMNS = ("dataset", "seed", "quantity", "rhat", "ess")


def lines(results: Results) -> Iterator[list[object]]:
    """The lines of convergence.csv. Any fit but the paper's own sampler names its quantities."""
    for run in results.runs:
        prefix = "" if run["method"] == "gibbs" else f"{run['method']}: "
        yield from _lines(run, run["seed"], prefix)
    for dataset, draws in results.alphas.items():
        yield from _lines(draws, results.runs_of(dataset, "gibbs")[0]["seed"], "alpha_run: ")


def _lines(fit: Json, seed: int, prefix: str) -> Iterator[list[object]]:
    for row in fit.get("convergence", []):
        figures = ["" if row[name] is None else row[name] for name in ("rhat", "ess")]
        yield [fit["dataset"], seed, prefix + row["quantity"], *figures]


def statements(results: Results) -> list[str]:
    """Where the chains disagree, in plain words; or else that they agree."""
    fits = [fit for _, fit in _fits(results)]
    several = [fit for fit in fits if len(fit["chains"]) > 1]
    single = [fit for fit in fits if len(fit["chains"]) == 1]
    sentences = []
    if places := _disagreements(results, several):
        sentences.append(
            f"The Gibbs sampler's chains disagree on {places}. They have not converged, so its "
            "figures describe these chains, pooled, and not the exact posterior."
        )
    elif several:
        sentences.append(f"The Gibbs sampler's chains agree: no R-hat is above {MAX_RHAT}.")
    if places := _disagreements(results, single):
        sentences.append(f"The two halves of a single Gibbs chain disagree on {places}.")
    if single:
        places = listed(list(dict.fromkeys(f"“{_place(results, fit)}”" for fit in single)))
        sentences.append(f"A single chain, as in {places}, cannot show where another would settle.")
    return sentences


def _place(results: Results, fit: Json) -> str:
    """The fit's study, and what it is there unless it is the paper's own sampler."""
    study, method = results.dataset_label(fit["dataset"]), fit.get("method")
    if method == "gibbs":
        return study
    return f"{results.method_label(method) if method else 'the run for α'} on {study}"


def _disagreements(results: Results, fits: list[Json]) -> str:
    worst: dict[str, float] = {}
    for fit in fits:
        name = _place(results, fit)
        worst[name] = max([worst.get(name, 0), *(row["rhat"] or 0 for row in fit["convergence"])])
    high = {name: rhat for name, rhat in worst.items() if rhat > MAX_RHAT}
    return listed([f"{name} (R-hat up to {number(rhat, '.2f')})" for name, rhat in high.items()])


def convergence_table(results: Results) -> Table:
    sections = [
        Section(
            f"{label}: {counted(len(fit['chains']), 'chain')}",
            [
                Row(
                    [
                        row["quantity"],
                        _figure(row["rhat"], ".2f"),
                        _figure(row["ess"], ",.0f"),
                        "disagree" * ((row["rhat"] or 0) > MAX_RHAT),
                    ]
                )
                for row in fit["convergence"]
            ],
        )
        for label, fit in _fits(results)
    ]
    columns = [Column("Quantity", numeric=False), Column("R-hat"), Column("ESS"), Column("Chains")]
    note = (
        "Rank-normalised split R-hat and the bulk effective sample size, for quantities that do "
        f"not depend on the components' labels. Above {MAX_RHAT}, the chains disagree. A quantity "
        "that never changes has no R-hat."
    )
    return Table("Convergence of the Gibbs sampler", columns, sections, [note])


def spread_table(results: Results) -> Table:
    scores = {
        "Test RMSE": ("test_rmse", "test", "rmse", MEAN),
        "Log score": ("log_score", "test", "log_score", JOINT),
        "In-sample RMSE": ("train_rmse", "train", "rmse", MEAN),
    }
    rows = []
    for label, fit in _fits(results):
        if "method" not in fit or len(fit["chains"]) == 1:
            continue
        cells = [label, str(len(fit["chains"]))]
        for name, split, metric, response in scores.values():
            key = Key(fit["dataset"], split, fit["method"], metric, response, fit["seed"])
            alone = [chain[name] for chain in fit["chains"]]
            cells += [number(results.scores[key]), f"{number(min(alone))} to {number(max(alone))}"]
        rows.append(Row(cells))
    columns = [Column("Fit", numeric=False), Column("Chains")]
    columns += [Column(part, group) for group in scores for part in ("pooled", "each chain")]
    note = (
        "The pooled prediction averages the draws of all chains, and is the one in every other "
        "table. It can beat every chain, as an average of different fits often does."
    )
    sections = [Section("", rows)] if rows else []
    return Table("The pooled prediction, and the spread between chains", columns, sections, [note])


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

"""Draw the figures of the studies. To add one, name it here, in reporting.smk and in the report."""

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from densreg.pipeline.reporting.markup import mean
from densreg.pipeline.reporting.printed import printed_means
from densreg.pipeline.reporting.results import BASELINE, MEASURES, Json, Results
from densreg.plots.studies import (
    XY,
    ErrorBar,
    MethodError,
    NeighborScores,
    ResponsePredictions,
    Trace,
    plot_errors,
    plot_neighbors,
    plot_predictions,
    plot_printed,
    plot_traces,
)
from densreg.plots.style import notice, save

_BOUND_X_LABELS = {"vsugs": "Rows after the warm-up"}
_MAX_SPLITS_TRACED = 3
_GIBBS_TRACES = {
    "log_likelihood": "Log likelihood",
    "tau": "Noise scale, τ",
    "n_occupied": "Components",
}


def _errors(results: Results) -> Figure:
    def bar(dataset: str, method: str) -> ErrorBar:
        name = results.method_label(method) + results.splits_label(dataset, method)
        values = results.values(dataset, method, "rmse")
        printed = results.printed(dataset, method, "rmse")
        error = MethodError(values, float(printed) if printed else None)
        return ErrorBar(list(results.methods).index(method), name, error)

    studies = [
        (results.dataset_label(dataset), [bar(dataset, method) for method in methods])
        for dataset in results.datasets
        if (methods := results.methods_of(dataset))
    ]
    labels = [results.method_label(method) for method in results.methods]
    return plot_errors(labels, studies) if studies else notice("No study was run.")


def _printed(results: Results) -> Figure:
    studies: dict[str, dict[str, dict[str, MethodError]]] = {}
    baselines = {}
    for each in printed_means(results):
        study, score = results.dataset_label(each.dataset), MEASURES[each.name].heading
        method = results.method_label(each.method)
        method += f", k = {each.n_neighbors}" * bool(each.n_neighbors)
        error = MethodError(each.ours, each.printed, each.interval if each.ours[1:] else None)
        studies.setdefault(study, {}).setdefault(score, {})[method] = error
        if baseline := results.values(each.dataset, BASELINE, each.name):
            baselines[study, score] = mean(baseline)
    return plot_printed(studies, baselines) if studies else notice("No study of the paper was run.")


def _lower_bounds(results: Results) -> Figure:
    traces = [
        Trace(
            f"{label}\n{results.method_label(method)}",
            _BOUND_X_LABELS.get(method, "Iteration"),
            "Lower bound",
            {"Each split": curves},
        )
        for label, method, runs in _fits(results)
        if (curves := _curves(run["trace"].get("lower_bound") for run in runs))
    ]
    return plot_traces(traces) if traces else notice("No variational method was run.")


def _gibbs_traces(results: Results) -> Figure:
    traces = [
        Trace(title if name == "log_likelihood" else "", "Sweep", axis, curves, run["burn_in"])
        for label, method, runs in _fits(results)
        for run in runs[:_MAX_SPLITS_TRACED]
        for title in [f"{label}\n{results.method_label(method)}, seed {run['seed']}"]
        for name, axis in _GIBBS_TRACES.items()
        if (curves := _by_chain(run, name))
    ]
    return plot_traces(traces) if traces else notice("No Gibbs sampler was run.")


def _alpha_traces(results: Results) -> Figure:
    traces = [
        Trace(
            results.dataset_label(dataset),
            "Sweep",
            "Concentration, α",
            _by_chain(draws),
            draws["burn_in"],
            results.printed_alphas.get(dataset),
        )
        for dataset, draws in results.alphas.items()
    ]
    return plot_traces(traces, columns=2) if traces else notice("α was not sampled.")


def _neighbors(results: Results) -> Figure:
    studies = [
        (
            label,
            [NeighborScores(*map(run["neighbors"].get, NeighborScores._fields)) for run in runs],
        )
        for label, _, runs in _fits(results)
        if runs[0].get("neighbors")
    ]
    return plot_neighbors(studies) if studies else notice("No adjusted method was run.")


def _predictive(results: Results, dataset: str) -> Figure:
    predictions: dict[tuple[str, str], ResponsePredictions] = {}
    for place, method in enumerate(results.methods):  # a method has one colour in all studies
        for run in results.runs_of(dataset, method)[:1]:
            for example in run["examples"]:
                panel = (example["response"], f"Test row {example['row'] + 1}")
                prediction = predictions.setdefault(panel, ResponsePredictions(example["observed"]))
                if example["density"]:
                    prediction.densities[place] = (example["grid"], example["density"])
                    prediction.masses[place] = example.get("masses", [])
                elif example["particles"]:
                    prediction.particles[place] = example["particles"]
                if example["truth"] and not prediction.truth:
                    prediction.truth = (example["grid"], example["truth"])
    if not predictions:
        return notice("The methods of this study give only point predictions.")
    methods = [results.method_label(method) for method in results.methods]
    return plot_predictions(results.dataset_label(dataset), methods, predictions)


FIGURES: dict[str, Callable[..., Figure]] = {
    "test_error": _errors,
    "printed": _printed,
    "neighbors": _neighbors,
    "predictive": _predictive,
    "lower_bounds": _lower_bounds,
    "gibbs_traces": _gibbs_traces,
    "alpha_traces": _alpha_traces,
}


def _fits(results: Results) -> list[tuple[str, str, list[Json]]]:
    """For each dataset and method: the dataset's label, the method, and the runs of all seeds."""
    return [
        (results.dataset_label(d), m, results.runs_of(d, m))
        for d in results.datasets
        for m in results.methods_of(d)
    ]


def _curves(traces: Iterable[Json | None]) -> list[XY]:
    return [(trace["x"], trace["y"]) for trace in traces if trace and trace["x"]]


def _by_chain(fit: Json, name: str | None = None) -> dict[str, Sequence[XY]]:
    """Each chain's named trace. A run for α traces nothing else, and so needs no name."""
    traces = [each["trace"].get(name) if name else each["trace"] for each in fit.get("chains", [])]
    return {f"Chain {n}": own for n, trace in enumerate(traces, 1) if (own := _curves([trace]))}


def run(*, png: list[Path], pdf: list[Path], figures: list[Json], **measured: Any) -> None:
    results = Results.load(**measured)
    for wanted, *images in zip(figures, png, pdf, strict=True):
        save(FIGURES[wanted["figure"]](results, **wanted["options"]), *images)

"""The responses benchmark's tables. Our chances of events are asked of the saved models."""

from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import densreg
from benchmarks.peers.preparation import days_and_deaths
from benchmarks.report.run import OURS, FinishedRun, Tables
from benchmarks.script import markdown
from densreg._typing import Floats
from densreg.evaluation.scores import brier_scores
from densreg.pipeline.reporting.markup import number
from densreg.pipeline.split_file import Split

ZEROS = {"health": ["visit", "outpatient cost", "drug cost", "inpatient cost"], "weather": ["rain"]}
"""What there is none of, where a dataset's first responses are 0."""
EVENTS = [
    ("a visit", "health", "mdvis", 0),
    ("an inpatient cost above 5", "health", "inpdol", 5),
    ("rain", "weather", "precipitation", 0),
    ("alive after 5 years", "rotterdam", "dtime", 1826),
    ("alive after 10 years", "rotterdam", "dtime", 3652),
]
"""Each is that a response exceeds a limit."""


@cache
def _forecasts(run: FinishedRun, dataset: str) -> tuple[list[Any], pd.DataFrame]:
    """Our distribution on each split, and all their test rows' responses."""
    dists, responses = [], []
    for folder in run.folders(dataset):
        split = Split.load(folder.with_name("split.npz"))
        X, Y = split.own_rows(split.test_rows)
        dists.append(densreg.load(folder / "model.densreg").predict_dist(X))
        responses.append(Y)
    return dists, pd.concat(responses)


def compared(ours: Floats, theirs: Floats, groups: Floats, style: str) -> list[str]:
    """Both means, and their gap ± its standard error, for rows that are dependent in groups."""
    gaps = pd.Series(ours - theirs)
    error = np.linalg.norm((gaps - gaps.mean()).groupby(groups).sum()) / len(gaps)
    gap = f"{number(gaps.mean(), '+' + style)} ± {error:{style}}"
    return [number(ours.mean(), style), number(theirs.mean(), style), gap]


def _groups(run: FinishedRun, dataset: str) -> Floats:
    """A row's group, such as its person, within its split."""
    own = [np.load(folder / "rows.npz")["group"] for folder in run.folders(dataset)]
    return np.concatenate([codes * len(own) + split for split, codes in enumerate(own)])


def _zeros(run: FinishedRun, dataset: str) -> Iterator[list[str]]:
    dists, Y = _forecasts(run, dataset)
    constant = run.rows(f"{dataset}_zeros", "constant", "error_in_units") ** 2
    theirs = run.rows(f"{dataset}_zeros", "lightgbm", "error_in_units") ** 2
    for t, (event, name) in enumerate(zip(ZEROS[dataset], Y, strict=False)):
        chance = np.concatenate([dist.probability(upper={name: 0}) for dist in dists])
        ours = brier_scores(chance, Y[name].to_numpy() == 0)
        figures = compared(ours, theirs[:, t], _groups(run, dataset), ".4f")
        yield [f"no {event}", f"{constant[:, t].mean():.4f}", *figures]


def _event(run: FinishedRun, event: str, dataset: str, name: str, limit: float) -> list[str]:
    """The frequency is Kaplan and Meier's, which is the plain share where nothing is censored."""
    dists, Y = _forecasts(run, dataset)
    chance = np.concatenate([dist.probability(lower={name: limit}) for dist in dists])
    values, exact = days_and_deaths(Y[name])
    frequency = stats.ecdf(stats.CensoredData.right_censored(values, exact == 0)).sf.evaluate(limit)
    return [event, f"{chance.mean():.3f}", f"{frequency:.3f}"]


def _log_scores(run: FinishedRun) -> Iterator[list[str]]:
    def nll(dataset: str, method: str = OURS) -> Floats:
        return -run.rows(dataset, method, "log_score_in_units")

    def line(label: str, other: str, dataset: str, ours: Floats, theirs: Floats) -> list[str]:
        return [label, other, *compared(ours, theirs, _groups(run, dataset), ".3f")]

    for peer in run.methods_of("visits") if "health" in run.datasets else []:
        (dist,), Y = _forecasts(run, "health")
        ours = -dist.marginal("mdvis").logpdf(Y["mdvis"])
        yield line("visits", run.methods[peer], "health", ours, nll("visits", peer))
    for dataset in "health", "weather", "rotterdam":
        for peer in run.methods_of(dataset)[1:]:
            yield line(dataset, run.methods[peer], dataset, nll(dataset), nll(dataset, peer))
    if "count" in run.datasets:
        truth = nll("count") - run.rows("count", OURS, "kl")
        yield line("simulated count", "the truth", "count", nll("count"), truth)
    if run.datasets.keys() >= {"gaps", "complete"}:
        yield line("simulated gaps", "our fit without gaps", "gaps", nll("gaps"), nll("complete"))


def tables(run: FinishedRun) -> Tables:
    ours = run.methods[OURS]
    zeros = [name for name in ZEROS if run.datasets.keys() >= {name, f"{name}_zeros"}]
    lines = [line for name in zeros for line in _zeros(run, name)]
    yield "zeros", markdown("Zeros", ["Brier score", "constant", ours, "LightGBM", "gap"], lines)
    lines = [_event(run, *event) for event in EVENTS if event[1] in run.datasets]
    yield "events", markdown("Events", ["event", "mean predicted chance", "frequency"], lines)
    headings = ["test NLL, nats", "compared with", ours, "theirs", "gap"]
    yield "log_scores", markdown("Log scores", headings, _log_scores(run))

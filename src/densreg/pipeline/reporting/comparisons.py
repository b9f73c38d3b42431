"""Paired comparisons of a dataset's methods, on the splits that they share.

Their intervals are for new rows of the same kind, and so wider than those of the verdicts.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations, permutations
from typing import NamedTuple, TypeAlias

import numpy as np

from densreg._typing import Floats, Ints
from densreg._wording import counted
from densreg.evaluation import paired
from densreg.evaluation.paired import Estimate, Noise, Score
from densreg.pipeline.reporting.markup import (
    UNDEFINED,
    Column,
    ReportRow,
    ReportTable,
    Section,
    notes,
    with_interval,
)
from densreg.pipeline.reporting.results import MEAN, MEASURES, Json, Results, RunName, run_name

COMPARISON_COLUMNS = ("dataset", "metric", "method", "other", "difference", "low", "high")
_ERRORS = {"rmse": "error", "rmse_in_units": "error_in_units", "rmse_truth": "error_truth"}
"""The entry of rows.npz of which each RMSE is the root mean square."""

Weights: TypeAlias = Mapping[str, float]
"""A weight for each method: 1 and −1 give a difference."""


class Contrast(NamedTuple):
    estimate: Estimate
    basis: str
    """What the interval allows for, in words."""
    measured: bool = True
    """False if its width lacks a sampler's spread of chains."""

    @property
    def of_one_split(self) -> bool:
        return self.basis.startswith("1 split:")

    def __str__(self) -> str:
        """The estimate and its interval: starred if that excludes 0, daggered if not measured."""
        low, high = self.estimate.interval()
        mark = " *" * (low > 0 or high < 0) if self.measured else " †"
        return with_interval(self.estimate.value, low, high) + mark


@dataclass(frozen=True)
class Metric:
    """One of the scores of the test rows, for a dataset's methods."""

    results: Results
    dataset: str
    name: str
    response: str | None = None
    loaded: dict[RunName, Json] = field(default_factory=dict)
    """The test rows that have been read, which a dataset's metrics may share."""
    _scores: dict[str, dict[int, Score]] = field(default_factory=dict, init=False)

    def has(self, method: str) -> bool:
        values = self.results.values(self.dataset, method, self.name, self.response)
        return bool(values) and all(map(math.isfinite, values))

    def contrast(self, weights: Weights, seeds: Sequence[int] = ()) -> Contrast | None:
        """The weighted sum of the methods' scores; None if they share no split with this score.

        It is taken on the splits of `seeds`, or else on all that they share.
        """
        seeds = seeds or self.results.seeds_of(self.dataset, *weights)
        if not seeds or not all(map(self.has, weights)) or not self.comparable(*weights):
            return None
        run = self.results.runs_of(self.dataset, next(iter(weights)))[0]
        scores, folds = self._series(weights, seeds), run.get("folds", 1)
        overlap = 0 if self._simulated else run["n_test"] / run["n_train"]

        known: dict[str, list[Noise]] = {}
        measured = True  # over several splits, each has chains of its own
        if len(seeds) > 1 or folds > 1:
            basis = counted(len(seeds), "split") + f" of {folds} folds" * (folds > 1)
        else:
            chains = self._chain_noises(weights, seeds[0])
            known["chains"] = [noise for noise in chains if noise]
            known["borrowed noise"] = self._borrowed_noise(weights)
            sources = ["rows", *(name for name, noises in known.items() if noises)]
            measured = all(chains)
            basis = f"1 split: {', '.join(sources)}" + " (chains' spread unknown)" * (not measured)
        noises = [noise for each in known.values() for noise in each]
        # A user's function numbers its rows afresh for each seed, however it splits them.
        traced = not self.results.datasets[self.dataset].get("generated")
        estimate = paired.estimate(scores, overlap, noises, traced=traced)
        return Contrast(estimate, basis, measured)

    def comparable(self, *methods: str) -> bool:
        """The gap between the logarithms of a probability and a density depends on the units."""
        atoms: dict[int, Json] = {}
        runs = [run for method in methods for run in self.results.runs_of(self.dataset, method)]
        return not self.results.measures[self.name].is_of_density or all(
            atoms.setdefault(run["seed"], run.get("atoms", {})) == run.get("atoms", {})
            for run in runs
        )

    @property
    def _simulated(self) -> bool:
        """Whether each seed has new data, so that no two splits share a row."""
        return self.results.datasets[self.dataset]["simulated"]

    def _series(self, weights: Weights, seeds: Sequence[int] = ()) -> list[Score]:
        return [
            paired.contrast(list(weights.values()), [self._by_seed(m)[seed] for m in weights])
            for seed in seeds or self.results.seeds_of(self.dataset, *weights)
        ]

    def _by_seed(self, method: str) -> dict[int, Score]:
        if method not in self._scores:
            runs = self.results.runs_of(self.dataset, method)
            self._scores[method] = {run["seed"]: self._read(run) for run in runs}
        return self._scores[method]

    def _read(self, run: Json) -> Score:
        if (name := run_name(run)) not in self.loaded:
            with np.load(self.results.rows[name]) as file:
                self.loaded[name] = rows = dict(file)
            rows["group"] = _clusters(rows) + (run["seed"] << 32) * self._simulated
        rows = self.loaded[name]
        losses, influence = _losses(rows, self.name)
        if self.response and self.response != MEAN:
            losses = losses[:, [run["responses"].index(self.response)]]
        value = self.results.score(run, self.name, self.response)
        return Score(value, influence(losses), rows["group"], rows["fold"])

    def _chain_noises(self, weights: Weights, seed: int) -> list[Noise | None]:
        """What the choice of chains adds, for each sampler; None where that is unknown."""
        noises: list[Noise | None] = []
        for method, weight in weights.items():
            run = next(r for r in self.results.runs_of(self.dataset, method) if r["seed"] == seed)
            alone = np.array(self.results.measures[self.name].by_chain(run), dtype=float)
            if len(alone) > 1 and np.isfinite(alone).all():
                variance = weight**2 * alone.var(ddof=1) / run["n_pooled"]
                noises.append(Noise(variance, len(alone) - 1))
            elif len(alone):
                noises.append(None)
        return noises

    def _borrowed_noise(self, weights: Weights) -> list[Noise]:
        """The contrast's noise between splits, with stand-ins for the methods that have only one.

        Only the paper's methods stand in, so that adding a method changes no other's interval.
        """

        def repeated(*methods: str) -> bool:
            return len(self.results.seeds_of(self.dataset, *methods)) > 1

        kept = {method: weight for method, weight in weights.items() if repeated(method)}
        missing = [weight for method, weight in weights.items() if method not in kept]
        peers = [
            method
            for method, entry in self.results.methods.items()
            if entry["in_paper"] and method not in weights and repeated(method) and self.has(method)
        ]
        peers = [method for method in peers if self.comparable(method, *weights)]
        stand_ins = [
            kept | dict(zip(chosen, missing, strict=True))
            for chosen in permutations(peers, len(missing))
        ]
        if series := [self._series(each) for each in stand_ins if repeated(*each)]:
            return [paired.fit_noise(series)]
        # Without a stand-in, every method is taken to be as noisy as those that were repeated.
        if series := [self._series({method: 1}) for method in [*kept, *peers]]:
            noise = paired.fit_noise(series)
            return [noise._replace(variance=noise.variance * sum(w**2 for w in weights.values()))]
        return []


def _losses(rows: Json, metric: str) -> tuple[Floats, Callable[[Floats], Floats]]:
    """What a score sums up in each row, and the function that gives the rows' influence on it."""
    if metric in _ERRORS:
        return rows[_ERRORS[metric]], paired.rmse_influence
    if metric == "mape":
        return np.abs(rows["error"] / rows["observed"]), paired.mean_influence
    return rows[metric], paired.mean_influence


def _clusters(rows: Json) -> Ints:
    """A group is held out whole, so its first row in the table names it in every split."""
    positions, groups = rows["row"], np.unique(rows["group"], return_inverse=True)[1]
    first = np.full(len(positions), positions.max(), dtype=np.int64)
    np.minimum.at(first, groups, positions)
    return first[groups]


def all_metrics(results: Results, by_response: bool = False) -> Iterator[Metric]:
    """Each score of each dataset. `by_response` splits those that have the responses' units."""
    for dataset in results.datasets:
        loaded: dict[RunName, Json] = {}
        for name in results.test_scores:
            for response in results.responses_of(dataset, name, by_response):
                yield Metric(results, dataset, name, response, loaded)


def lines(results: Results) -> Iterator[list[object]]:
    """The lines of comparisons.csv: `method` minus `other`, for every two methods.

    The file has no daggers, so an interval that would need one has no ends.
    """
    for metric in all_metrics(results):
        for method, other in combinations(results.methods_of(metric.dataset), 2):
            if contrast := metric.contrast({method: 1, other: -1}):
                value = contrast.estimate.value
                ends = contrast.estimate.interval() if contrast.measured else (-math.inf, math.inf)
                yield [metric.dataset, metric.name, method, other, value, *ends]


def table(results: Results, dataset: str) -> ReportTable:
    metrics = [Metric(results, dataset, name) for name in ("rmse", "log_score")]
    rows, contrasts, previous = [], [], None
    for method, other in combinations(results.methods_of(dataset), 2):
        found = [metric.contrast({method: 1, other: -1}) for metric in metrics]
        names = [results.method_label(method) * (method != previous), results.method_label(other)]
        basis = next((contrast.basis for contrast in found if contrast), UNDEFINED)
        rows.append(ReportRow([*names, *(str(each or UNDEFINED) for each in found), basis]))
        contrasts += found
        previous = method
    columns = [
        Column("Method", numeric=False),
        Column("minus", numeric=False),
        *(Column(MEASURES[metric.name].heading) for metric in metrics),
        Column("The interval rests on", numeric=False),
    ]
    title = f"{results.dataset_label(dataset)}: paired differences"
    if not rows:
        return ReportTable(title, columns, [], ["This study has only one method."])
    return ReportTable(
        title, columns, [Section("", rows)], notes("paired", results, dataset, contrasts)
    )

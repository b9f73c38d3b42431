"""The numbers that are reported: the scores that a run measured, and those that the paper prints.

Tables, figures and claims look both up by a dataset, a method and a name in `MEASURES`.
"""

import csv
import json
import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from pathlib import Path
from typing import Any, Literal, NamedTuple, Self, TypeAlias

from densreg._wording import counted
from densreg.io.files import original_text, write_csv

Json: TypeAlias = dict[str, Any]
RunName: TypeAlias = tuple[str, str, int]
"""Dataset, method and seed."""

MEAN = "mean"
"""In the place of a response: the average over responses."""
WHOLE_FIT = ""
"""In the place of a response: a score of the whole fit."""
_MAX_MISSING_LISTED = 10


class ScoreKey(NamedTuple):
    dataset: str
    split: str
    method: str
    metric: str
    response: str
    seed: int


Scores: TypeAlias = dict[ScoreKey, float]


class Measure(NamedTuple):
    """A kind of score: its heading, and where the files have it."""

    heading: str
    split: str
    metric: str
    response: str = MEAN
    better: Literal["lower", "higher", None] = "lower"
    """None for a coverage, which should be near its level."""
    in_units: bool = False
    """Whether it has the table's own units, so that a mean over responses would mix them."""

    @classmethod
    def of_user(cls, name: str) -> Self:
        return cls(name, "test", name, in_units=True)

    @property
    def is_of_density(self) -> bool:
        return self.metric in ("log_score", "log_score_in_units", "kl")

    def row(self, dataset: str, method: str, response: str | None = None) -> tuple[str, ...]:
        """A `ScoreKey` but for its seed. With a `response`, the score is of that one alone."""
        response = self.response if response is None else response
        return dataset, self.split, method, self.metric, response

    def by_chain(self, run: Json) -> list[Any]:
        """The score of each of a run's Gibbs chains alone, or None where that was not recorded."""
        name = self.metric if self.response == WHOLE_FIT else f"{self.split}_{self.metric}"
        return [chain.get(name) for chain in run.get("chains", [])]


_WITH_UNITS = {
    "rmse": Measure("Test RMSE", "test", "rmse"),
    "mae": Measure("Test MAE", "test", "mae"),
    "crps": Measure("CRPS", "test", "crps"),
    "log_score": Measure("Log score", "test", "log_score", WHOLE_FIT, "higher"),
    "energy_score": Measure("Energy score", "test", "energy_score", WHOLE_FIT),
    "interval_score": Measure("90% interval score", "test", "interval_score"),
}
MEASURES = {
    **_WITH_UNITS,
    "coverage90": Measure("90% coverage", "test", "coverage90", better=None),
    "coverage50": Measure("50% coverage", "test", "coverage50", better=None),
    "kl": Measure("KL divergence (nats)", "test", "kl", WHOLE_FIT),
    "rmse_truth": Measure("RMSE from the true mean", "test", "rmse_truth"),
    "mape": Measure("Test MAPE", "test", "mape"),
    **{
        f"{name}_in_units": measure._replace(
            heading=f"{measure.heading} in the data's units",
            metric=f"{name}_in_units",
            in_units=True,
        )
        for name, measure in _WITH_UNITS.items()
    },
    "train_rmse": Measure("In-sample RMSE", "train", "rmse"),
    "train_mape": Measure("In-sample MAPE", "train", "mape"),
    "alpha": Measure("Sampled α", "train", "alpha", WHOLE_FIT),
    "n_occupied": Measure("Components in use", "train", "n_occupied", WHOLE_FIT),
    "minutes": Measure("CPU minutes", "train", "minutes", WHOLE_FIT),
}

PAPER_DATASETS = {
    "energy": "Energy",
    "sarcos": "SARCOS subsample",
    "sarcos_full": "SARCOS full, as published",
}
PAPER_METHOD_LABELS = {
    "gibbs": "Gibbs sampler",
    "stick": "VB (stick breaking)",
    "polya": "VB (Pólya urn)",
    "vsugs": "Matrix VSUGS",
    "adjusted": "Adjusted VSUGS",
}
BASELINE = "least_squares"
PAPER_ALPHA = {"energy": 3, "sarcos": 12}


@cache
def printed_cells() -> dict[tuple[str, ...], str]:
    """The paper's tables, digit for digit and misprints included, by `Measure.row`."""
    with Path(__file__).with_name("paper_tables.csv").open(encoding="utf-8", newline="") as file:
        _, *rows = csv.reader(file)
    return {tuple(key): value for *key, value in rows}


def printed_cell(dataset: str, method: str, name: str, response: str | None = None) -> str | None:
    return printed_cells().get(MEASURES[name].row(dataset, method, response))


@dataclass(frozen=True)
class Results:
    """Everything that a finished run measured."""

    scores: Scores
    runs: list[Json]
    """Each run's details.json."""
    alphas: dict[str, Json]
    """Each alpha.json, by dataset."""
    datasets: dict[str, Json]
    methods: dict[str, Json]
    bioassay: Json | None = None
    rows: dict[RunName, Path] = field(default_factory=dict)
    """Each run's rows.npz, for the steps that compare methods."""
    own_metrics: Sequence[str] = ()
    """The names in the config's `metrics`. Each replaces a built-in score of its name."""
    paper: bool = True
    """False for a study of one's own, whose datasets are never set beside the paper's."""

    @classmethod
    def load(
        cls,
        metrics: Path,
        details: Sequence[Path],
        alphas: Sequence[Path],
        datasets: dict[str, Json],
        methods: dict[str, Json],
        bioassay: Path | None = None,
        rows: Sequence[Path] = (),
        own_metrics: Sequence[str] = (),
        paper: bool = True,
    ) -> Self:
        runs = [read_json(path) for path in details]
        return cls(
            complete_scores([metrics], runs),
            runs,
            {alpha["dataset"]: alpha for alpha in map(read_json, alphas)},
            datasets,
            methods,
            read_json(bioassay) if bioassay else None,
            dict(zip(map(run_name, runs), rows, strict=True)) if rows else {},
            own_metrics,
            paper,
        )

    @cached_property
    def measures(self) -> dict[str, Measure]:
        return MEASURES | {name: Measure.of_user(name) for name in self.own_metrics}

    @property
    def test_scores(self) -> list[str]:
        return [name for name, measure in self.measures.items() if measure.split == "test"]

    @cached_property
    def _indexed_runs(self) -> dict[tuple[str, str | None], list[Json]]:
        index = defaultdict(list)
        for run in self.runs:
            for method in run["method"], None:
                index[run["dataset"], method].append(run)
        return index

    def runs_of(self, dataset: str, method: str | None = None) -> list[Json]:
        return self._indexed_runs.get((dataset, method), [])

    def methods_of(self, dataset: str) -> list[str]:
        return [method for method in self.methods if self.runs_of(dataset, method)]

    def seeds_of(self, dataset: str, *methods: str) -> list[int]:
        """The seeds, and so the splits, on which all these methods ran."""
        seeds = [[run["seed"] for run in self.runs_of(dataset, method)] for method in methods]
        return sorted(set(seeds[0]).intersection(*seeds)) if seeds else []

    def on_shared_splits(self, dataset: str) -> Self | None:
        """Only the splits that all of a dataset's methods ran; None if those are all there are."""
        shared, runs = self.seeds_of(dataset, *self.methods_of(dataset)), self.runs_of(dataset)
        kept = [run for run in runs if run["seed"] in shared]
        return replace(self, runs=kept) if 0 < len(kept) < len(runs) else None

    def score(self, run: Json, name: str, response: str | None = None) -> float:
        return self.scores[self._key(run, name, response)]

    def _key(self, run: Json, name: str, response: str | None) -> ScoreKey:
        row = self.measures[name].row(run["dataset"], run["method"], response)
        return ScoreKey._make([*row, run["seed"]])

    def responses_of(self, dataset: str, name: str, apart: bool) -> list[str]:
        """Where a score is compared: the whole fit, the mean, or, if it has units, each `apart`."""
        measure, runs = self.measures[name], self.runs_of(dataset)
        if any(self._key(run, name, WHOLE_FIT) in self.scores for run in runs):
            return [WHOLE_FIT]
        return runs[0]["responses"] if apart and measure.in_units and runs else [MEAN]

    def values(
        self, dataset: str, method: str, name: str, response: str | None = None
    ) -> list[float]:
        """A score for each seed; empty if the method did not run, or any seed has none."""
        keys = [self._key(run, name, response) for run in self.runs_of(dataset, method)]
        return [self.scores[key] for key in keys] if self.scores.keys() >= set(keys) else []

    def printed(
        self, dataset: str, method: str, name: str, response: str | None = None
    ) -> str | None:
        return printed_cell(dataset, method, name, response) if self.paper else None

    @property
    def printed_alphas(self) -> dict[str, int]:
        return PAPER_ALPHA if self.paper else {}

    @property
    def gibbs_fits(self) -> list[Json]:
        """Each run of the sampler: the fits, and then the runs for α, which have no "method"."""
        return [fit for fit in [*self.runs, *self.alphas.values()] if "convergence" in fit]

    def split_counts(self, datasets: Iterable[str]) -> list[int]:
        """The different numbers of splits that these datasets' methods ran, in order."""
        return sorted({len(self.runs_of(d, m)) for d in datasets for m in self.methods_of(d)})

    def scored_by_probability(self, dataset: str) -> tuple[list[str], list[str]]:
        """The labels of the methods whose log scores hold probabilities, and those responses."""
        runs = [run for run in self.runs_of(dataset) if "atoms" in run]
        methods = dict.fromkeys(run["method"] for run in runs if run["method"] in self.methods)
        responses = dict.fromkeys(name for run in runs for name in run["atoms"])
        return list(map(self.method_label, methods)), list(responses)

    def has(self, detail: str) -> bool:
        """Whether any run recorded this, as a Gibbs sampler does its "chains"."""
        return any(detail in run for run in self.runs)

    def has_trace(self, name: str) -> bool:
        return any(run["trace"].get(name, {}).get("x") for run in self.runs)

    def dataset_label(self, dataset: str) -> str:
        """Name a dataset for display. Simulated data says so, whatever its label in the config."""
        if dataset not in self.datasets:
            return PAPER_DATASETS.get(dataset, dataset)
        label = self.datasets[dataset]["label"]
        if self.datasets[dataset]["simulated"] and "simulated" not in label.lower():
            return f"{label} (simulated)"
        return label

    def method_label(self, method: str) -> str:
        return (
            self.methods[method]["label"] if method in self.methods else PAPER_METHOD_LABELS[method]
        )

    def splits_label(self, dataset: str, method: str) -> str:
        """What follows a label to say how many splits a method ran, if the dataset's differ."""
        count = len(self.runs_of(dataset, method))
        return f" [{counted(count, 'split')}]" if count and self.on_shared_splits(dataset) else ""


def run_name(details: Json) -> RunName:
    return details["dataset"], details["method"], details["seed"]


def read_json(path: Path) -> Json:
    return json.loads(path.read_bytes())


def diagnosed(fit: Json, name: str) -> list[float]:
    """The "rhat" or "ess" of each quantity that has one. Only rounding keeps 1e12 finite."""
    values = [row[name] for row in fit["convergence"] if row[name] is not None]
    return [value if value < 1e12 else math.inf for value in values]


def largest_rhat(fit: Json) -> float:
    return max(diagnosed(fit, "rhat"), default=0)


def read_scores(paths: Iterable[Path]) -> Scores:
    """Gather the scores in these files. Names stay text, even NA or 001."""
    scores: Scores = {}
    for path in paths:
        with path.open(encoding="utf-8", newline="") as file:
            rows = csv.DictReader(file)
            for row in rows:
                place = f"{path}, line {rows.line_num}"
                try:
                    names = [row[column] for column in ScoreKey._fields[:-1]]
                    seed, value = int(row["seed"]), float(row["value"])
                except (KeyError, TypeError, ValueError) as error:
                    raise ValueError(
                        f"{place} is not a row of scores. Delete the file and run again."
                    ) from error
                key = ScoreKey._make([*map(original_text, names), seed])
                if key in scores:
                    raise ValueError(
                        f"{place} repeats {_describe(key)}. Delete the file and run again."
                    )
                scores[key] = value
    return scores


def write_scores(scores: Scores, path: Path) -> None:
    write_csv(path, [*ScoreKey._fields, "value"], ([*key, value] for key, value in scores.items()))


def complete_scores(paths: Iterable[Path], runs: Sequence[Json]) -> Scores:
    """Read the scores of these runs, and refuse them if any that its details list is missing.

    Two splits need not have the same: a response of exactly 0 leaves the MAPE undefined, and a
    method may give draws on only some.
    """
    scores = read_scores(paths)
    present = {(key.dataset, key.method, key.seed) for key in scores}
    missing = []
    for run in runs:
        dataset, method, seed = run_name(run)
        if (dataset, method, seed) not in present:
            missing.append(f"every score of dataset {dataset!r}, method {method!r}, seed {seed}")
            continue
        for split, metric, response in run["scores"]:
            if (key := ScoreKey(dataset, split, method, metric, response, seed)) not in scores:
                missing.append(_describe(key))
    if missing:
        more = len(missing) - _MAX_MISSING_LISTED
        lines = missing[:_MAX_MISSING_LISTED] + [f"and {more} more"] * (more > 0)
        raise ValueError(
            "The scores are incomplete, and a mean over the rest would mislead. Missing:\n  "
            + "\n  ".join(lines)
            + "\nDelete the file that lacks them (the run's scores.csv under studies/, or "
            "tables/metrics.csv) and run again."
        )
    return scores


def _describe(key: ScoreKey) -> str:
    response = f" ({key.response})" if key.response else ""
    return (
        f"{key.split} {key.metric}{response} of dataset {key.dataset!r}, "
        f"method {key.method!r}, seed {key.seed}"
    )


def gather_scores(*, scores: list[Path], details: list[Path], metrics: Path) -> None:
    """The step that gathers every run's scores into one file."""
    write_scores(complete_scores(scores, list(map(read_json, details))), metrics)


def join_sweeps(*, sweeps: list[Path], joined: Path) -> None:
    """The step that joins the sweeps' files. A setting is empty where it was not varied."""
    rows = []
    for path in sweeps:
        with path.open(encoding="utf-8", newline="") as file:
            rows += list(csv.DictReader(file))
    names = dict.fromkeys(
        ["sweep", *ScoreKey._fields, "value", *(name for row in rows for name in row)]
    )
    lines = ([original_text(row.get(name, "")) for name in names] for row in rows)
    write_csv(joined, map(original_text, names), lines)

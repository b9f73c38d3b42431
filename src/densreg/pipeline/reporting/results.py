"""Everything that a finished run measured, as tables, figures and claims look it up."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self, TypeAlias

from densreg._wording import counted
from densreg.pipeline.reporting import paper
from densreg.pipeline.reporting.scores import (
    MEAN,
    RunName,
    ScoreKey,
    Scores,
    read_scores,
    require_complete,
)

Json: TypeAlias = dict[str, Any]


@dataclass(frozen=True)
class Results:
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
    ) -> Self:
        runs = [read_json(path) for path in details]
        scores = read_scores([metrics])
        require_complete(scores, {run_name(run): run["responses"] for run in runs})
        return cls(
            scores,
            runs,
            {alpha["dataset"]: alpha for alpha in map(read_json, alphas)},
            datasets,
            methods,
            read_json(bioassay) if bioassay else None,
            dict(zip(map(run_name, runs), rows, strict=True)) if rows else {},
        )

    def runs_of(self, dataset: str, method: str | None = None) -> list[Json]:
        return [
            run
            for run in self.runs
            if run["dataset"] == dataset and method in (None, run["method"])
        ]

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

    def values(
        self, dataset: str, split: str, method: str, metric: str, response: str = MEAN
    ) -> list[float]:
        """A score for each seed; empty if the method did not run, or any seed has none."""
        keys = [
            ScoreKey(dataset, split, method, metric, response, run["seed"])
            for run in self.runs_of(dataset, method)
        ]
        return [self.scores[key] for key in keys] if self.scores.keys() >= set(keys) else []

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
            return paper.PAPER_DATASETS.get(dataset, dataset)
        label = self.datasets[dataset]["label"]
        if self.datasets[dataset]["simulated"] and "simulated" not in label.lower():
            return f"{label} (simulated)"
        return label

    def method_label(self, method: str) -> str:
        return (
            self.methods[method]["label"] if method in self.methods else paper.PAPER_METHODS[method]
        )

    def splits_label(self, dataset: str, method: str) -> str:
        """What follows a label to say how many splits a method ran, if the dataset's differ."""
        count = len(self.runs_of(dataset, method))
        return f" [{counted(count, 'split')}]" if count and self.on_shared_splits(dataset) else ""


def run_name(details: Json) -> RunName:
    return details["dataset"], details["method"], details["seed"]


def read_json(path: Path) -> Json:
    return json.loads(path.read_bytes())

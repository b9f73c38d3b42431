"""What the workflow has left in a benchmark's folder."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.script import markdown
from densreg._typing import Floats

OURS = "densreg"
Tables = Iterator[tuple[str, str]]
"""Each comes with the name of its part of the manual's page."""


class FinishedRun:
    def __init__(self, folder: Path, datasets: dict[str, Any], methods: dict[str, Any]) -> None:
        self.folder = folder
        self.datasets = {name: entry["label"] for name, entry in datasets.items()}
        self.methods = {name: entry["label"] for name, entry in methods.items()}
        scores = pd.read_csv(folder / "tables" / "metrics.csv").fillna({"response": "mean"})
        is_wanted = (scores["split"] == "test") | (scores["metric"] == "minutes")
        self.scores = scores[is_wanted & (scores["response"] == "mean")]
        self.seeds = self.scores.groupby(["dataset", "method"], sort=False)["seed"].unique()

    def methods_of(self, dataset: str) -> list[str]:
        return [method for own, method in self.seeds.index if own == dataset]

    def values(self, dataset: str, metric: str, method: str | None = None) -> Floats:
        """On each split; by default those of the dataset's first method, which is ours."""
        wanted = [dataset, method or self.methods_of(dataset)[0], metric]
        is_own = (self.scores[["dataset", "method", "metric"]] == wanted).all(axis=1)
        return self.scores.loc[is_own, "value"].to_numpy()

    def folders(self, dataset: str, method: str = OURS) -> list[Path]:
        study = self.folder / "studies" / dataset
        return [study / f"seed{seed}" / method for seed in self.seeds[dataset, method]]

    def rows(self, dataset: str, method: str, name: str) -> Floats:
        """An array of rows.npz, joined over the splits."""
        folders = self.folders(dataset, method)
        return np.concatenate([np.load(folder / "rows.npz")[name] for folder in folders])

    def warnings(self) -> str:
        lines = dict.fromkeys(
            (dataset, method, text)
            for dataset, method in self.seeds.index
            for folder in self.folders(dataset, method)
            for text in json.loads((folder / "details.json").read_bytes())["warnings"]
        )
        return markdown("Warnings", ["dataset", "method", "text"], lines)

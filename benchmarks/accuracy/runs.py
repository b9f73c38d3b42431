"""Running what the cache lacks, and gathering what it holds."""

import sys
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import numpy as np

from benchmarks import cache, command
from benchmarks.accuracy import measure
from benchmarks.accuracy.split import Floats
from benchmarks.accuracy.studies import METHODS, STUDIES
from benchmarks.tables import MissingTableError


@dataclass(frozen=True)
class Run(command.Run):
    study: str
    method: str
    seed: int

    def __str__(self) -> str:
        return f"{self.study}, {self.method}, seed {self.seed}"

    def execute(self) -> None:
        split = STUDIES[self.study].split(self.seed)
        model = resolve_name(METHODS[self.method])(self.seed, **split.settings)
        result = measure.measure(model, split)
        cache.write(self.path, self.fingerprint, result)
        figures = "NLL {nll:.3f}, RMSE {rmse:.3f}, {seconds:.1f} s".format(**result)
        print(f"{self}: {figures}", file=sys.stderr)


def plan(folder: Path) -> tuple[list[Run], dict[str, str]]:
    """Every run, in the order of the methods, and why each skipped study was skipped."""
    runs, skipped = [], {}
    for name, study in STUDIES.items():
        try:
            identities = [study.split(seed).identity() for seed in range(study.n_seeds)]
        except MissingTableError as error:
            skipped[name] = str(error)
            continue
        for method in study.methods:
            code = cache.code_digest([METHODS[method].partition(":")[0], measure.__name__])
            for seed, identity in enumerate(identities):
                path = folder / name / f"{method}-{seed}.json"
                runs.append(Run(path, cache.fingerprint(code, identity), name, method, seed))
    return sorted(runs, key=lambda run: list(METHODS).index(run.method)), skipped


def select(runs: list[Run], names: list[str]) -> list[Run]:
    """The runs of the named methods in the named studies. To name none of a kind is to name all."""
    methods, studies = METHODS.keys() & names or METHODS, STUDIES.keys() & names or STUDIES
    return [run for run in runs if run.method in methods and run.study in studies]


@dataclass(frozen=True)
class Results:
    by_seed: dict[tuple[str, str], list[dict[str, Any]]]
    """By study and method, for those that have a result for every seed."""

    @classmethod
    def of(cls, runs: list[Run]) -> "Results":
        found = defaultdict(list)
        for run in runs:
            if result := run.cached():
                found[run.study, run.method].append(result)
        return cls({key: got for key, got in found.items() if len(got) == STUDIES[key[0]].n_seeds})

    def values(self, study: str, method: str, score: str) -> Floats:
        return np.array([result[score] for result in self.by_seed[study, method]])

    def mean(self, study: str, method: str, score: str) -> float:
        return float(self.values(study, method, score).mean())

"""Running what the cache lacks, and gathering what it holds into cells."""

import sys
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, Self

import numpy as np

from benchmarks import cache, command
from benchmarks.calibration import measure
from benchmarks.calibration.case import Case
from benchmarks.calibration.sources import SOURCES
from benchmarks.calibration.studies import CONDITIONS, METHODS
from benchmarks.tables import MissingTableError

SEED = 0
LEAST_COVERAGE = 0.8


@dataclass(frozen=True)
class Run(command.Run):
    condition: str
    table: str
    method: str
    case: Case = field(compare=False)

    def __str__(self) -> str:
        return f"{self.condition}, {self.path.stem}"

    def execute(self) -> None:
        result = measure.measure(resolve_name(METHODS[self.method])(SEED), self.case)
        cache.write(self.path, self.fingerprint, result)
        figures = "score {score:.2f}, {seconds:.1f} s".format(**result)
        print(f"{self}: covers {np.min(result['coverage']):.1%}, {figures}", file=sys.stderr)


def plan(folder: Path) -> tuple[list[Run], dict[str, str]]:
    """Every run, in the order of the methods, and why each skipped table was skipped."""
    sources, skipped = {}, {}
    for table, read in SOURCES.items():
        try:
            sources[table] = read()
        except MissingTableError as error:
            skipped[table] = str(error)
    cases = {
        (name, table, number): draw(sources[table], np.random.default_rng(SEED))
        for name, condition in CONDITIONS.items()
        for table, draws in condition.draws.items()
        if table in sources
        for number, draw in enumerate(draws)
    }
    identities = {key: case.identity() for key, case in cases.items()}
    runs = []
    for method, entry in METHODS.items():
        code = cache.code_digest([entry.partition(":")[0], measure.__name__])
        for (name, table, number), case in cases.items():
            path = folder / name / f"{table}-{method}-{number}.json"
            fingerprint = cache.fingerprint(code, identities[name, table, number])
            runs.append(Run(path, fingerprint, name, table, method, case))
    return runs, skipped


def select(runs: list[Run], names: list[str]) -> list[Run]:
    """The runs of the named methods, conditions and tables. None of a kind means all of it."""
    methods, conditions, tables = (
        set(kind) & set(names) or set(kind) for kind in (METHODS, CONDITIONS, SOURCES)
    )
    return [
        run
        for run in runs
        if run.method in methods and run.condition in conditions and run.table in tables
    ]


@dataclass(frozen=True)
class Cell:
    """One method on one table under one condition, averaged over the draws."""

    coverage: float
    worst: float
    """The coverage of the worst response, in the worst stratum."""
    worst_draw: float
    inner_coverage: float
    """That of the 50% intervals. The other figures are those of the 90% ones."""
    width: float
    score: float
    seconds: float
    warnings: list[str]

    @classmethod
    def of(cls, results: list[dict[str, Any]]) -> Self:
        coverage = np.array([result["coverage"] for result in results])  # draws, strata, responses
        warnings = [result["warnings"] for result in results]
        return cls(
            coverage=float(coverage.mean()),
            worst=float(coverage.mean(axis=0).min()),
            worst_draw=float(coverage.min()),
            inner_coverage=float(np.mean([result["inner_coverage"] for result in results])),
            width=float(np.mean([result["width"] for result in results])),
            score=float(np.mean([result["score"] for result in results])),
            seconds=sum(result["seconds"] for result in results),
            warnings=list(dict.fromkeys(text for texts in warnings for text in texts)),
        )

    @property
    def falls_short(self) -> bool:
        return self.worst < LEAST_COVERAGE


Cells = dict[tuple[str, str, str], Cell]
"""By method, condition and table."""


def gather(runs: list[Run]) -> Cells:
    """The cells that have a result for every draw."""
    found: dict[tuple[str, str, str], list[Any]] = defaultdict(list)
    for run in runs:
        found[run.method, run.condition, run.table].append(run.cached())
    return {key: Cell.of(results) for key, results in found.items() if all(results)}

"""Running what the cache lacks, and gathering what it holds."""

import sys
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from benchmarks import cache, command
from benchmarks.responses import measure
from benchmarks.responses.case import Case
from benchmarks.responses.studies import METHODS, STUDIES
from benchmarks.tables import MissingTableError

SEED = 0

Results = dict[tuple[str, str], list[dict[str, Any]]]
"""By table and method, one result for each fold or seed."""


@dataclass(frozen=True)
class Run(command.Run):
    table: str
    method: str
    case: Case = field(compare=False)

    def __str__(self) -> str:
        return self.path.stem

    def execute(self) -> None:
        result = measure.measure(resolve_name(METHODS[self.method]), self.case, SEED)
        cache.write(self.path, self.fingerprint, result)
        print(f"{self}: {result['seconds']:.1f} s", file=sys.stderr)


def plan(folder: Path) -> tuple[list[Run], dict[str, str]]:
    """Every run, and why each skipped table was skipped."""
    code = {
        method: cache.code_digest([entry.partition(":")[0], measure.__name__])
        for method, entry in METHODS.items()
    }
    runs, skipped = [], {}
    for table, study in STUDIES.items():
        try:
            cases = study.cases()
        except MissingTableError as error:
            skipped[table] = str(error)
            continue
        for method in study.methods:
            for number, case in enumerate(cases):
                path = folder / f"{table}-{method}-{number}.json"
                fingerprint = cache.fingerprint(code[method], case.identity())
                runs.append(Run(path, fingerprint, table, method, case))
    return runs, skipped


def select(runs: list[Run], names: list[str]) -> list[Run]:
    """The runs of the named methods and tables. None of a kind means all of it."""
    methods, tables = (set(kind) & set(names) or set(kind) for kind in (METHODS, STUDIES))
    return [run for run in runs if run.method in methods and run.table in tables]


def gather(runs: list[Run]) -> Results:
    """The methods that have a result for every fold or seed of a table."""
    found: dict[tuple[str, str], list[Any]] = defaultdict(list)
    for run in runs:
        found[run.table, run.method].append(run.cached())
    return {key: results for key, results in found.items() if all(results)}

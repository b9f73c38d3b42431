"""The command line of a benchmark that resumes from its cache."""

import argparse
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from joblib import Parallel, delayed

from benchmarks import cache
from benchmarks.accuracy.split import Split
from benchmarks.tables import ROOT, MissingTableError

Measure = Callable[[Split], dict[str, Any]]


@dataclass(frozen=True)
class Run(ABC):
    """One fit, and the file that keeps its result."""

    path: Path
    fingerprint: str

    def cached(self) -> dict[str, Any] | None:
        return cache.read(self.path, self.fingerprint)

    @abstractmethod
    def execute(self) -> None: ...


@dataclass(frozen=True)
class Call(Run):
    """A run whose result is what `work` returns."""

    work: Callable[[], dict[str, Any]]

    def __str__(self) -> str:
        return self.path.stem

    def execute(self) -> None:
        cache.write(self.path, self.fingerprint, self.work())
        print(f"{self}: done", file=sys.stderr)


def parse(
    arguments: list[str] | None, name: str, description: str | None, **kinds: Collection[str]
) -> argparse.Namespace:
    """Read the options. `kinds` are the names that `--only` takes, such as the methods."""
    parser = argparse.ArgumentParser(prog=f"python -m benchmarks.{name}", description=description)
    listed = " or ".join(f"{kind} ({', '.join(names)})" for kind, names in kinds.items())
    parser.add_argument(
        "--only",
        nargs="+",
        default=[],
        choices=[name for names in kinds.values() for name in names],
        metavar="NAME",
        help=f"run only these {listed}",
    )
    parser.add_argument("--jobs", type=int, default=1, help="fits at a time (default: 1)")
    parser.add_argument(
        "--results",
        type=Path,
        default=ROOT / "results" / "benchmark",
        metavar="FOLDER",
        help=f"for the results and {name}.md (default: results/benchmark)",
    )
    options = parser.parse_args(arguments)
    if options.jobs < 1:
        parser.error("--jobs must be at least 1")
    return options


def calls(
    studies: Mapping[str, tuple[Measure, Sequence[Callable[[], Split]]]], folder: Path
) -> tuple[dict[str, list[Call]], dict[str, str]]:
    """A run for each split of each study, and why each skipped study was skipped."""
    runs, skipped = {}, {}
    for name, (measure, makers) in studies.items():
        try:
            splits = [make() for make in makers]
        except MissingTableError as error:
            skipped[name] = str(error)
            continue
        code = cache.code_digest([measure.__module__])
        runs[name] = [
            Call(
                folder / f"{name}-{number}.json",
                cache.fingerprint(code, split.identity()),
                partial(measure, split),
            )
            for number, split in enumerate(splits)
        ]
    return runs, skipped


def named(runs: Mapping[str, Sequence[Run]], names: list[str]) -> list[Run]:
    """The runs of the named studies. To name none is to name all."""
    return [run for name in runs if name in names or not names for run in runs[name]]


def complete(runs: Mapping[str, Sequence[Run]]) -> dict[str, list[dict[str, Any]]]:
    """The results of the studies that have them all."""
    found = {name: list(filter(None, (run.cached() for run in runs[name]))) for name in runs}
    return {name: results for name, results in found.items() if len(results) == len(runs[name])}


def execute(runs: Iterable[Run], jobs: int) -> list[str]:
    """Run what the cache lacks, and say why each failure failed. The other runs go on."""
    wanted = [run for run in runs if run.cached() is None]
    outcomes = Parallel(jobs, batch_size=1)(delayed(_attempt)(run) for run in wanted)
    return list(filter(None, outcomes))


def _attempt(run: Run) -> str | None:
    try:
        run.execute()
    except Exception as error:
        remedy = " `make benchmark` installs the peers." if isinstance(error, ImportError) else ""
        return f"{run} failed: {error!r}.{remedy}"
    return None


def finish(report: str, path: Path, failures: list[str]) -> int:
    """Save and show the report, and give the exit status."""
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(report, encoding="utf-8")
    print(report)
    for failure in failures:
        print(failure, file=sys.stderr)
    return int(bool(failures))

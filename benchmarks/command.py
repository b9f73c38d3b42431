"""The command line of a benchmark that resumes from its cache."""

import argparse
import sys
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from joblib import Parallel, delayed

from benchmarks import cache
from benchmarks.tables import ROOT


@dataclass(frozen=True)
class Run(ABC):
    """One fit, and the file that keeps its result."""

    path: Path
    fingerprint: str

    def cached(self) -> dict[str, Any] | None:
        return cache.read(self.path, self.fingerprint)

    @abstractmethod
    def execute(self) -> None: ...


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

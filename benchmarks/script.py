"""What the benchmarks that are scripts share: their loop, their tables and their clock."""

import argparse
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache
from time import process_time
from timeit import timeit
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.sources import ROOT
from densreg.pipeline.reporting.report import with_parts

RESULTS = ROOT / "results" / "benchmark"


def chosen(description: str | None, names: Iterable[str]) -> list[str]:
    """The names that follow `--only` on the command line, or else all."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--only", nargs="+", choices=(names := list(names)), default=names)
    return parser.parse_args().only


def measure_all(measure: Callable[[Any], Any], cases: Mapping[str, list[Any]]) -> dict[str, Any]:
    """Measure each table's cases, such as its folds, on one thread."""
    results = {}
    for name, own in cases.items():
        print(f"Measuring {name}.", flush=True)
        with threadpool_limits(1):
            results[name] = [measure(case) for case in own]
    return results


def markdown(title: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---", *["--:"] * (len(header) - 1)], *rows]
    return f"## {title}\n\n" + "".join(f"| {' | '.join(line)} |\n" for line in lines)


def publish(name: str, title: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    print(text := markdown(title, header, rows).removeprefix("## "))
    RESULTS.mkdir(parents=True, exist_ok=True)
    (RESULTS / f"{name}.md").write_text(text, encoding="utf-8")


def best_times(*works: Callable[[], object], repeats: int = 3) -> list[float]:
    """The least CPU seconds of each. They take turns, so that a slow spell affects them alike."""
    times = [[timeit(work, timer=process_time, number=1) for work in works] for _ in range(repeats)]
    return np.min(times, axis=0).tolist()


@cache
def dgemm_rate() -> float:
    """Floating-point operations a second, in a large matrix product."""
    A = np.random.default_rng(0).normal(size=(1500, 1500))
    return 2 * len(A) ** 3 / best_times(lambda: A @ A, repeats=5)[0]


if __name__ == "__main__":  # A config has a folder too, and writes its parts of the manual itself.
    files = (path for path in RESULTS.glob("*.md") if not path.with_suffix("").is_dir())
    parts = {path.stem: path.read_text("utf-8") for path in files}
    for page in ROOT.glob("docs/*.md"):
        page.write_text(with_parts(page.read_text("utf-8"), parts.get), "utf-8")

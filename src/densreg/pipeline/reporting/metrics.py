"""Gather every run's scores into one file."""

from pathlib import Path

from densreg.pipeline.reporting.results import read_json, run_name
from densreg.pipeline.reporting.scores import read_scores, require_complete, write_scores


def gather_scores(*, scores: list[Path], details: list[Path], metrics: Path) -> None:
    gathered = read_scores(scores)
    require_complete(gathered, {run_name(run): run["responses"] for run in map(read_json, details)})
    write_scores(gathered, metrics)

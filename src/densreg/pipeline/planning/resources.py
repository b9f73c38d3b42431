"""The memory and time that a job asks a scheduler for. docs/cluster.md has the measurements.

Sizes come from the config and the user's table, never from a job's inputs: those do not exist yet
in a dry run.
"""

import os
from collections.abc import Callable
from math import ceil
from pathlib import Path
from typing import Any, NamedTuple

from densreg.pipeline.planning.config import Config
from densreg.pipeline.planning.plan import Study

# Headroom over a measurement, for slower nodes, and for the Snakemake processes around a job.
MEMORY_FACTOR, SPARE_MB = 1.5, 400
TIME_FACTOR, SPARE_MINUTES = 4, 3

_SARCOS_TEST_ROWS = 4449
_SARCOS_ROWS = 44484 + _SARCOS_TEST_ROWS
_SHAPES = {  # rows, columns, responses
    "energy": (768, 10, 2),
    "sarcos": (_SARCOS_TEST_ROWS, 28, 7),
    "sarcos_full": (_SARCOS_ROWS, 28, 7),
}


class Cost(NamedTuple):
    """A job's peak memory and its time on one core, without headroom."""

    mb: float
    seconds: float


class Size(NamedTuple):
    rows: int
    """The training and test rows."""
    test_rows: int
    columns: int
    responses: int


def needs(cost: Cost | Callable[[Any], Cost]) -> dict[str, Any]:
    """A rule's `resources`, given its cost or a function from wildcards to it.

    Each retry doubles both requests.
    """

    def resolved(wildcards: Any) -> Cost:
        return cost(wildcards) if callable(cost) else cost

    def mem_mb(wildcards: Any, attempt: int) -> int:
        return ceil(SPARE_MB + MEMORY_FACTOR * resolved(wildcards).mb) * 2 ** (attempt - 1)

    def runtime(wildcards: Any, attempt: int) -> int:
        minutes = resolved(wildcards).seconds / 60
        return ceil(SPARE_MINUTES + TIME_FACTOR * minutes) * 2 ** (attempt - 1)

    return {"mem_mb": mem_mb, "runtime": runtime}


def allotted_cores() -> int | None:
    """What Slurm gave this job. Its plugin would size the job by the cores that it can see."""
    cores = os.environ.get("SLURM_CPUS_PER_TASK")
    return int(cores) if cores else None


def scaled(cost: Cost, ratio: float) -> Cost:
    """The cost of `ratio` times the measured work. Less work is not counted on to cost less."""
    return Cost(cost.mb * max(ratio, 1), cost.seconds * max(ratio, 1))


def study_cost(study: Study, *, mb: float, seconds: float) -> Cost:
    """For a job that was measured at the full SARCOS sizes, and is linear in the table."""
    size = _size(study)
    ratio = size.rows / _SARCOS_ROWS * max(size.columns / 28, 1)
    return scaled(Cost(mb, seconds), ratio)


def fit_cost(study: Study, method: str, changes: Config | None = None) -> Cost:
    """For one of the paper's four methods. `changes` overrides the dataset's `model`."""
    size = _size(study)
    model: Config = {**study.model, **(changes or {})}
    width, components = model["n_basis"] + 1, model["n_components"]
    mb = 300 + 24e-6 * (size.rows * size.columns + 2 * components * width**2)
    # A pass updates each component's Gram matrix with each row, and then factorises it.
    if method == "vsugs":
        warm_up = min(model["warm_up"], size.rows)
        work = (size.rows + model["max_iter"] * (warm_up + width) / 4) * components * width**2
        return Cost(mb + 24e-6 * warm_up * width, 10 + 4e-10 * work)
    mb += 24e-6 * size.rows * width  # the batch methods hold the whole design matrix
    if method != "gibbs":
        return Cost(
            mb, 10 + 1e-10 * model["max_iter"] * (size.rows + width) * components * width**2
        )
    # A sweep gives each row to one component only. The kept draws are copied as they are saved.
    sampling = 6e-11 * model["n_sweeps"] * (size.rows + components * width / 3) * width**2
    return Cost(mb + 24e-6 * _kept(model, size) * width, 10 + sampling)


def pool_cost(study: Study, name: str) -> Cost:
    """For pooling the chains of the Gibbs run in the folder `name`, and scoring their draws."""
    size, model = _size(study), study.recipes["pool_chains", name].sizes
    kept = model["n_chains"] * _kept(model, size)
    return Cost(400 + 24e-6 * kept * (model["n_basis"] + 1), 10 + 1e-6 * kept * size.test_rows)


def _kept(model: Config, size: Size) -> float:
    """The vectors of coefficients that one chain keeps."""
    draws = (model["n_sweeps"] - model["burn_in"]) / model["thin"]
    return draws * model["n_components"] * size.responses


def _size(study: Study) -> Size:
    entry = study.entry
    test_rows = entry.get("n_test", _SARCOS_TEST_ROWS)  # as in sarcos_full
    if study.simulated:
        rows, responses = entry["n_train"] + test_rows, entry["n_responses"]
        columns = entry["n_inputs"] + responses
    elif study.source in _SHAPES:
        rows, columns, responses = _SHAPES[study.source]
    else:
        rows, columns = _table_shape(Path(entry["path"]))
        responses = len(entry["targets"])
    if study.folds:
        test_rows = ceil(rows / study.folds)
    elif "test_path" in entry:
        test_rows = entry.get("n_test") or _table_shape(Path(entry["test_path"]))[0]
        rows += test_rows
    return Size(min(rows, entry.get("n_train", rows) + test_rows), test_rows, columns, responses)


def _table_shape(path: Path) -> tuple[int, int]:
    """A guess at the rows and columns from the file's size and first lines, at 6 bytes a cell."""
    with path.open("rb") as file:
        head = file.read(2**16)
    lines = 0 if b"\0" in head else len(head.splitlines())
    row_bytes = len(head) / lines if lines else 60  # a packed format: suppose ten columns
    return ceil(path.stat().st_size / row_bytes), ceil(row_bytes / 6)

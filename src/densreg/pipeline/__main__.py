"""Run one job of the workflow: `python -m densreg.pipeline STEP --inputs NAME=PATH ...`.

A step is a module of this package with a function `run`. Its keyword arguments are the job's
named inputs, named outputs and settings. An argument annotated `list[Path]` or
`dict[str, Path]` collects several files, the latter from `NAME.KEY=PATH`. Outputs are written
under temporary names and renamed once the step has returned. `@FILE` stands for the arguments
in that file, one on each line.
"""

import argparse
import gc
import json
import os
import resource
import sys
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from importlib import import_module
from pathlib import Path
from time import perf_counter
from typing import Any, get_type_hints

from threadpoolctl import threadpool_info, threadpool_limits

from densreg.io.atomic import replacing
from densreg.pipeline.checksums import mismatch

THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def _import_step(step: str) -> Callable[..., None]:
    """Import a step's `run`, and spare the garbage collector from ever searching its modules."""
    gc.disable()
    module = import_module(f"densreg.pipeline.{step}")
    gc.freeze()
    gc.enable()
    return module.run


def _arguments(run: Callable[..., None], files: Iterable[tuple[str, Path]]) -> dict[str, Any]:
    hints = get_type_hints(run)
    arguments: dict[str, Any] = {name: [] for name in hints if hints[name] == list[Path]}
    arguments |= {name: {} for name in hints if hints[name] == dict[str, Path]}
    for label, path in files:
        name, _, key = label.partition(".")
        if hints[name] == list[Path]:
            arguments[name].append(path)
        elif hints[name] == dict[str, Path]:
            arguments[name][key] = path
        else:
            arguments[name] = path
    return arguments


def _named_path(text: str) -> tuple[str, Path]:
    name, _, path = text.partition("=")
    return name, Path(path)


def _check_unchanged(checksums: Iterable[tuple[str, Path]]) -> None:
    """Snakemake would record this job as made from the tables that the run started with."""
    for sha256, path in checksums:
        if mismatch(path, sha256):
            sys.exit(f"Error: {path} was edited after this run started. Start the run again.")


def _usage(seconds: float) -> str:
    """The last line of a job's log, from which its rule's resources are set."""
    unit = 1 if sys.platform == "darwin" else 1024
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6
    pools = [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]
    return f"{seconds:.1f} s, peak memory {megabytes:.0f} MB, BLAS pool {max(pools, default=0)}"


def main() -> None:
    start = perf_counter()
    parser = argparse.ArgumentParser(description=__doc__, fromfile_prefix_chars="@")
    parser.add_argument("step")
    parser.add_argument("--inputs", nargs="*", type=_named_path, default=[])
    parser.add_argument("--outputs", nargs="*", type=_named_path, default=[])
    parser.add_argument("--checksums", nargs="*", type=_named_path, default=[], help="SHA256=PATH")
    parser.add_argument("--settings", type=json.loads, default={})
    parser.add_argument("--threads", type=int, default=1)
    job = parser.parse_args()

    # The numerical libraries size their pools when they load, so this comes before the import.
    os.environ.update(dict.fromkeys(THREAD_VARIABLES, str(job.threads)))
    print(f"{job.step}: {job.threads} thread(s)", flush=True)
    run = _import_step(job.step)
    threadpool_limits(job.threads)  # OpenBLAS caps the variable at the cores that it detects
    with ExitStack() as stack:
        outputs = [(name, stack.enter_context(replacing(path))) for name, path in job.outputs]
        run(**_arguments(run, job.inputs + outputs), **job.settings)
        _check_unchanged(job.checksums)
    print(f"{job.step}: {_usage(perf_counter() - start)}")


if __name__ == "__main__":
    main()

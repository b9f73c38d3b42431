"""Run one job of the workflow: `python -m densreg.pipeline STEP THREADS`.

A step is a function of this package, named as `module:function`, or as `module` if it is that
module's `run`. Its keyword arguments are the job's inputs, outputs and settings. They come as two
lines of JSON on the standard input: the files, and then the settings. Outputs are written under
temporary names and renamed once the step has returned. The job then leaves a record of what it
ran with, which `steps.provenance` gathers.
"""

import gc
import hashlib
import json
import os
import platform
import resource
import sys
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from email.parser import HeaderParser
from importlib import import_module, metadata
from pathlib import Path
from time import perf_counter, process_time
from typing import Any

from threadpoolctl import threadpool_info, threadpool_limits

from densreg import __version__
from densreg.io.files import replacing
from densreg.pipeline.hashing import file_sha256, mismatch

THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def _import_step(step: str) -> Callable[..., None]:
    """Import a step, and spare the garbage collector from ever searching its modules."""
    name, _, function = step.partition(":")
    gc.disable()
    module = import_module(f"densreg.pipeline.{name}")
    gc.freeze()
    gc.enable()
    return getattr(module, function or "run")


def _paths(files: dict[str, Any], opened: Callable[[Path], Path] = Path) -> dict[str, Any]:
    """A name stands for one file, or for a list of them."""
    return {
        name: opened(Path(own)) if isinstance(own, str) else [opened(Path(each)) for each in own]
        for name, own in files.items()
    }


def _check_unchanged(checksums: dict[str, str]) -> None:
    """Snakemake would record this job as made from the files that the run started with."""
    for path, sha256 in checksums.items():
        if mismatch(Path(path), sha256):
            sys.exit(f"Error: {path} was edited after this run started. Start the run again.")


def _checksums(files: Iterable[str | list[str]]) -> dict[str, str]:
    paths = [path for own in files for path in ([own] if isinstance(own, str) else own)]
    return {path: file_sha256(Path(path)) for path in paths}


def _installed() -> list[tuple[set[str], str]]:
    """Each distribution's top-level modules, and the text of its metadata.

    Parsing all of that, as `packages_distributions` does, takes longer than many a job.
    """
    found = []
    for each in metadata.distributions():
        paths = (each.read_text("top_level.txt") or each.read_text("RECORD") or "").splitlines()
        modules = {path.partition("/")[0].partition(".")[0] for path in paths}
        found.append((modules, each.read_text("METADATA") or each.read_text("PKG-INFO") or ""))
    return found


def _loaded(installed: list[tuple[set[str], str]]) -> dict[str, str]:
    imported = sys.modules.keys() - {"densreg"}
    versions: dict[str, str] = {}
    for modules, text in installed:
        if modules & imported and (headers := HeaderParser().parsestr(text))["Name"]:
            versions.setdefault(headers["Name"], headers["Version"])  # the first on the path counts
    own = {"python": platform.python_version(), "densreg": __version__}
    return own | dict(sorted(versions.items()))


def _sources(files: dict[str, Any]) -> dict[str, Any]:
    return {
        "code": _checksums(files["record"]["code"]),
        "inputs": _checksums(files["inputs"].values()),
    }


def _record(files: dict[str, Any], step: str, versions: dict[str, str], **facts: Any) -> None:
    """Write what a finished job ran with, in the place of its last record."""
    origin, folder = files["record"]["origin"], Path(files["record"]["folder"])
    outputs = _checksums(files["outputs"].values())
    versions = versions | origin["versions"]
    record = {"step": step, **origin, "versions": versions, **facts, "outputs": outputs}
    name = hashlib.sha256(min(outputs).encode()).hexdigest()[:16]
    folder.mkdir(parents=True, exist_ok=True)
    with replacing(folder / f"{name}.json") as path:
        path.write_text(json.dumps(record, indent=2), encoding="utf-8")


def _usage(seconds: float) -> str:
    """The last line of a job's log, from which its rule's resources are set."""
    unit = 1 if sys.platform == "darwin" else 1024
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6
    pools = [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]
    times = f"{process_time():.1f} s of CPU, {seconds:.1f} s"
    return f"{times}, peak memory {megabytes:.0f} MB, BLAS pool {max(pools, default=0)}"


def main(step: str, threads: str) -> None:
    start = perf_counter()
    files, settings = map(json.loads, sys.stdin)

    # The numerical libraries size their pools when they load, so this comes before the import.
    os.environ.update(dict.fromkeys(THREAD_VARIABLES, threads))
    print(f"{step}: {threads} thread(s)", flush=True)
    installed, sources = _installed(), _sources(files)  # an upgrade or an edit may come meanwhile
    run = _import_step(step)
    threadpool_limits(int(threads))  # OpenBLAS caps the variable at the cores that it detects
    with ExitStack() as stack:
        # These files exist before the step writes them, so even a saved model follows the umask.
        outputs = _paths(files["outputs"], lambda path: stack.enter_context(replacing(path)))
        run(**_paths(files["inputs"]), **outputs, **settings)
        _check_unchanged(files["checksums"])
    _record(files, step, _loaded(installed), **sources)
    print(f"{step}: {_usage(perf_counter() - start)}")


def finish_command() -> None:
    """Check and record the job of a method's `command`, which has just run outside Python."""
    files = json.load(sys.stdin)
    _check_unchanged(files["checksums"])
    under_conda = files["record"]["conda"]
    listings = Path(os.environ["CONDA_PREFIX"]).glob("conda-meta/*.json") if under_conda else ()
    packages = [json.loads(path.read_bytes()) for path in sorted(listings)]
    environment = {package["name"]: package["version"] for package in packages}
    asked_for = [package["name"] for package in packages if package.get("requested_spec")]
    versions = {name: environment[name] for name in asked_for}
    _record(files, "command", versions, environment=environment, **_sources(files))


if __name__ == "__main__":
    if sys.argv[1:] == ["--finish-command"]:
        finish_command()
    else:
        main(*sys.argv[1:])

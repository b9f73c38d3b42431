"""Record what the results came from: code, packages, hardware, data, splits and settings."""

import json
import os
import platform
import subprocess
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_info

from densreg import __version__
from densreg.pipeline.hashing import file_sha256
from densreg.pipeline.split_file import Split

PACKAGES = (
    "numpy",
    "scipy",
    "numba",
    "pandas",
    "scikit-learn",
    "lightgbm",
    "arviz-stats",
    "matplotlib",
    "snakemake",
)


def run(
    *,
    data: list[Path],
    splits: list[Path],
    results: list[Path],
    record: Path,
    config: dict[str, Any],
) -> None:
    provenance = {
        "commit": commit(Path(__file__)),
        "versions": _versions(config),
        "hardware": _hardware(),
        "data": {str(path): file_sha256(path) for path in data},
        "splits": [_describe(path) for path in splits],
        "results": {str(path): file_sha256(path) for path in results},
        "config": config,
    }
    record.write_text(json.dumps(provenance, indent=2, ensure_ascii=False), encoding="utf-8")


def commit(source: Path) -> str | None:
    """The commit of the repository that tracks `source`, with "-dirty" if it has edits."""

    def git(*arguments: str) -> str:
        command = ["git", "--no-optional-locks", "-C", str(source.parent), *arguments]
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip()

    try:
        git("ls-files", "--error-unmatch", source.name)  # not just a repository around a venv
        edited = git("status", "--porcelain", "--untracked-files=no")
        return git("rev-parse", "HEAD") + ("-dirty" if edited else "")
    except (OSError, subprocess.CalledProcessError):
        return None


def _versions(config: dict[str, Any]) -> dict[str, str]:
    packages = list(PACKAGES)
    addresses = [entry["estimator"] for entry in config["methods"].values() if "estimator" in entry]
    addresses += [entry["simulate"] for entry in config["priors"].values()]
    if addresses:
        providers = metadata.packages_distributions()
        for address in addresses:
            packages += providers.get(address.replace(":", ".").split(".")[0], [])
    versions = {"python": platform.python_version(), "densreg": __version__}
    for package in packages:
        with suppress(metadata.PackageNotFoundError):  # a conda job has no Snakemake
            versions[package] = metadata.version(package)
    return versions


def _hardware() -> dict[str, Any]:
    """Describe this job's machine. On a cluster, the fits may have run on others."""
    processor = platform.processor() or platform.machine()
    with suppress(OSError, StopIteration), Path("/proc/cpuinfo").open() as lines:
        processor = next(line for line in lines if "model name" in line).partition(":")[2].strip()
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    blas = [pool for pool in threadpool_info() if pool["user_api"] == "blas"]
    return {
        "processor": processor,
        "cores": os.cpu_count(),
        "memory": f"{memory / 2**30:.1f} GiB",
        "system": platform.platform(),
        "blas": ", ".join(f"{pool['internal_api']} {pool['version']}" for pool in blas),
    }


def _describe(path: Path) -> dict[str, Any]:
    """The file itself lists the rows."""
    split = Split.load(path)
    return {
        "dataset": split.dataset,
        "seed": split.seed,
        "fold": split.fold or None,
        "simulated": bool(split.truth),
        "n_train": len(split.train_rows),
        "n_test": len(split.test_rows),
        "notes": split.notes,
        "file": str(path),
        "sha256": file_sha256(path),
    }

"""Record what the results came from: code, packages, hardware, data, splits and settings.

Commits, versions and code come from the records of the jobs that made the results, and never from
what is installed now.
"""

import json
import os
import platform
from collections import defaultdict
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_info

from densreg.pipeline.hashing import file_sha256
from densreg.pipeline.split_file import Split

Checksums = dict[str, str]
Record = dict[str, Any]


def run(
    *,
    data: list[Path],
    splits: list[Path],
    results: list[Path],
    record: Path,
    config: dict[str, Any],
    records: str,
) -> None:
    of_data, of_splits, of_results = (
        {str(path): file_sha256(path) for path in paths} for paths in (data, splits, results)
    )
    jobs, unrecorded = _trace(of_splits | of_results, Path(records))
    commits = _side_by_side({key: job[key] for key in ("commit", "own_commit")} for job in jobs)
    provenance = {
        "commit": commits.get("commit"),
        "own_commit": commits.get("own_commit"),
        "versions": _side_by_side(job["versions"] for job in jobs),
        "code": _side_by_side(job["code"] for job in jobs),
        "hardware": _hardware(),
        "data": of_data,
        "splits": [_describe(file, sha256) for file, sha256 in of_splits.items()],
        "results": of_results,
        "jobs": _grouped(jobs),
        "unrecorded": sorted(unrecorded - of_data.keys()),
        "config": config,
    }
    record.write_text(json.dumps(provenance, indent=2, ensure_ascii=False), encoding="utf-8")


def _trace(files: Checksums, records: Path) -> tuple[list[Record], set[str]]:
    """The records of the jobs behind these files, and the files that no record accounts for.

    A record counts only for the very bytes that its job wrote.
    """
    makers: dict[tuple[str, str], Record] = {}
    for path in sorted(records.glob("[!.]*.json"), key=lambda path: path.stat().st_mtime_ns):
        record = json.loads(path.read_text(encoding="utf-8"))
        makers |= dict.fromkeys(record["outputs"].items(), record)
    jobs: dict[str, Record] = {}
    unrecorded = set()
    wanted = list(files.items())
    while wanted:
        file = wanted.pop()
        if file not in makers:
            unrecorded.add(file[0])
        elif (name := json.dumps(makers[file]["outputs"])) not in jobs:
            jobs[name] = makers[file]
            wanted += makers[file]["inputs"].items()
    return [jobs[name] for name in sorted(jobs)], unrecorded


def _side_by_side(facts: Iterable[Mapping[str, str | None]]) -> dict[str, str]:
    """Each name's value, or all of its values where jobs differ."""
    values = defaultdict(set)
    for each in facts:
        for name, value in each.items():
            if value:
                values[name].add(value)
    return {name: ", ".join(sorted(found)) for name, found in values.items()}


def _grouped(jobs: list[Record]) -> list[Record]:
    """Join the jobs that ran one step with the same code and versions."""
    groups: dict[str, Record] = {}
    for job in jobs:
        shared = {key: value for key, value in job.items() if key not in ("inputs", "outputs")}
        group = groups.setdefault(json.dumps(shared), shared | {"outputs": []})
        group["outputs"] += job["outputs"]
    return list(groups.values())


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


def _describe(file: str, sha256: str) -> dict[str, Any]:
    """The file itself lists the rows."""
    split = Split.load(Path(file))
    return {
        "dataset": split.dataset,
        "seed": split.seed,
        "fold": split.fold or None,
        "simulated": split.simulated,
        "n_train": len(split.train_rows),
        "n_test": len(split.test_rows),
        "notes": split.notes,
        "file": file,
        "sha256": sha256,
    }

"""Read a real dataset, draw its training and test rows, and standardise them."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from densreg._typing import Floats, Ints
from densreg.io.tables import ReadOptions
from densreg.pipeline.checksums import mismatch
from densreg.pipeline.split_file import Split
from densreg.pipeline.streams import job_seed

SARCOS_INPUTS = 21
SARCOS_TORQUES = 7


def run(
    *,
    files: list[Path],
    split: Path,
    dataset: str,
    seed: int,
    source: str,
    checksums: list[str],
    targets: list[str] | None = None,
    ignore: list[str] | None = None,
    categorical: list[str] | None = None,
    reading: dict[str, Any] | None = None,
    n_train: int | None = None,
    n_test: int | None = None,
    remove_leak: bool = False,
) -> None:
    if source != "table":  # a user's table has a checksum only so that a change reruns this job
        _verify(files, checksums)
    rng = np.random.default_rng(job_seed(seed, "split", dataset))
    test_key, train_key = f"datasets.{dataset}.n_test", f"datasets.{dataset}.n_train"
    table = None
    if source in ("sarcos", "sarcos_full"):
        matrices = [_read_sarcos(path) for path in files]
        X, Y = np.hsplit(np.vstack(matrices), [SARCOS_INPUTS])
        pool = np.arange(len(Y))
    else:
        from densreg.pipeline.user_table import UserTable  # pandas is slow to import

        options = _read_options(reading or {}) if source == "table" else ReadOptions(sheet="1")
        names = targets or ["Y1", "Y2"], ignore or [], categorical or []
        table = UserTable.read(files[0], *names, options)
        Y, pool = table.responses.to_numpy(), table.usable_rows

    notes = []
    if source == "sarcos_full":
        train_pool, test_pool = np.split(pool, [len(matrices[0])])
        if remove_leak:
            leaked = _repeats(X[train_pool], X[test_pool])
            train_pool = train_pool[~leaked]
            notes.append(f"Removed {leaked.sum():,} training rows that are test rows.")
        test_rows = np.sort(_draw(test_pool, n_test, rng, test_key))
    else:
        test_rows = _draw(pool, n_test, rng, test_key, spare=2)
        train_pool = np.setdiff1d(pool, test_rows)
    train_rows = _draw(train_pool, n_train, rng, train_key)
    if table is not None:
        X, notes = table.encode(train_rows)
    print(*notes, sep="\n")
    rows = Split.standardised(
        dataset,
        seed,
        X,
        Y,
        train_rows=train_rows,
        test_rows=test_rows,
        responses=targets,
        table=None if table is None else table.inputs.join(table.responses),
    )
    replace(rows, notes=notes).save(split)


def _read_options(keys: dict[str, Any]) -> ReadOptions:
    """Make a dataset's keys into options. YAML reads a sheet's position, or -9999, as a number."""
    options = ReadOptions(**keys)
    sheet = options.sheet and str(options.sheet)
    return replace(options, sheet=sheet, na=tuple(map(str, options.na)))


def _verify(files: list[Path], checksums: list[str]) -> None:
    """Check the checksums, as no download has checked a file that was put in place by hand."""
    for path, sha256 in zip(files, checksums, strict=True):
        if problem := mismatch(path, sha256):
            raise ValueError(
                f"{path} is not the expected file: {problem}. Delete it to get it again, "
                f"or accept it by setting its sha256 under `downloads` in the config."
            )


def _draw(pool: Ints, size: int | None, rng: np.random.Generator, key: str, spare: int = 0) -> Ints:
    """`size` of the rows, or all of them, in random order; `spare` rows must be left over."""
    if size is not None and size > len(pool) - spare:
        raise ValueError(
            f"{key} is {size:,}, but the data has rows for at most {max(len(pool) - spare, 0):,}."
        )
    return rng.permutation(pool)[:size]


def _repeats(rows: Floats, others: Floats) -> np.ndarray:
    """Which rows are, to rounding, also among the others."""
    from scipy.spatial import KDTree

    distance, _ = KDTree(others).query(rows, p=np.inf, distance_upper_bound=1e-6)
    return np.isfinite(distance)


def _read_sarcos(path: Path) -> Floats:
    from scipy.io import loadmat

    table = loadmat(path).get(path.stem)
    if table is None or table.shape[1] != SARCOS_INPUTS + SARCOS_TORQUES:
        raise ValueError(
            f"{path} must hold a matrix called {path.stem}, with {SARCOS_INPUTS} inputs and then "
            f"{SARCOS_TORQUES} torques in each row."
        )
    return table.astype(np.float64)

"""Read a real dataset, draw its training and test rows, and standardise them."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.io import loadmat

from densreg._typing import Floats, Ints
from densreg.io.tables import ReadOptions
from densreg.pipeline.hashing import job_seed, mismatch
from densreg.pipeline.split_file import Split
from densreg.pipeline.user_table import UserTable, read_options

SARCOS_INPUTS = 21
SARCOS_TORQUES = 7


def read_published(source: str, files: list[Path], checksums: list[str]) -> UserTable:
    for path, sha256 in zip(files, checksums, strict=True):
        if problem := mismatch(path, sha256):  # no download checks a file that was put in place
            raise ValueError(
                f"{path} is not the expected file: {problem}. Delete it to get it again, "
                f"or accept it by setting its sha256 under `downloads` in the config."
            )
    if source == "energy":
        return UserTable.read(files, ReadOptions(sheet="1"), targets=["Y1", "Y2"])
    matrices = [_read_sarcos(path) for path in files]
    X, Y = np.hsplit(np.vstack(matrices), [SARCOS_INPUTS])
    inputs = pd.DataFrame(X, columns=[f"x{j + 1}" for j in range(SARCOS_INPUTS)])
    torques = pd.DataFrame(Y, columns=[f"y{t + 1}" for t in range(SARCOS_TORQUES)])
    return UserTable(files[0], inputs, torques, len(matrices[0]), None, [])


def _read_sarcos(path: Path) -> Floats:
    table = loadmat(path).get(path.stem)
    if table is None or table.shape[1] != SARCOS_INPUTS + SARCOS_TORQUES:
        raise ValueError(
            f"{path} must hold a matrix called {path.stem}, with {SARCOS_INPUTS} inputs and then "
            f"{SARCOS_TORQUES} torques in each row."
        )
    return table.astype(np.float64)


MIN_TRAINING_ROWS = 2


def run(
    *,
    files: list[Path],
    split: Path,
    dataset: str,
    seed: int,
    source: str,
    checksums: list[str],
    reading: dict[str, Any] | None = None,
    n_train: int | None = None,
    n_test: int | None = None,
    remove_leak: bool = False,
    folds: int | None = None,
    fold: int = 0,
    **columns: Any,
) -> None:
    """Of two files, the second holds the test rows. `columns` are `targets`, `group` and so on."""
    if source == "table":
        table = UserTable.read(files, read_options(reading or {}), **columns)
    else:
        table = read_published(source, files, checksums)
    rng, key = np.random.default_rng(job_seed(seed, "split", dataset)), f"datasets.{dataset}"
    pool, groups, partial, notes = table.usable_rows, table.groups, table.partial_rows, []

    if len(files) > 1:
        train_pool, test_pool = pool[pool < table.n_first], pool[pool >= table.n_first]
        if remove_leak:
            leaked = _repeats(table.inputs.iloc[train_pool], table.inputs.iloc[test_pool])
            train_pool = train_pool[~leaked]
            notes.append(f"Removed {leaked.sum():,} training rows that are test rows.")
        if shared := len(np.intersect1d(groups[train_pool], groups[test_pool])):
            notes.append(f"{shared:,} groups have rows in both the training and the test file.")
        test_rows = np.sort(_draw(test_pool, n_test, rng, f"{key}.n_test"))
        partial = partial[partial < table.n_first]
    else:
        if folds:
            test_rows = _fold(pool, groups[pool], folds, fold, rng, f"{key}.folds")
        else:
            test_rows = _draw(pool, n_test, rng, f"{key}.n_test", spare=MIN_TRAINING_ROWS)
            if table.group is not None:
                test_rows = _whole_groups(pool, groups[pool], len(test_rows), rng)
        train_pool = np.setdiff1d(pool, test_rows)
        partial = partial[~np.isin(groups[partial], groups[test_rows])]
    if len(train_pool) < MIN_TRAINING_ROWS or not len(test_rows):
        raise ValueError(
            f"{key} leaves {len(train_pool)} training and {len(test_rows)} test rows that have "
            f"every response. It needs at least {MIN_TRAINING_ROWS} and 1."
        )
    train_rows = _draw(train_pool, n_train, rng, f"{key}.n_train")

    X, changes = table.encode(train_rows)
    notes += changes
    if n_train is not None:
        partial = partial[:0]
    if len(partial):
        notes.append(
            "Rows with only some responses are never tested, but DensityRegressor learns from "
            "them too."
        )
    print(*notes, sep="\n")
    rows = Split.standardised(
        dataset,
        seed,
        X,
        table.responses.to_numpy(),
        train_rows=train_rows,
        test_rows=test_rows,
        responses=columns.get("targets"),
        table=table.inputs.join(table.responses),
    )
    replace(rows, groups=groups, partial_rows=partial, fold=fold, notes=notes).save(split)


def _fold(
    pool: Ints, groups: Ints, n_folds: int, fold: int, rng: np.random.Generator, key: str
) -> Ints:
    """One fold's rows. Each group, in random order, joins the fold that has the fewest rows."""
    _, group, sizes = np.unique(groups, return_inverse=True, return_counts=True)
    if n_folds > len(sizes):
        units = "rows" if len(sizes) == len(pool) else "groups"
        raise ValueError(f"{key} is {n_folds:,}, but the data has only {len(sizes):,} {units}.")
    folds, totals = np.empty(len(sizes), int), np.zeros(n_folds, int)
    for g in rng.permutation(len(sizes)):
        folds[g] = totals.argmin()
        totals[folds[g]] += sizes[g]
    return pool[folds[group] == fold - 1]


def _whole_groups(pool: Ints, groups: Ints, size: int, rng: np.random.Generator) -> Ints:
    """The rows of random groups, as many of them as comes nearest to `size` rows."""
    _, group, sizes = np.unique(groups, return_inverse=True, return_counts=True)
    order = rng.permutation(len(sizes))
    n_groups = 1 + np.argmin(np.abs(np.cumsum(sizes[order])[: max(len(sizes) - 1, 1)] - size))
    return pool[np.isin(group, order[:n_groups])]


def _draw(pool: Ints, size: int | None, rng: np.random.Generator, key: str, spare: int = 0) -> Ints:
    """`size` of the rows, or all of them, in random order; `spare` rows must be left over."""
    if size is not None and size > len(pool) - spare:
        raise ValueError(
            f"{key} is {size:,}, but the data has rows for at most {max(len(pool) - spare, 0):,}."
        )
    return rng.permutation(pool)[:size]


def _repeats(rows: ArrayLike, others: ArrayLike) -> np.ndarray:
    """Which rows are, to rounding, also among the others."""
    from scipy.spatial import KDTree

    distance, _ = KDTree(others).query(rows, p=np.inf, distance_upper_bound=1e-6)
    return np.isfinite(distance)

"""Read a dataset or call its function, draw its training and test rows, and standardise them."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.io import loadmat

from densreg._responses import read_cells, words_in
from densreg._typing import CATEGORY, Floats, Ints
from densreg._wording import listed
from densreg.estimators.schema import EMPTY, PlainEncoding, kind_of
from densreg.estimators.validation import as_pandas, check_order_of, numbers, one_for_each_row
from densreg.io.tables import ReadOptions, open_table
from densreg.io.tables.columns import ResponseColumn
from densreg.io.tables.options import Option
from densreg.io.tables.table import ColumnKind, joined, roles
from densreg.pipeline.hashing import job_seed, mismatch
from densreg.pipeline.split_file import Split
from densreg.pipeline.user_code import load_callable

MIN_TRAINING_ROWS = 2
_SARCOS_INPUTS = 21
_SARCOS_TORQUES = 7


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
    simulated: bool = False,
    **columns: Any,
) -> None:
    """Of two files, the second holds the test rows. `columns` are `targets`, `group` and so on."""
    rng, key = np.random.default_rng(job_seed(seed, "split", dataset)), f"datasets.{dataset}"
    if source == "table":
        table = UserTable.read(files, ReadOptions.from_config(reading or {}), **columns)
    elif source == "function":
        table = _generated(f"{key}.generate", seed, **columns)
    else:
        table = _read_published(source, files, checksums)
    pool, groups, partial, notes = table.usable_rows, table.groups, table.partial_rows, []

    if source == "function" or len(files) > 1:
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
    Y, levels = table.responses, table.levels
    cells = read_cells(Y.to_numpy(object), list(Y), levels, Y)
    notes += [
        f"In the arrays, {name!r} is the position, from 0, in {' < '.join(words)}."
        for name, words in levels.items()
    ]
    notes += [
        f"{name!r} is censored in {count:,} rows, which only DensityRegressor can learn."
        for name, count in zip(Y, cells.censored.sum(axis=0), strict=True)
        if count
    ]
    as_text = dict.fromkeys(Y.select_dtypes(exclude="number"), "string")  # Parquet takes no mix
    print(*notes, sep="\n")
    truth = table.log_density
    Split.standardised(
        dataset,
        seed,
        X,
        cells.values,
        train_rows=train_rows,
        test_rows=test_rows,
        responses=list(Y) if source == "function" else columns.get("targets"),
        table=table.inputs.join(Y.astype(as_text)),
        groups=groups,
        test_ends=np.array([cells.low[test_rows], cells.high[test_rows]]),
        partial_rows=partial,
        fold=fold,
        weights=table.weights,
        chunks=table.chunks,
        simulated=simulated,
        true_log_density=truth[test_rows - table.n_first] if truth.size else truth,
        notes=notes,
        levels=levels,
    ).save(split)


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


# Reading the dataset.


@dataclass(frozen=True)
class UserTable:
    """A table's rows as they are, and as numbers for the methods that take only arrays."""

    path: Path | str
    inputs: pd.DataFrame
    """Numbers, dates and categories, as the command reads them."""
    responses: pd.DataFrame
    n_first: int
    """The rows of the first file. Those of a test file follow them."""
    group: pd.Series | None
    notes: list[str]
    """What the reader worked out or left out."""
    read_as: dict[str, ResponseColumn] = field(default_factory=dict)
    """How each response was read."""
    weights: Floats = field(default_factory=lambda: np.empty(0))
    chunks: Floats = field(default_factory=lambda: np.empty(0))
    log_density: Floats = field(default_factory=lambda: np.empty(0))
    """A function may give the first two for its training rows, and the last for its test rows."""

    def __post_init__(self) -> None:
        if "mean" in self.responses:
            raise ValueError(
                f"Rename the column 'mean' of {self.path}: the tables use that name for the mean "
                "over the responses."
            )

    @classmethod
    def read(cls, files: list[Path], options: ReadOptions, **named: Any) -> Self:
        """Read a table and any test file, given the columns that `targets` and the like name."""
        path = files[0]
        with open_table(path, options, spell=Option.as_config_key) as table:
            columns = roles(table, **named)
            cells = table.read(columns.kinds)
            units = table.units(columns.kinds)
        inputs, responses = cells[list(columns.inputs)], cells[columns.targets]
        group = cells.get(columns.group)
        first = cls(path, inputs, responses, len(cells), group, table.notes, columns.responses)
        return first._followed_by(files[1], options, units) if files[1:] else first

    def _followed_by(self, path: Path, options: ReadOptions, units: dict[str, str]) -> Self:
        """This table, and below it the same columns of a test file, read as the same kinds."""
        kinds: dict[str, ColumnKind] = {name: kind_of(cells) for name, cells in self.inputs.items()}
        with open_table(path, options, spell=Option.as_config_key) as table:
            for name, column in self.read_as.items():
                kinds[name] = column._replace(status=column.status and table.find(column.status))
            if self.group is not None:
                kinds[self.group.name] = CATEGORY
            table.keep_to({table.find(name): unit for name, unit in units.items()})
            found = {table.find(name): kind for name, kind in kinds.items()}
            cells = table.read({name: None if k == EMPTY else k for name, k in found.items()})
        test = cells[list(found)].set_axis(list(kinds), axis=1)
        both = joined([pd.concat([self.inputs, self.responses, self.group], axis=1), test])
        both = both.reset_index(drop=True)
        group = None if self.group is None else both[self.group.name]
        inputs, responses = both[self.inputs.columns], both[self.responses.columns]
        notes = self.notes + table.notes
        return replace(self, inputs=inputs, responses=responses, group=group, notes=notes)

    @property
    def levels(self) -> dict[str, list[str]]:
        return {name: list(column.words) for name, column in self.read_as.items() if column.words}

    @property
    def groups(self) -> Ints:
        """A code for each row. Without a group column, every row is a group of its own."""
        if self.group is None:
            return np.arange(len(self.inputs))
        if n_empty := self.group.iloc[self.usable_rows].isna().sum():
            raise ValueError(
                f"The group {self.group.name!r} is empty in {n_empty:,} rows of {self.path}. "
                "Give every row its group."
            )
        return pd.factorize(self.group)[0]

    @property
    def usable_rows(self) -> Ints:
        """The positions of the rows that have every response."""
        return np.flatnonzero(self.responses.notna().all(axis=1))

    @property
    def partial_rows(self) -> Ints:
        """The positions of the rows that have some responses but not all, and a group if due."""
        there = self.responses.notna()
        return np.flatnonzero(there.any(axis=1) & ~there.all(axis=1) & (self.groups >= 0))

    def encode(self, train_rows: Ints) -> tuple[Floats, list[str]]:
        """Turn all rows' inputs into numbers, learning from the training rows; note each change."""
        notes, train = list(self.notes), self.inputs.iloc[train_rows]
        if n_empty := len(self.inputs) - len(self.usable_rows):
            notes.append(
                f"Rows left out for an empty response: {n_empty:,} of {len(self.inputs):,}."
            )
        encoding = PlainEncoding.learn(train)
        for name, kind, levels in zip(train, encoding.kinds, encoding.levels, strict=True):
            if change := _change(kind, len(levels), train[name].nunique(), self.inputs[name]):
                notes.append(f"In the arrays, column {name!r} {change}.")
        X = encoding.transform(encoding.cells(self.inputs))
        if not X.size:
            raise ValueError(f"{self.path} has no usable input. {' '.join(notes)}")
        return X, notes


def _change(kind: str, n_indicators: int, n_levels: int, cells: pd.Series) -> str:
    if kind == EMPTY:
        return "is left out, as it is empty in every training row"
    if kind == CATEGORY and not n_indicators:
        return "is left out, as it is text that no two training rows share"
    if kind == CATEGORY:
        return f"is text, with an indicator for {n_indicators} of its {n_levels:,} training levels"
    n_empty = cells.isna().sum()
    return f"has empty cells ({n_empty:,}), filled with the training rows' median" * bool(n_empty)


def _read_published(source: str, files: list[Path], checksums: list[str]) -> UserTable:
    """Read a published dataset as a user's table would be."""
    for path, sha256 in zip(files, checksums, strict=True):
        if problem := mismatch(path, sha256):  # no download checks a file that was put in place
            raise ValueError(
                f"{path} is not the expected file: {problem}. Delete it to get it again, "
                f"or accept it by setting its sha256 under `downloads` in the config."
            )
    if source == "energy":
        return UserTable.read(files, ReadOptions(sheet="1"), targets=["Y1", "Y2"])
    matrices = [_read_sarcos(path) for path in files]
    X, Y = np.hsplit(np.vstack(matrices), [_SARCOS_INPUTS])
    inputs = pd.DataFrame(X, columns=[f"x{j + 1}" for j in range(_SARCOS_INPUTS)])
    torques = pd.DataFrame(Y, columns=[f"y{t + 1}" for t in range(_SARCOS_TORQUES)])
    return UserTable(files[0], inputs, torques, len(matrices[0]), None, [])


def _read_sarcos(path: Path) -> Floats:
    table = loadmat(path).get(path.stem)
    if table is None or table.shape[1] != _SARCOS_INPUTS + _SARCOS_TORQUES:
        raise ValueError(
            f"{path} must hold a matrix called {path.stem}, with {_SARCOS_INPUTS} inputs and then "
            f"{_SARCOS_TORQUES} torques in each row."
        )
    return table.astype(np.float64)


# A dataset from a function.

_PART_KEYS = {"training": ("weights", "chunks"), "test": ("log_density",)}
_PART_FORMS = "a pair (X, Y), a dict with X and Y, or a data frame if the dataset has `targets`"


def _generated(
    key: str,
    seed: int,
    *,
    generate: str,
    params: dict[str, Any] | None = None,
    targets: list[str] | None = None,
) -> UserTable:
    returned = load_callable(generate, key)(seed, **params or {})
    if not isinstance(returned, tuple | list) or len(returned) != len(_PART_KEYS):
        raise ValueError(
            f"{key} must return two things, the training and the test rows. Each is {_PART_FORMS}."
        )
    train, test = (_part(key, *named, targets) for named in zip(_PART_KEYS, returned, strict=True))
    for side in "XY":
        if set(train[side]) != set(test[side]):
            raise ValueError(
                f"{key} returned the columns {list(train[side])} for training, but "
                f"{list(test[side])} for the test."
            )
    X, Y = (joined([train[side], test[side]]).reset_index(drop=True) for side in "XY")
    if (names := X.columns.append(Y.columns)).has_duplicates:
        raise ValueError(f"{key} returned two columns called {names[names.duplicated()][0]!r}.")
    read_as = {}
    for name in Y:
        words, is_ordered = words_in([train["Y"][name], test["Y"][name]])
        if not is_ordered:
            raise ValueError(f"{key} must give the words of {name!r} as an ordered Categorical.")
        read_as[name] = ResponseColumn(tuple(words) or None)
    group = None
    if "groups" in train or "groups" in test:  # a row without one is a group of its own
        own = (part.get("groups", [object() for _ in part["X"].index]) for part in (train, test))
        group = pd.Series([label for labels in own for label in labels], name="groups")
    extras = {
        name: part[name] for part in (train, test) for name in part.keys() - {"X", "Y", "groups"}
    }
    notes = ["The training rows have weights, which only an estimator whose fit takes them gets."]
    Y = Y.astype(dict.fromkeys(Y.select_dtypes(bool), float))
    return UserTable(
        key, X, Y, len(train["X"]), group, notes * ("weights" in train), read_as, **extras
    )


def _part(key: str, role: str, rows: Any, targets: list[str] | None) -> dict[str, Any]:
    """The training or the test rows as a dict, whose X and Y are data frames."""
    whose, allowed = f"The {role} rows of {key}", ("X", "Y", "groups", *_PART_KEYS[role])
    if targets and hasattr(rows, "columns"):
        table = _as_frame(rows, "x")
        if absent := [name for name in targets if name not in table]:
            raise ValueError(f"{whose} have no column {absent[0]!r}, but only {list(table)}.")
        rows = table.drop(columns=targets), table[targets]
    if isinstance(rows, tuple | list) and len(rows) == 2:
        rows = dict(zip("XY", rows, strict=True))
    if not isinstance(rows, dict) or any(rows.get(side) is None for side in "XY"):
        raise ValueError(f"{whose} must be {_PART_FORMS}.")
    if unknown := [name for name in rows if name not in allowed]:
        raise ValueError(f"{whose} have the key {unknown[0]!r}, but may have {listed(allowed)}.")
    try:
        return _aligned({name: values for name, values in rows.items() if values is not None})
    except ValueError as error:
        raise ValueError(f"{whose} cannot be used. {error}") from None


def _aligned(rows: dict[str, Any]) -> dict[str, Any]:
    """Two data frames and some columns, each with one usable value for each row of X."""
    X, Y = _as_frame(rows["X"], "x"), _as_frame(rows["Y"], "y")
    if len(X) != len(Y):
        raise ValueError(f"They have {len(X):,} rows in X, but {len(Y):,} in Y.")
    part: dict[str, Any] = {"X": X, "Y": Y}
    for name, values in rows.items():
        check_order_of(name, values, rows["X"])
        if name in ("X", "Y"):
            if (floats := part[name].select_dtypes(float)).size:
                numbers(floats, name, empty=True)
            continue
        column = one_for_each_row(values, name, len(X))
        part[name] = column.to_numpy(object if name == "groups" else float)
        if name in _PART_KEYS["training"]:
            numbers(column.rename(name), name, flat=True)
    return part


def _as_frame(rows: Any, letter: str) -> pd.DataFrame:
    """Columns without names are called x1, x2 and so on, or y1, y2."""
    table = pd.DataFrame(as_pandas(rows))
    unnamed = list(table) == list(range(table.shape[1]))
    table = table.rename(columns=(lambda place: f"{letter}{place + 1}") if unnamed else str)
    return table.apply(_of_one_type) if table.size else table


def _of_one_type(cells: pd.Series) -> pd.Series:
    """Labels that mix words and numbers become text, as they would be in a file."""
    is_mixed = cells.dtype == object and kind_of(cells) == CATEGORY
    return cells.map(str, na_action="ignore") if is_mixed else cells

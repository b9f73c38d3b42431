"""A user's table: its rows as they are, and as numbers for the methods that take only arrays."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from densreg._typing import Floats, Ints
from densreg.estimators.schema import CATEGORY, EMPTY, NUMBER, kind_of
from densreg.io.tables import ReadOptions, Table, TableError, open_table
from densreg.io.tables.options import Option
from densreg.io.tables.table import joined
from densreg.mdp.encoding import PlainEncoding

_KINDS: dict[str | None, str] = {"targets": NUMBER, "categorical": CATEGORY, "group": CATEGORY}


@dataclass(frozen=True)
class UserTable:
    path: Path
    inputs: pd.DataFrame
    """Numbers, dates and categories, as the command reads them."""
    responses: pd.DataFrame
    n_first: int
    """The rows of the first file. Those of a test file follow them."""
    group: pd.Series | None
    notes: list[str]
    """What the reader worked out or left out."""

    @classmethod
    def read(cls, files: list[Path], options: ReadOptions, **named: Any) -> Self:
        """Read a table and any test file, given the columns that `targets` and the like name."""
        path = files[0]
        if "mean" in named["targets"]:
            raise ValueError(
                f"Rename the column 'mean' of {path}: the tables use that name for the mean over "
                "the responses."
            )
        with opened(path, options) as table:
            roles = _roles(table, **named)
            kinds = {name: _KINDS.get(role) for name, role in roles.items() if role != "ignore"}
            cells = table.read(kinds)
        responses = [table.find(name) for name in named["targets"]]
        group = next((cells.pop(name) for name, role in roles.items() if role == "group"), None)
        inputs = cells.drop(columns=responses)
        if inputs.columns.empty:
            raise ValueError(
                f"{path} has no column left for an input. Name fewer in `targets` or `ignore`."
            )
        first = cls(path, inputs, cells[responses], len(inputs), group, table.notes)
        return first._followed_by(files[1], options) if files[1:] else first

    def _followed_by(self, path: Path, options: ReadOptions) -> Self:
        """This table, and below it the same columns of a test file, read as the same kinds."""
        kinds = {name: kind_of(cells) for name, cells in self.inputs.items()}
        kinds |= dict.fromkeys(self.responses, NUMBER)
        if self.group is not None:
            kinds[self.group.name] = CATEGORY
        with opened(path, options) as table:
            found = {table.find(name): kind for name, kind in kinds.items()}
            cells = table.read({name: None if k == EMPTY else k for name, k in found.items()})
        test = cells[list(found)].set_axis(list(kinds), axis=1)
        both = joined([pd.concat([self.inputs, self.responses, self.group], axis=1), test])
        both = both.reset_index(drop=True)
        group = None if self.group is None else both[self.group.name]
        inputs, responses = both[self.inputs.columns], both[self.responses.columns]
        return type(self)(
            self.path, inputs, responses, self.n_first, group, self.notes + table.notes
        )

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


def read_options(keys: dict[str, Any]) -> ReadOptions:
    """Make a config's keys into options. YAML reads a sheet's position, or -9999, as a number."""
    options = ReadOptions(**keys)
    sheet = options.sheet and str(options.sheet)
    return replace(options, sheet=sheet, na=tuple(map(str, options.na)))


@contextmanager
def opened(path: Path, options: ReadOptions) -> Iterator[Table]:
    try:
        with open_table(path, options) as table:
            yield table
    except TableError as error:
        error.spell = _as_config_key
        raise


def _roles(table: Table, group: str | None = None, **lists: list[str]) -> dict[str, str | None]:
    """Find, for each column, the config key that names it."""
    roles: dict[str, str | None] = dict.fromkeys(table.names)
    for key, names in (lists | {"group": [group] if group else []}).items():
        for wanted in names:
            try:
                name = table.find(wanted)
            except TableError as error:
                error.remedy = f"Correct `{key}`."
                raise
            if key == "group" and roles[name] in ("ignore", "categorical"):
                roles[name] = None  # a group is no input in any case
            if roles[name]:
                raise ValueError(
                    f"{table.label}: the column {name!r} is named in `{roles[name]}`, and again "
                    f"in `{key}`. Name it once."
                )
            roles[name] = key
    return roles


def _as_config_key(option: Option) -> str:
    """Spell an option as a dataset's key, such as `date_order: dmy`."""
    key, value = option
    if not (value.isalpha() or key == "header_line"):
        value = json.dumps(value, ensure_ascii=False)
    return f"`{key}: [{value}]`" if key in ("na", "ignore", "categorical") else f"`{key}: {value}`"


def _change(kind: str, n_indicators: int, n_levels: int, cells: pd.Series) -> str:
    if kind == EMPTY:
        return "is left out, as it is empty in every training row"
    if kind == CATEGORY and not n_indicators:
        return "is left out, as it is text that no two training rows share"
    if kind == CATEGORY:
        return f"is text, with an indicator for {n_indicators} of its {n_levels:,} training levels"
    n_empty = cells.isna().sum()
    return f"has empty cells ({n_empty:,}), filled with the training rows' median" * bool(n_empty)

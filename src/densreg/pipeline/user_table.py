"""From a table with text, dates and gaps to arrays, learning only from its training rows."""

import json
import re
import shlex
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd

from densreg._typing import Floats, Ints
from densreg.density.encoding.cells import DATE, as_floats
from densreg.io.tables import ReadOptions, Table, TableError, open_table

MOST_LEVELS = 30
_KINDS: dict[str | None, str] = {"targets": "number", "categorical": "category"}
_FLAG = re.compile(r"""--([a-z-]+) ((?:'[^']*'|"'")+|\S+?(?=\.?(?: |$)))""")


@dataclass(frozen=True)
class UserTable:
    path: Path
    inputs: pd.DataFrame
    """Each column holds floats or text."""
    Y: Floats
    """NaN where a cell is empty."""
    notes: list[str]
    """What the reader worked out or left out."""

    @classmethod
    def read(
        cls,
        path: Path,
        targets: list[str],
        ignore: list[str],
        categorical: list[str],
        options: ReadOptions,
    ) -> Self:
        if "mean" in targets:
            raise ValueError(
                f"Rename the column 'mean' of {path}: the tables use that name for the mean over "
                "the responses."
            )
        try:
            with open_table(path, options) as table:
                roles = _roles(table, targets=targets, ignore=ignore, categorical=categorical)
                kinds = {name: _KINDS.get(role) for name, role in roles.items() if role != "ignore"}
                cells = table.read(kinds)
        except TableError as error:
            error.remedy = _FLAG.sub(_as_config_key, error.remedy)
            raise
        responses = [table.find(name) for name in targets]
        inputs = {name: _plain(column) for name, column in cells.drop(columns=responses).items()}
        if not inputs:
            raise ValueError(
                f"{path} has no column left for an input. Name fewer in `targets` or `ignore`."
            )
        return cls(path, pd.DataFrame(inputs), cells[responses].to_numpy(), table.notes)

    @property
    def usable_rows(self) -> Ints:
        """Those that have every response."""
        return np.flatnonzero(np.isfinite(self.Y).all(axis=1))

    def encode(self, train_rows: Ints) -> tuple[Floats, list[str]]:
        """The inputs of all rows as numbers, and a note on each liberty taken with the table."""
        columns, notes = [], list(self.notes)
        if n_empty := len(self.Y) - len(self.usable_rows):
            notes.append(f"Rows left out for an empty response: {n_empty:,} of {len(self.Y):,}.")
        for name, column in self.inputs.items():
            encoder = _filled if column.dtype == np.float64 else _indicators
            encoded, note = encoder(column, column.iloc[train_rows])
            columns += encoded
            if note:
                notes.append(f"Column {name!r} {note}.")
        if not columns:
            raise ValueError(f"{self.path} has no usable input. {' '.join(notes)}")
        return np.column_stack(columns).astype(np.float64), notes


def _roles(table: Table, **lists: list[str]) -> dict[str, str | None]:
    """For each column, the config key that names it."""
    roles: dict[str, str | None] = dict.fromkeys(table.names)
    for key, names in lists.items():
        for wanted in names:
            try:
                name = table.find(wanted)
            except TableError as error:
                error.remedy = f"Correct `{key}`."
                raise
            if roles[name]:
                raise ValueError(
                    f"{table.label}: the column {name!r} is named in `{roles[name]}`, and again "
                    f"in `{key}`. Name it once."
                )
            roles[name] = key
    return roles


def _as_config_key(flag: re.Match[str]) -> str:
    """`--date-order dmy` becomes `date_order: dmy`."""
    key, value = flag[1].replace("-", "_"), shlex.split(flag[2])[0]
    if not (value.isalpha() or key == "header_line"):
        value = json.dumps(value, ensure_ascii=False)
    return f"`{key}: [{value}]`" if key in ("na", "ignore", "categorical") else f"`{key}: {value}`"


def _plain(column: pd.Series) -> pd.Series:
    """A date is its days since 1970."""
    if column.dtype.kind == "M":
        return pd.Series(as_floats(column, DATE), column.index)
    return column if column.dtype == np.float64 else column.astype(object)


def _filled(column: pd.Series, train: pd.Series) -> tuple[list[pd.Series], str]:
    if not train.count():
        return [], "is left out, as it is empty in every training row"
    if not column.hasnans:
        return [column], ""
    # That a cell is empty may itself predict the response.
    flag = [column.isna()] if train.hasnans else []
    note = f"has empty cells ({column.isna().sum():,}), filled with the training rows' median"
    return [column.fillna(train.median()), *flag], note


def _indicators(column: pd.Series, train: pd.Series) -> tuple[list[pd.Series], str]:
    """A rare, new or empty level is 0 in every indicator."""
    counts = train.value_counts().sort_index().sort_values(ascending=False, kind="stable")
    levels = counts.index[counts > 1][:MOST_LEVELS]
    if levels.empty:
        return [], "is left out, as it is text that no two training rows share"
    note = f"is text, with an indicator for {len(levels)} of its {len(counts):,} training levels"
    return [column == level for level in levels], note

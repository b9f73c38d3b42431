"""A user's table: its rows as they are, and as numbers for the methods that take only arrays."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd

from densreg._typing import Floats, Ints
from densreg.io.tables import ReadOptions, Table, TableError, open_table
from densreg.io.tables.errors import Option

MOST_LEVELS = 30
_KINDS: dict[str | None, str] = {"targets": "number", "categorical": "category"}


@dataclass(frozen=True)
class UserTable:
    path: Path
    inputs: pd.DataFrame
    """Numbers, dates and categories, as the command reads them."""
    responses: pd.DataFrame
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
            error.spell = _as_config_key
            raise
        responses = [table.find(name) for name in targets]
        inputs = cells.drop(columns=responses)
        if inputs.columns.empty:
            raise ValueError(
                f"{path} has no column left for an input. Name fewer in `targets` or `ignore`."
            )
        return cls(path, inputs, cells[responses], table.notes)

    @property
    def usable_rows(self) -> Ints:
        """The positions of the rows that have every response."""
        return np.flatnonzero(self.responses.notna().all(axis=1))

    def encode(self, train_rows: Ints) -> tuple[Floats, list[str]]:
        """Turn all rows' inputs into numbers, learning from the training rows; note each change."""
        columns, notes = [], list(self.notes)
        if n_empty := len(self.inputs) - len(self.usable_rows):
            notes.append(
                f"Rows left out for an empty response: {n_empty:,} of {len(self.inputs):,}."
            )
        for name, cells in self.inputs.items():
            column = _plain(cells)
            encoder = _filled if column.dtype == np.float64 else _indicators
            encoded, note = encoder(column, column.iloc[train_rows])
            columns += encoded
            if note:
                notes.append(f"In the arrays, column {name!r} {note}.")
        if not columns:
            raise ValueError(f"{self.path} has no usable input. {' '.join(notes)}")
        return np.column_stack(columns).astype(np.float64), notes


def _roles(table: Table, **lists: list[str]) -> dict[str, str | None]:
    """Find, for each column, the config key that names it."""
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


def _as_config_key(option: Option) -> str:
    """Spell an option as a dataset's key, such as `date_order: dmy`."""
    key, value = option
    if not (value.isalpha() or key == "header_line"):
        value = json.dumps(value, ensure_ascii=False)
    return f"`{key}: [{value}]`" if key in ("na", "ignore", "categorical") else f"`{key}: {value}`"


def _plain(column: pd.Series) -> pd.Series:
    """Reduce a column to floats or text. A date becomes its days since 1970."""
    if column.dtype.kind == "M":
        return (column.dt.as_unit("us") - np.datetime64(0, "us")) / np.timedelta64(1, "D")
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
    """Give each common level an indicator. A rare, new or empty level is 0 in all of them."""
    counts = train.value_counts().sort_index().sort_values(ascending=False, kind="stable")
    levels = counts.index[counts > 1][:MOST_LEVELS]
    if levels.empty:
        return [], "is left out, as it is text that no two training rows share"
    note = f"is text, with an indicator for {len(levels)} of its {len(counts):,} training levels"
    return [column == level for level in levels], note

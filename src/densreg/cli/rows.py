"""A table's rows as a model takes them, in chunks that do not depend on the file's format."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from densreg._arrays import slices
from densreg._typing import Ints
from densreg.cli import console
from densreg.cli.console import first_few
from densreg.cli.failures import USER_ERRORS, InputError, WriteError
from densreg.cli.tallies import NewLevels, Tally
from densreg.estimators.target_types import POSITIVE, TargetType
from densreg.estimators.validation import LARGEST_VALUE
from densreg.io.tables import ReadOptions, Table, open_table
from densreg.io.tables.errors import NoRoomError
from densreg.io.tables.table import joined

MAX_CHUNK_ROWS, MAX_CHUNK_CELLS = 2**15, 2**20
NUMBERS_ONLY = "The paper's model (--method) takes only numbers without gaps."


@contextmanager
def opened(path: str, reading: ReadOptions) -> Iterator[Table]:
    """The table, whose name is put before any complaint of the library's."""
    with ExitStack() as stack:
        try:
            table = stack.enter_context(open_table(path, reading))
        except NoRoomError as error:
            raise WriteError(str(error)) from None
        try:
            yield table
        except USER_ERRORS:
            raise
        except ValueError as error:
            raise InputError(f"{table.label}: {error}") from None


@dataclass(frozen=True)
class Chunk:
    """Some of a table's rows. X and Y have the model's names, and all are indexed by line."""

    X: pd.DataFrame
    Y: pd.DataFrame
    kept: pd.DataFrame
    numbers: Ints
    """Each row's place in the table, from 1."""
    weights: pd.Series | None = None
    groups: pd.Series | None = None

    def __len__(self) -> int:
        return len(self.numbers)

    def __getitem__(self, rows: slice | np.ndarray) -> "Chunk":
        X, Y, kept = (frame.iloc[rows] for frame in (self.X, self.Y, self.kept))
        weights, groups = (None if s is None else s.iloc[rows] for s in (self.weights, self.groups))
        return Chunk(X, Y, kept, self.numbers[rows], weights, groups)

    @property
    def lines(self) -> Ints:
        return self.X.index.to_numpy()

    def answered(self, wholly: bool) -> np.ndarray:
        """Which rows count, and have a response or, if `wholly`, all of them."""
        there = ~np.isnan(self.Y.to_numpy(float))
        return (there.all(axis=1) if wholly else there.any(axis=1)) & ~self.weightless

    @property
    def weightless(self) -> np.ndarray:
        return np.zeros(len(self), bool) if self.weights is None else self.weights.to_numpy() == 0


@dataclass
class RowReader:
    """Reads a table for a model. `inputs` and `responses` map the model's names to the table's."""

    table: Table
    inputs: dict[str, str]
    responses: dict[str, str]
    kinds: dict[str, str | None]
    """What to read each input as, by the model's name for it."""
    numbers_only: bool
    wholly: bool = False
    """Whether a row is of use only if it has every response."""
    enforced: dict[str, TargetType] = field(default_factory=dict)
    """A value that one of these types rules out is refused."""
    inferred: dict[str, TargetType] = field(default_factory=dict)
    """A value that one of these rules out is noted in `contrary`."""
    contrary: dict[str, Tally] = field(default_factory=dict)
    kept: Sequence[str] = ()
    group: str | None = None
    weight: str | None = None
    learning: bool = True
    """Whether weights that the format itself gives count, where no column is named for them."""
    notes: list[str] = field(default_factory=list)
    new_levels: dict[str, NewLevels] = field(default_factory=dict)
    """The unknown levels met in each input that the model knows as a category."""
    n_rows: int = field(init=False)
    empty: Tally = field(init=False)
    """The rows that lack a response. Like `n_rows`, it is of the latest pass."""
    weightless: Tally = field(init=False)

    def chunks(self, doing: str, most_rows: int = MAX_CHUNK_ROWS) -> Iterator[Chunk]:
        """One pass over the table. `doing` labels its progress bar."""
        kinds: dict[str, str | None] = dict.fromkeys(self.kept, "text")
        kinds |= {column: self.kinds[name] for name, column in self.inputs.items()}
        if self.numbers_only:
            unsaid = (column for column, kind in kinds.items() if kind is None)
            kinds |= dict.fromkeys(filter(self.table.holds_numbers, unsaid), "number")
        kinds |= dict.fromkeys(self.responses.values(), "number")
        own_weight = self.table.weight if self.learning and not self.numbers_only else None
        roles = (self.weight or own_weight, "number"), (self.group, "category")
        kinds |= {column: kind for column, kind in roles if column is not None}
        size = max(1, min(most_rows, MAX_CHUNK_CELLS // len(kinds)))
        self.n_rows, self.empty, self.weightless = 0, Tally(self.table.unit), Tally(self.table.unit)
        frames = _resized(self.table.chunks(kinds, zoned=True), size)
        for frame in console.tracked(frames, doing, lambda: self.table.progress):
            X, Y = (
                frame[list(names.values())].set_axis(list(names), axis="columns")
                for names in (self.inputs, self.responses)
            )
            numbers = self.n_rows + 1 + np.arange(len(frame))
            weights, groups = (None if column is None else frame[column] for column, _ in roles)
            chunk = Chunk(X, Y, frame[list(self.kept)], numbers, weights, groups)
            self._check(chunk)
            self.n_rows += len(chunk)
            self.empty.add(chunk.lines[~self.usable(chunk) & ~chunk.weightless])
            self.weightless.add(chunk.lines[chunk.weightless])
            for name, levels in self.new_levels.items():
                levels.add(X[name])
            for name, kind in self.inferred.items():
                if (odd := kind.excludes(Y[name].to_numpy(float)) & ~chunk.weightless).any():
                    self.contrary.setdefault(name, Tally(self.table.unit)).add(chunk.lines[odd])
            yield chunk

    def usable(self, chunk: Chunk) -> np.ndarray:
        return chunk.answered(self.wholly)

    def usable_chunks(self, doing: str, most_rows: int = MAX_CHUNK_ROWS) -> Iterator[Chunk]:
        """Only the rows that have the responses which it takes, and count."""
        for chunk in self.chunks(doing, most_rows):
            if (usable := self.usable(chunk)).any():
                yield chunk[usable]
        self.require_responses()

    def require_responses(self) -> None:
        if self.n_rows == self.empty.count:
            names = first_few([repr(name) for name in self.responses.values()])
            raise InputError(f"{self.table.label} has no row with a value of {names}. Add some.")
        if self.n_rows == self.empty.count + self.weightless.count:
            raise InputError(
                f"{self.table.label}, column {self.weight or self.table.weight!r}: every row with "
                "a response has the weight 0, so there is nothing to learn. Give some a positive "
                "weight."
            )

    def report(self) -> None:
        """What was worked out in reading, and which levels were new."""
        if notes := [*self.table.notes, *self.notes]:
            console.note(f"{self.table.label}: {' '.join(notes)}")
        if self.weightless.count:
            console.note(f"{self.table.label}: left out {self.weightless} with the weight 0.")
        for name, levels in self.new_levels.items():
            if levels.rows.count:
                console.warn(f"{self.table.label}, column {self.inputs[name]!r}: {levels}")

    def warn_of_empty(self) -> None:
        if self.empty.count:
            any_gap = self.wholly or len(self.responses) == 1
            lack = "an empty response" if any_gap else "only empty responses"
            console.warn(f"{self.table.label}: left out {self.empty} with {lack}.")

    def warn_of_contrary(self, outcome: str) -> None:
        for name, rows in self.contrary.items():
            console.warn(
                f"{self.table.label}, column {self.responses[name]!r}: the model had inferred that "
                f"it is {self.inferred[name].requirement}, which it is not in {rows}. {outcome}"
            )

    def place(self, line: int, column: str) -> str:
        return f"{self.table.label}, {self.table.unit} {line}, column {column!r}"

    def _check(self, chunk: Chunk) -> None:
        """What the library would refuse, but by line and column."""
        X, Y = chunk.X, chunk.Y
        for frame, columns in (X.select_dtypes("number"), self.inputs), (Y, self.responses):
            large = frame.abs() > LARGEST_VALUE
            self._refuse(frame, large, columns, "is too large. Correct or empty the cell.")
        counting = Y[~chunk.weightless]
        for name, kind in self.enforced.items():
            flags = "--log-targets or --type" if kind.name == POSITIVE else "--type"
            why = (
                f"but has to be for {flags}" if kind.declared else "as the model inferred it to be"
            )
            remedy = f"is not {kind.requirement}, {why}. Correct or empty the cell."
            excluded = pd.DataFrame({name: kind.excludes(counting[name].to_numpy(float))})
            self._refuse(counting, excluded, self.responses, remedy)
        self._check_roles(chunk)
        if self.numbers_only:
            remedy = f"is no number. {NUMBERS_ONLY} --ignore the column, or fit without --method."
            self._refuse(X, X.select_dtypes(exclude="number").notna(), self.inputs, remedy)
            remedy = f"is empty. {NUMBERS_ONLY} Fill it in, or fit without --method."
            self._refuse(X, X.isna(), self.inputs, remedy)

    def _check_roles(self, chunk: Chunk) -> None:
        """A row that is left out in any case needs no weight or group."""
        for role, column in ("weight", chunk.weights), ("group", chunk.groups):
            if column is None:
                continue
            cells, names = column[self.usable(chunk)].to_frame(), {column.name: column.name}
            self._refuse(cells, cells.isna(), names, f"is empty. Give every row its {role}.")
            if role == "weight":
                self._refuse(cells, cells < 0, names, "is negative. A weight must be 0 or more.")
                self._refuse(cells, cells > LARGEST_VALUE, names, "is too large. Correct it.")

    def _refuse(
        self, cells: pd.DataFrame, bad: pd.DataFrame, columns: dict[str, str], complaint: str
    ) -> None:
        for row, k in np.argwhere(bad.to_numpy(bool))[:1]:
            name = bad.columns[k]
            value = cells[name].iloc[row]
            shown = f"{value:.15g}" if isinstance(value, float) else repr(str(value))
            raise InputError(
                f"{self.place(cells.index[row], columns[name])}: "
                f"{'the cell' if pd.isna(value) else shown} {complaint}"
            )


def _resized(frames: Iterable[pd.DataFrame], size: int) -> Iterator[pd.DataFrame]:
    waiting: list[pd.DataFrame] = []
    for frame in frames:
        waiting += [frame] if len(frame) else []
        if sum(map(len, waiting)) >= size:
            rows = joined(waiting)
            end = len(rows) - len(rows) % size
            yield from (rows.iloc[block] for block in slices(end, size))
            waiting = [rows.iloc[end:]] if end < len(rows) else []
    if waiting:
        yield joined(waiting)

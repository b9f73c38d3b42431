"""A table's rows as a model takes them, in chunks that do not depend on the file's format."""

import tempfile
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field, replace
from typing import IO

import numpy as np
import pandas as pd

from densreg._arrays import slices
from densreg._typing import Ints
from densreg._wording import counted
from densreg.cli import console
from densreg.cli.arguments import names_in
from densreg.cli.console import MAX_ITEMS_LISTED, USER_ERRORS, InputError, WriteError, first_few
from densreg.cli.saved import SavedModel
from densreg.estimators.target_types import POSITIVE, TargetType
from densreg.estimators.validation import LARGEST_VALUE, DriftedInputs, Findings, GrossResponses
from densreg.evaluation.held_out import ImpossibleValues
from densreg.io.tables import ReadOptions, Table, TableError, open_table
from densreg.io.tables.options import NoRoomError, quoted
from densreg.io.tables.table import joined


@dataclass
class Tally:
    """How many rows, and the lines of the first few."""

    unit: str
    count: int = 0
    first: list[int] = field(default_factory=list)

    def add(self, lines: Ints) -> None:
        self.count += len(lines)
        self.first += lines[: MAX_ITEMS_LISTED - len(self.first)].tolist()

    def __str__(self) -> str:
        places = f"{self.unit}{'s' * (self.count > 1)} {first_few(self.first, self.count)}"
        return f"{counted(self.count, 'row')} ({places})"


@dataclass
class NewLevels:
    """The cells of one column that hold a level which the model does not know."""

    unseen: Callable[[pd.Series], np.ndarray]
    rows: Tally
    first: list[str] = field(default_factory=list)

    def add(self, cells: pd.Series) -> None:
        filled = cells.dropna()
        new = filled[self.unseen(filled)]
        self.rows.add(new.index.to_numpy())
        self.first = list(dict.fromkeys([*self.first, *new]))[:MAX_ITEMS_LISTED]

    def __str__(self) -> str:
        such = "such as " * (len(self.first) == MAX_ITEMS_LISTED)
        return (
            f"a level is new to the model in {self.rows}: {such}"
            f"{first_few([quoted(level) for level in self.first])}. Check its spelling and letter "
            "case, as nothing that was learnt of other levels applies to it."
        )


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


Found = dict[str, str]


def reading_for(saved: SavedModel, reading: ReadOptions) -> ReadOptions:
    """A table of words alone cannot show that it has no header, but the model's first one did."""
    all_words = {"number", "date"}.isdisjoint(saved.description.input_kinds.values())
    if all_words and not saved.origin.has_header and reading.header_line is None:
        return replace(reading, header_line=0)
    return reading


def matched(
    saved: SavedModel,
    table: Table,
    reading: ReadOptions,
    *,
    responses: bool,
    keep: Sequence[str] = (),
    learning: bool = False,
    given: Sequence[str] = (),
) -> RowReader:
    """The table's rows for this model, with its responses if they are asked for, or those `given`.

    Only `learning` needs the columns of the groups and the weights.
    """
    columns, description, notes = saved.columns, saved.description, []
    kept = names_in(keep, table.names, table.find)
    roles = saved.origin.roles if learning else {}
    targets = columns.responses if responses else list(given)
    types = {name: kind for name, kind in description.target_types.items() if name in targets}
    wanted = columns.inputs + targets + list(roles)
    if not table.has_header:
        found = _by_position(saved, table, wanted, insisted=reading.header_line == 0)
    elif not saved.origin.has_header:
        raise InputError(
            f"{table.label} names its columns, but {saved.path} was fitted on a table without a "
            "header, so they cannot be matched. Remove the header, or fit on a table that has it."
        )
    elif columns.input_names is None and len(_present(table, columns.inputs)) < columns.n_inputs:
        found = _unnamed(saved, table)
        notes.append("The model's inputs have no names, so columns are taken in their order.")
    else:
        found = _present(table, wanted)
    _check_found(saved, table, wanted, found)
    by_role = {role: found[name] for name, role in roles.items()}
    return RowReader(
        table,
        inputs={name: found[name] for name in columns.inputs},
        responses={name: found[name] for name in targets},
        kinds={
            name: None if kind == "empty" else kind
            for name, kind in description.input_kinds.items()
        },
        numbers_only=not description.takes_gaps,
        wholly=learning and not description.takes_partial_rows,
        enforced={name: kind for name, kind in types.items() if kind.declared or given},
        inferred={name: kind for name, kind in types.items() if not kind.declared},
        kept=kept,
        group=by_role.get("group"),
        weight=by_role.get("weight"),
        learning=learning,
        notes=notes,
        new_levels={
            name: NewLevels(unseen, Tally(table.unit))
            for name, unseen in description.unseen.items()
        },
    )


def has_responses(saved: SavedModel, table: Table, reading: ReadOptions) -> bool:
    with suppress(InputError):
        return bool(matched(saved, table, reading, responses=True))
    return False


def _present(table: Table, names: Sequence[str]) -> Found:
    found = {}
    for name in names:
        with suppress(TableError):
            column = table.find(name)
            # `find` also takes digits for a position, but these digits are a name.
            if not name.strip().isdigit() or column.strip() == name.strip():
                found[name] = column
    return found


def _by_position(saved: SavedModel, table: Table, wanted: list[str], insisted: bool) -> Found:
    """The table must be laid out like the one that was learnt, or hold just the inputs."""
    columns = saved.columns
    if columns.input_names and saved.origin.has_header and not insisted:
        raise InputError(
            f"{table.label} has no header, but {saved.path} knows its columns by name. Add a "
            "header, or give --header-line 0 if they are in the order of the table that it learnt."
        )
    layouts = saved.origin.columns or columns.inputs + columns.responses, columns.inputs
    places = table.names + table.trailing  # an empty last column may be a gap, or only padding
    readings = [
        {name: place for name, place in zip(layout, places, strict=False) if name in wanted}
        for layout in layouts
        if len(table.names) <= len(layout) <= len(places) and set(wanted) <= set(layout)
    ]
    if readings and readings[0] == readings[-1]:
        return readings[0]
    width = counted(len(table.names), "column")
    width += f" before {counted(len(table.trailing), 'empty one')}" * bool(table.trailing)
    fewer = f", or just its {counted(columns.n_inputs, 'input')}" * (wanted == columns.inputs)
    raise InputError(
        f"{table.label} has {width} and no header, so it is unclear which is which. Give all "
        f"{len(layouts[0])} columns that {saved.path} was fitted on{fewer}, in the same order."
    )


def _unnamed(saved: SavedModel, table: Table) -> Found:
    """Match a model that was fitted on arrays: the inputs in order, and then any responses."""
    columns = saved.columns
    found = _present(table, columns.response_names or [])
    spare = [name for name in table.names if name not in found.values()]
    for layout in columns.inputs, columns.inputs + ([] if found else columns.responses):
        if len(layout) == len(spare):
            return found | dict(zip(layout, spare, strict=True))
    raise InputError(
        f"{saved.path} was fitted on {counted(columns.n_inputs, 'input')} without names, and it is "
        f"unclear which columns of {table.label} they are. Name them {first_few(columns.inputs)}, "
        "or give just those columns and then the responses."
    )


def _check_found(saved: SavedModel, table: Table, wanted: list[str], found: Found) -> None:
    missing = [name for name in wanted if name not in found]
    if missing:
        spare = [repr(name) for name in table.names if name not in found.values()]
        others = f" Its other columns are {first_few(spare)}." if spare else ""
        why = "".join(
            f" It was fitted with --{role} {name!r}, and every update needs that column too."
            for name, role in saved.origin.roles.items()
            if name in missing
        )
        raise InputError(
            f"{table.label} lacks {first_few([*map(repr, missing)])}, which {saved.path} "
            f"needs.{why}{others} Add or rename columns, or fit a model to this table."
        )
    owners: Found = {}
    for name in wanted:
        if (other := owners.setdefault(found[name], name)) != name:
            raise InputError(
                f"Column {found[name]!r} of {table.label} could be the model's {other!r} or "
                f"{name!r}. Give both, spelt exactly so."
            )


LINE = np.dtype(np.int64)
LINES_IN_MEMORY = 2**20


@dataclass(frozen=True)
class LearntLines:
    """The table's line of each row that a model learns, as the model only counts its rows."""

    file: IO[bytes]

    def add(self, lines: np.ndarray) -> None:
        """Note these lines, in the order in which the model gets them."""
        self.file.seek(0, 2)
        self.file.write(lines.astype(LINE).tobytes())

    def __getitem__(self, row: int) -> int:
        self.file.seek(row * LINE.itemsize)
        return int(np.frombuffer(self.file.read(LINE.itemsize), LINE)[0])


@contextmanager
def learnt_lines() -> Iterator[LearntLines]:
    """Meanwhile the library's own warnings of its findings, which know no lines, are silenced."""
    with (
        tempfile.SpooledTemporaryFile(LINES_IN_MEMORY * LINE.itemsize) as file,
        warnings.catch_warnings(),
    ):
        for category in GrossResponses, DriftedInputs, ImpossibleValues:
            warnings.simplefilter("ignore", category)
        yield LearntLines(file)


def warn_of_gross(
    findings: Findings, rows: RowReader, lines: LearntLines, n_before: int = 0
) -> None:
    """Name the first few gross responses. The model had seen `n_before` rows before this table."""
    columns, said = list(rows.responses.values()), []
    for row, t, value in findings.gross[: console.MAX_ITEMS_LISTED]:
        if row < n_before:
            place = f"Row {row + 1:,} of those learnt before, column {columns[t]!r}"
        else:
            place = rows.place(lines[row - n_before], columns[t])
        said.append(f"{place}: {value:g} is far from the rest.")
    if said:
        more = findings.n_gross - len(said)
        others = f" The same goes for {counted(more, 'more value')}." if more else ""
        said[-1] += f"{others} {findings.outcome}"
    for message in said:
        console.warn(message)


def warn_of_drift(findings: Findings, rows: RowReader) -> None:
    if findings.drifted:
        names = console.first_few([repr(rows.inputs[name]) for name in findings.drifted])
        console.warn(
            f"{rows.table.label} takes {names} far beyond the model's first rows, which fixed its "
            "scaling and basis. Fit again on all rows."
        )

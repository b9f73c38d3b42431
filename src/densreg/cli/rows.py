"""A table's rows as a model takes them, and what is said of them by line and column.

The rows come in chunks that do not depend on the file's format, and are indexed by line. The
library checks them, and labels each error and finding by that index. Here they are only worded.
"""

import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from densreg._arrays import slices
from densreg._responses import CensoredValues, ResponseCells
from densreg._typing import CATEGORY, DATE, NUMBER, Ints
from densreg._wording import counted
from densreg.cli import console
from densreg.cli.console import (
    MAX_ITEMS_LISTED,
    USER_ERRORS,
    InputError,
    WriteError,
    first_few,
    quoted_few,
)
from densreg.cli.saved import Fingerprint, SavedModel
from densreg.errors import BadCell, CellError, bad_cell
from densreg.estimators.schema import EMPTY
from densreg.estimators.target_types import POSITIVE, UNTYPED, TargetType, refuse_excluded
from densreg.estimators.validation import (
    DriftedInputs,
    Findings,
    GrossResponses,
    numbers,
    refuse_censored,
    response_cells,
)
from densreg.evaluation.held_out import ImpossibleValues
from densreg.io.tables import ReadOptions, Table, TableError, open_table
from densreg.io.tables.columns import ResponseColumn, name_key
from densreg.io.tables.options import NoRoomError, Option, quoted
from densreg.io.tables.table import ColumnKind, copy_of, joined

MAX_CHUNK_ROWS, MAX_CHUNK_CELLS = 2**15, 2**20
NUMBERS_ONLY = "The paper's model (--method) takes only numbers without gaps."
COMPLAINTS = {
    ("X", "too large"): "is too large. Correct or empty the cell.",
    ("X", "no number"): (
        f"is no number. {NUMBERS_ONLY} --ignore the column, or fit without --method."
    ),
    ("X", "empty"): f"is empty. {NUMBERS_ONLY} Fill it in, or fit without --method.",
    ("y", "too large"): "is too large. Correct or empty the cell.",
    ("y", "censored"): "is censored, which the paper's model cannot learn. Fit without --method.",
    ("sample_weight", "too large"): "is too large. Correct it.",
    ("sample_weight", "negative"): "is negative. A weight must be 0 or more.",
    ("sample_weight", "empty"): "is empty. Give every row its weight.",
    ("groups", "empty"): "is empty. Give every row its group.",
}
"""What to say of a refused cell, by the library's argument that held it and by its fault."""

ColumnsFound = dict[str, str]
"""The table's name of each of a model's columns."""


@contextmanager
def opened(path: str, reading: ReadOptions) -> Iterator[Table]:
    """The table, whose name is put before any complaint of the library's."""
    with ExitStack() as stack:
        try:
            table = stack.enter_context(open_table(path, reading, spell=Option.as_flag))
        except NoRoomError as error:
            raise WriteError(str(error)) from None
        # The library warns of these in each chunk. A `RowReader` says them once, for all chunks.
        for category in GrossResponses, DriftedInputs, ImpossibleValues, CensoredValues:
            stack.enter_context(warnings.catch_warnings(action="ignore", category=category))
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
    cells: ResponseCells
    """Y as numbers."""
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
        return Chunk(X, Y, self.cells[rows], kept, self.numbers[rows], weights, groups)

    @property
    def lines(self) -> Ints:
        return self.X.index.to_numpy()

    def answered(self, wholly: bool) -> np.ndarray:
        """Which rows count, and have a response or, if `wholly`, all of them."""
        there = ~np.isnan(self.cells.low)
        return (there.all(axis=1) if wholly else there.any(axis=1)) & ~self.weightless

    @property
    def weightless(self) -> np.ndarray:
        return np.zeros(len(self), bool) if self.weights is None else self.weights.to_numpy() == 0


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


@dataclass
class RowReader:
    """Reads a table for a model. Within `with`, a refused cell is named by its line and column."""

    table: Table
    inputs: ColumnsFound
    responses: ColumnsFound
    kinds: dict[str, str | None]
    """What to read each input as, by the model's name for it."""
    types: dict[str, TargetType]
    numbers_only: bool
    takes_partial_rows: bool
    fingerprint: Fingerprint
    """Of the rows that the model would learn."""
    learning: bool
    kept: Sequence[str] = ()
    group: str | None = None
    weight: str | None = None
    events: ColumnsFound = field(default_factory=dict)
    """The table's status column of each response that has one."""
    notes: list[str] = field(default_factory=list)
    new_levels: dict[str, NewLevels] = field(default_factory=dict)
    """The unknown levels met in each input that the model knows as a category."""

    def __post_init__(self) -> None:
        if self.learning and not self.numbers_only:
            self.weight = self.weight or self.table.weight  # the format itself may give weights
        self.n_rows = 0
        self._empty, self._weightless = Tally(self.table.unit), Tally(self.table.unit)
        self._censored = {name: Tally(self.table.unit) for name in self.responses}
        self.enforces_types = False
        """Refuse a response against its type, which the library does only in learning."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: Any, error: BaseException | None, traceback: Any) -> None:
        if isinstance(error, CellError) and error.cell and error.cell.label is not None:
            raise self._refusal(error.cell) from None

    def chunks(self, doing: str, max_rows: int = MAX_CHUNK_ROWS) -> Iterator[Chunk]:
        """One pass over the table. `doing` labels its progress bar."""
        kinds, n_read, is_first_pass = self.column_kinds(), 0, not self.n_rows
        size = max(1, min(max_rows, MAX_CHUNK_CELLS // (len(kinds) + len(self.kept))))
        frames = _resized(self.table.chunks(kinds, zoned=True, copies=self.kept), size)
        for frame in console.tracked(frames, doing, lambda: self.table.progress):
            X, Y = (
                frame[list(names.values())].set_axis(list(names), axis="columns")
                for names in (self.inputs, self.responses)
            )
            places = n_read + 1 + np.arange(len(frame))
            weights, groups = frame.get(self.weight), frame.get(self.group)
            kept = frame[[*map(copy_of, self.kept)]]
            chunk = Chunk(X, Y, self.cells_of(Y), kept, places, weights, groups)
            n_read += len(chunk)
            if is_first_pass:
                self._check(chunk)
                self._tally(chunk)
            yield chunk

    def cells_of(self, Y: pd.DataFrame) -> ResponseCells:
        if not self.responses:
            return ResponseCells.of_numbers(Y.to_numpy(float))
        levels = {name: self.types.get(name, UNTYPED).levels for name in self.responses}
        return response_cells(Y, len(Y), "The command", levels)

    def usable(self, chunk: Chunk) -> np.ndarray:
        """Mark the rows that count, and have the responses that it takes to learn or score them."""
        return chunk.answered(self._needs_every_response)

    def usable_chunks(self, doing: str, max_rows: int = MAX_CHUNK_ROWS) -> Iterator[Chunk]:
        for chunk in self.chunks(doing, max_rows):
            if (usable := self.usable(chunk)).any():
                yield chunk[usable]
        self.require_responses()

    def require_responses(self) -> None:
        if self.n_rows == self._empty.count:
            names = quoted_few(self.responses.values())
            raise InputError(f"{self.table.label} has no row with a value of {names}. Add some.")
        if self.n_rows == self._empty.count + self._weightless.count:
            raise InputError(
                f"{self.table.label}, column {self.weight!r}: every row with a response has the "
                "weight 0, so there is nothing to use. Give some a positive weight."
            )

    def report(self) -> None:
        """What was worked out in reading, and which levels were new."""
        if notes := [*self.table.notes, *self.notes]:
            console.note(f"{self.table.label}: {' '.join(notes)}")
        if self._weightless.count:
            console.note(f"{self.table.label}: left out {self._weightless} with the weight 0.")
        for name, levels in self.new_levels.items():
            if levels.rows.count:
                console.warn(f"{self.table.label}, column {self.inputs[name]!r}: {levels}")

    def warn_of_responses(self, if_censored: str = "") -> None:
        """Name the rows that lack responses and, given what became of them, the censored ones."""
        if self._empty.count:
            any_gap = self._needs_every_response or len(self.responses) == 1
            lack = "an empty response" if any_gap else "only empty responses"
            console.warn(f"{self.table.label}: left out {self._empty} with {lack}.")
        for name, rows in self._censored.items():
            if rows.count and if_censored:
                column = f"{self.table.label}, column {self.responses[name]!r}"
                console.note(f"{column}: the value is censored in {rows}. {if_censored}")

    def warn_of_findings(self, findings: Findings) -> None:
        """Name the first few gross responses, and the inputs that have drifted."""
        columns, gross = list(self.responses.values()), findings.gross[:MAX_ITEMS_LISTED]
        said = []
        for (row, t, value), line in zip(gross, findings.gross_labels, strict=False):
            earlier = f"Row {row + 1:,} of those learnt before, column {columns[t]!r}"
            place = earlier if line is None else self.place(line, columns[t])
            said.append(f"{place}: {value:g} is far from the rest.")
        if said:
            more = findings.n_gross - len(said)
            others = f" The same goes for {counted(more, 'more value')}." if more else ""
            said[-1] += f"{others} {findings.outcome}"
        if findings.drifted:
            names = quoted_few(self.inputs[name] for name in findings.drifted)
            said.append(
                f"{self.table.label} takes {names} far beyond the model's first rows, which fixed "
                "its scaling and basis. Fit again on all rows."
            )
        for message in said:
            console.warn(message)

    def warn_of_repetition(self, consequence: str) -> None:
        if repetition := self.fingerprint.repetition():
            console.warn(f"{self.table.label} {repetition}, so {consequence}.")

    def place(self, line: object, column: str | None) -> str:
        return f"{self.table.label}, {self.table.unit} {line}, column {column!r}"

    @property
    def _needs_every_response(self) -> bool:
        return self.learning and not self.takes_partial_rows

    def column_kinds(self) -> dict[str, ColumnKind]:
        kinds: dict[str, ColumnKind] = {
            column: self.kinds[name] for name, column in self.inputs.items()
        }
        if self.numbers_only:
            unsaid = (column for column, kind in kinds.items() if kind is None)
            kinds |= dict.fromkeys(filter(self.table.holds_numbers, unsaid), NUMBER)
        for name, column in self.responses.items():
            words = tuple(self.types.get(name, UNTYPED).levels)
            kinds[column] = ResponseColumn(words or None, self.events.get(name))
        roles = (self.weight, NUMBER), (self.group, CATEGORY)
        return kinds | {column: kind for column, kind in roles if column is not None}

    def _check(self, chunk: Chunk) -> None:
        """Run the library's checks on what reaches a model only as an array, or not at all."""
        X, Y = chunk.X, chunk.Y
        if self.numbers_only:
            # The library would take a category's digits for a number.
            text = X.notna().to_numpy() & X.columns.isin(X.select_dtypes(exclude="number"))
            for row, k in np.argwhere(text)[:1]:
                raise self._refusal(bad_cell("no number", "X", X, row, k, X.iloc[row, k]))
            numbers(X, "X")
        if self.numbers_only and self.learning:
            refuse_censored(chunk.cells, Y, "the paper's model")
        if self.enforces_types:
            refuse_excluded(self.types, chunk.cells, "fit again", Y)

    def _tally(self, chunk: Chunk) -> None:
        self.n_rows += len(chunk)
        self._empty.add(chunk.lines[~self.usable(chunk) & ~chunk.weightless])
        self._weightless.add(chunk.lines[chunk.weightless])
        for name, levels in self.new_levels.items():
            levels.add(chunk.X[name])
        for rows, censored in zip(self._censored.values(), chunk.cells.censored.T, strict=True):
            rows.add(chunk.lines[censored & ~chunk.weightless])
        if self.responses:
            as_learnt = chunk.answered(wholly=not self.takes_partial_rows)
            self.fingerprint.add(chunk.X[as_learnt], pd.DataFrame(chunk.cells.values[as_learnt]))

    def _refusal(self, cell: BadCell) -> InputError:
        columns: dict[str, Sequence[str | None]] = {
            "X": list(self.inputs.values()),
            "y": list(self.responses.values()),
            "sample_weight": [self.weight],
            "groups": [self.group],
        }
        if cell.fault == "against its type":
            kind = self.types[list(self.responses)[cell.column]]
            flags = "--log-targets or --type" if kind.name == POSITIVE else "--type"
            complaint = (
                f"is not {kind.requirement}, but has to be for {flags}. Correct or empty the cell."
            )
        else:
            complaint = COMPLAINTS[cell.argument, cell.fault]
        shown = f"{cell.value:.15g}" if isinstance(cell.value, float) else repr(str(cell.value))
        place = self.place(cell.label, columns[cell.argument][cell.column])
        return InputError(f"{place}: {'the cell' if cell.fault == 'empty' else shown} {complaint}")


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


# Columns are matched by name, and by position only where that is safe.


def names_in(
    texts: Sequence[str] | None, known: Sequence[str], find: Callable[[str], str]
) -> list[str]:
    """Split each text at its commas, except those that are part of a known name."""
    found, widest = [], 1 + max(name.count(",") for name in known)
    for text in texts or ():
        pieces = text.split(",")
        while pieces:
            for size in range(min(widest, len(pieces)), 1, -1):
                with suppress(ValueError):
                    found.append(find(",".join(pieces[:size])))
                    break
            else:
                size = 1
                found += [find(pieces[0])] if pieces[0].strip() else []
            del pieces[:size]
    return list(dict.fromkeys(found))


def one_of(names: Sequence[str], role: str, given: str) -> str:
    """One of a model's names: exactly, or else whatever its case and spacing."""
    alike = [name for name in names if name == given.strip()] or [
        name for name in names if name_key(name) == name_key(given)
    ]
    if len(alike) != 1:
        raise InputError(f"The model has no {role} {given.strip()!r}. It has {quoted_few(names)}.")
    return alike[0]


def reading_for(saved: SavedModel, reading: ReadOptions) -> ReadOptions:
    """A table of words alone cannot show that it has no header, but the model's first one did."""
    all_words = {NUMBER, DATE}.isdisjoint(saved.description.input_kinds.values())
    if all_words and not saved.origin.has_header and reading.header_line is None:
        return replace(reading, header_line=0)
    return reading


def matched(
    saved: SavedModel,
    table: Table,
    reading: ReadOptions,
    responses: Sequence[str] = (),
    *,
    keep: Sequence[str] | None = None,
    learning: bool = False,
    given: bool = False,
) -> RowReader:
    """The table's rows for this model, with these of its responses.

    Only `learning` needs the columns of the groups and the weights. Responses that are `given`
    are exact, and so need no status.
    """
    columns, description, notes = saved.columns, saved.description, []
    kept = names_in(keep, table.names, table.find)
    roles = saved.origin.roles if learning else {}
    events = {name: status for name, status in saved.origin.events.items() if name in responses}
    if given:
        events = {name: status for name, status in events.items() if _present(table, [status])}
    wanted = [*columns.inputs, *responses, *roles, *events.values()]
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
    units = {found[name]: unit for name, unit in saved.origin.units.items() if name in found}
    table.keep_to(units, saved.origin.first_year)
    by_role = {role: found[name] for name, role in roles.items()}
    return RowReader(
        table,
        inputs={name: found[name] for name in columns.inputs},
        responses={name: found[name] for name in responses},
        kinds={
            name: None if kind == EMPTY else kind for name, kind in description.input_kinds.items()
        },
        types={name: description.target_types.get(name, UNTYPED) for name in responses},
        numbers_only=not description.takes_gaps,
        takes_partial_rows=description.takes_partial_rows,
        fingerprint=Fingerprint(saved.origin.history),
        learning=learning,
        kept=kept,
        group=by_role.get("group"),
        weight=by_role.get("weight"),
        events={name: found[status] for name, status in events.items()},
        notes=notes,
        new_levels={
            name: NewLevels(unseen, Tally(table.unit))
            for name, unseen in description.unseen.items()
        },
    )


@contextmanager
def scored_rows(saved: SavedModel, path: str, reading: ReadOptions) -> Iterator[RowReader]:
    """The rows of a table to judge the model on, which must have all its columns."""
    responses = saved.columns.responses
    with opened(path, reading) as table, matched(saved, table, reading, responses) as rows:
        rows.enforces_types = True
        yield rows


def _present(table: Table, names: Sequence[str]) -> ColumnsFound:
    found = {}
    for name in names:
        with suppress(TableError):
            column = table.find(name)
            # `find` also takes digits for a position, but these digits are a name.
            if not name.strip().isdigit() or column.strip() == name.strip():
                found[name] = column
    return found


def _by_position(
    saved: SavedModel, table: Table, wanted: list[str], insisted: bool
) -> ColumnsFound:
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


def _unnamed(saved: SavedModel, table: Table) -> ColumnsFound:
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


def _check_found(saved: SavedModel, table: Table, wanted: list[str], found: ColumnsFound) -> None:
    missing = [name for name in wanted if name not in found]
    if missing:
        spare = [name for name in table.names if name not in found.values()]
        others = f" Its other columns are {quoted_few(spare)}." if spare else ""
        why = "".join(
            f" It was fitted with --{role} {name!r}, and every update needs that column too."
            for name, role in saved.origin.roles.items()
            if name in missing
        ) + "".join(
            f" It was fitted with --event, so {status!r} must say where {name!r} is only a limit."
            for name, status in saved.origin.events.items()
            if status in missing
        )
        raise InputError(
            f"{table.label} lacks {quoted_few(missing)}, which {saved.path} "
            f"needs.{why}{others} Add or rename columns, or fit a model to this table."
        )
    owners: ColumnsFound = {}
    for name in wanted:
        if (other := owners.setdefault(found[name], name)) != name:
            raise InputError(
                f"Column {found[name]!r} of {table.label} could be the model's {other!r} or "
                f"{name!r}. Give both, spelt exactly so."
            )

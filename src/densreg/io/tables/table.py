"""An open table, and the roles of its columns.

Opening surveys the whole file once; each call of `chunks` reads it again. A file's bytes
(`sources`) become a grid of cells (`text`, `workbook` or `parquet`), in which the names (`layout`)
and the rows of data (`body`) are found. Its columns are then profiled and converted (`cells` and
`columns`).
"""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from densreg._responses import quoted_words, words_in
from densreg._typing import CATEGORY, DATE, NUMBER
from densreg._wording import listed
from densreg.io.files import own_names
from densreg.io.tables.body import Subtotals, TableBody, find_totals, is_like_the_rest, ragged
from densreg.io.tables.cells import DURATION, TEXT, CellBlock, Cells, Grid, GridRow
from densreg.io.tables.columns import (
    BOOLEAN,
    LEVELS_AS_WRITTEN,
    ColumnConverter,
    ColumnProfile,
    Conventions,
    ResponseColumn,
    censored_cells,
    check_units,
    find_name,
    first_year_of,
    name_columns,
    number_columns,
    spellings_differ,
    suggests_dates,
    with_status,
    word_cells,
)
from densreg.io.tables.layout import TableLayout, find_layout
from densreg.io.tables.options import RECALCULATE, Option, ReadOptions, TableError, quoted
from densreg.io.tables.sources import Source, open_source
from densreg.io.tables.text import text_grid

_RESAVE = "Save the table as CSV, xlsx or Parquet."
_REFUSED = {
    (b"\xd0\xcf\x11\xe0",): ("an old .xls workbook, or one with a password", _RESAVE),
    (b"\x1f\x8b", b"bzh91ay", b"\xfd7zxz", b"(\xb5/\xfd", b"7z\xbc\xaf", b"rar!\x1a"): (
        "packed in another way than with gzip, once",
        "Unpack it first.",
    ),
    (b"%pdf-",): ("a PDF file", _RESAVE),
    (b"<?xml", b"<!doctype", b"<html", b"<table"): ("a web page or XML", _RESAVE),
    (b'{"', b"[{", b"{\n", b"[\n", b"{\r", b"[\r"): ("JSON", _RESAVE),
    (b"version https://git-lfs",): ("a Git LFS pointer", "Fetch the file with `git lfs pull`."),
}
_WEIGHTS_NOTE = (
    "The rows have weights, which only `densreg fit` and `update` use, without --method."
)
_READABLE_KINDS = NUMBER, DATE, CATEGORY, TEXT
ColumnKind = str | ResponseColumn | None
_LAST_ROWS = 20
_ORDER_NAMES = {"dmy": "day", "mdy": "month", "ymd": "year"}


@dataclass
class _Place:
    """How messages refer to the file, to its rows, and to the user's settings."""

    label: str
    spell: Callable[[Option], str]
    unit: str = "row"

    @contextmanager
    def named_in_errors(self) -> Iterator[None]:
        try:
            try:
                yield
            except OSError as cause:
                raise TableError(f"It cannot be read ({cause.strerror}).", "Try again.") from cause
        except TableError as error:
            error.label, error.unit, error.spell = self.label, self.unit, self.spell
            raise


class Table:
    label: str
    """The path as given, or "standard input"."""
    unit: str
    """What messages call a place in the file: a "line", or a "row" of a sheet or of Parquet."""
    names: list[str]
    trailing: list[str]
    """Without a header, the empty columns after `names`. `chunks` takes these too."""
    weight: str | None
    """What `chunks` calls the rows' weights, if the format gives them. It is not in `names`."""
    has_header: bool
    notes: list[str]
    """What was worked out or left out."""
    progress: float
    """From 0 to 1, within the current pass of `chunks`."""

    def __init__(self, grid: Grid, options: ReadOptions, place: _Place) -> None:
        self._grid, self._options, self._place = grid, options, place
        self.label, self.progress, self.notes = place.label, 0.0, list(grid.notes)
        self.unit, self.trailing = place.unit, []
        self._layout: TableLayout | None = None
        header, width = grid.names, len(grid.names or ())
        if header is None:
            self._layout = layout = find_layout(grid, options)
            header, width = layout.header.cells if layout.header else None, layout.width
        self.has_header = header is not None

        self._subtotals: list[int] = []
        n_rows, last_rows = self._survey(width + grid.weighted)
        if header is None:
            self._columns, self.trailing = number_columns(self._profiles)
            self.notes.append("There is no line of names, so columns go by position from 1.")
        else:
            self._check_overflow(header, n_rows)
            self._columns, notes = name_columns(header, self._profiles)
            self.notes += notes
        self.names = list(self._columns)[: len(self._columns) - len(self.trailing)]
        if not (n_rows and self.names):
            raise TableError("It has no rows of data.", "Check that the whole table was saved.")
        self.weight = own_names(["weight"], self.names)[0] if grid.weighted else None
        if self.weight:
            self._columns[self.weight] = width
            self.notes.append(_WEIGHTS_NOTE)
        kept = [self._profiles[position] for position in self._columns.values()]
        self._conventions = Conventions(kept, grid.separator)
        self._converters: dict[tuple[str, str | None], ColumnConverter] = {}
        self._note_conventions()
        numbers = {n: self._profile(n).sums.values() for n in self.names if self.kind(n) == NUMBER}
        last_line = 0 if self._ends_with_data(last_rows, n_rows) else last_rows[-1].line
        self._totals_line, notes = find_totals(numbers, last_line, self.unit)
        self.notes += notes

    def find(self, name: str) -> str:
        """The column of this name, else ignoring case and spacing, else at this position from 1."""
        if self._layout and name not in self.names:
            position = self._layout.position_of(name)
            name = next((n for n in self.names if self._columns[n] == position), name)
        with self._place.named_in_errors():
            return find_name(name, self.names)

    def kind(self, name: str) -> str:
        """What a column holds: "number", "date" or "category"."""
        position = self._columns[name]
        profile = self._profiles[position]
        if position in self._grid.kinds:
            return self._grid.kinds[position]
        named_so = suggests_dates(name) if profile.n_like_dates else False
        is_told = bool(named_so) or self._options.date_order == "ymd"
        if named_so is not False and profile.digits_are_dates(is_told):
            return DATE
        is_code = profile.digits_are_codes(declared_text=position in self._grid.strings)
        return CATEGORY if is_code else profile.kind

    def units(self, kinds: Mapping[str, ColumnKind]) -> dict[str, str]:
        """The unit written in each of these columns, if it has one and is read as numbers."""
        numeric = (name for name, kind in kinds.items() if self._is_read_as_numbers(name, kind))
        return {name: unit for name in numeric for unit in self._profile(name).all_units if unit}

    def keep_to(self, learnt: Mapping[str, str], first_year: int | None = None) -> None:
        """Read two-digit years as in a training table, and refuse other units than it had."""
        self._options = replace(self._options, first_year=self._options.first_year or first_year)
        for name, unit in learnt.items():
            written = self._profile(name).all_units
            if others := [written[other] for other in written.keys() - {"", unit}]:
                line, text = min(others)
                problem = f"{quoted(text)} is not in {quoted(unit)}, the training unit."
                with self._place.named_in_errors():
                    raise TableError(problem, "Convert the column to it.", line=line, column=name)

    def holds_numbers(self, name: str) -> bool:
        """Whether it can be read as numbers, as can dates such as 19580329."""
        return self.kind(name) != CATEGORY and self._profile(name).kind == NUMBER

    def chunks(
        self, kinds: Mapping[str, ColumnKind], *, zoned: bool = False, copies: Sequence[str] = ()
    ) -> Iterator[pd.DataFrame]:
        """These columns, as "number", "date", "category", "text", or (None) what each holds.

        The index is each row's line in the file. Only these columns can cause an error. A time
        loses its zone, unless `zoned`. The columns in `copies` follow once more, as text.
        """
        self.progress = 0.0
        with self._place.named_in_errors():
            for block in self._blocks():
                if not (block := block.take(block.lines != self._totals_line)):
                    continue
                self._check_formulas(block, [*kinds, *copies])
                columns = {name: self._converted(block, name, kinds[name], zoned) for name in kinds}
                for name in copies:
                    columns[copy_of(name)] = self._converted(block, name, TEXT, zoned)
                self.progress = block.progress
                yield pd.DataFrame(columns, index=block.lines)
        self.progress = 1.0

    def read(self, kinds: Mapping[str, ColumnKind]) -> pd.DataFrame:
        """All the chunks in one frame."""
        return joined(list(self.chunks(kinds)))

    def words(self, name: str) -> tuple[str, ...] | None:
        """The words of a response in their order, or None if it holds numbers."""
        if self.kind(name) != CATEGORY and not self._profile(name).is_boolean:
            return None
        words, has_order = words_in(rows[name] for rows in self.chunks({name: ResponseColumn(())}))
        if has_order:
            return tuple(words) or None
        problem = f"It holds {len(words):,} words, {quoted_words(words)}, which have no order."
        first = self._profile(name).first_filled if len(words) == 1 else None
        if first:
            problem = f"{quoted(first.text)} is not a number, nor is most of its column."
        remedy = "If it is the right column, give all its words from low to high, as in {}."
        with self._place.named_in_errors():
            line = first.line if first else None
            raise TableError(problem, remedy, Option("levels", name), line=line, column=name)

    def _converted(self, block: CellBlock, name: str, kind: ColumnKind, zoned: bool) -> Any:
        cells, lines = self._cells(block, self._columns[name]), block.lines
        if self._profile(name).suffixes.are_units and self._is_read_as_numbers(name, kind):
            cells = cells.without_suffixes()
        if not isinstance(kind, ResponseColumn):
            return self._converter(name, kind)(cells, lines, zoned)
        if kind.words is not None:
            return word_cells(name, kind.words, cells, lines)
        numbers = self._converter(name, NUMBER)
        if kind.status is not None:
            status = self._cells(block, self._columns[kind.status])
            return with_status(np.asarray(numbers(cells, lines, zoned)), kind.status, status, lines)
        if numbers.reading == BOOLEAN:
            return numbers(cells, lines, zoned)
        return censored_cells(numbers, cells, lines)

    def _is_read_as_numbers(self, name: str, kind: ColumnKind) -> bool:
        if isinstance(kind, ResponseColumn):
            return kind.words is None
        return (kind or self.kind(name)) == NUMBER

    def _profile(self, name: str) -> ColumnProfile:
        return self._profiles[self._columns[name]]

    def _blocks(self) -> Iterable[CellBlock]:
        if self._layout is None:
            return self._grid.blocks()
        return TableBody(self._grid, self._layout, self.unit, self._subtotals)

    def _cells(self, block: CellBlock, position: int) -> Cells:
        return Cells(block.columns[position], self._options, self._grid.date_formats.get(position))

    def _survey(self, width: int) -> tuple[int, list[GridRow]]:
        """Profile the columns, count the rows, and keep the last few."""
        self._profiles = [ColumnProfile() for _ in range(width)]
        subtotals = Subtotals(self._layout) if self._layout and not self._subtotals else None
        n_rows, blocks = 0, self._blocks()
        ends: deque[CellBlock] = deque(maxlen=2)
        for block in blocks:
            n_rows += len(block)
            ends.append(block.take(slice(-_LAST_ROWS, None)))
            for position, profile in enumerate(self._profiles):
                profile.add(self._cells(block, position), block.lines)
            if subtotals:
                subtotals.watch(block)
        if subtotals:
            self._subtotals, notes = subtotals.settle(self._blocks(), self._cells, self.unit)
            self.notes += notes
            if self._subtotals:
                return self._survey(width)
        if isinstance(blocks, TableBody):
            self.notes += blocks.notes
        return n_rows, [row for block in ends for row in block.rows()]

    def _ends_with_data(self, last_rows: list[GridRow], n_rows: int) -> bool:
        """Whether the last row is labelled as the others are, by a word or by its first cell."""
        filled = [p for p, profile in enumerate(self._profiles) if profile.n_filled]
        worded = [p for p in filled if self._profiles[p].kind == CATEGORY]
        position = (worded or filled or [0])[0]
        *above, label = ("".join(row.cells[position : position + 1]) for row in last_rows)
        return is_like_the_rest(label, above, n_rows)

    def _check_formulas(self, block: CellBlock, names: Iterable[str]) -> None:
        for name in names:
            if lines := self._grid.uncalculated.get(self._columns[name]):
                for line in np.intersect1d(lines, block.lines)[:1]:
                    problem = "This formula was never calculated, and 0 was saved in its place."
                    raise TableError(problem, RECALCULATE, line=int(line), column=name)

    def _check_overflow(self, header: list[str], n_rows: int) -> None:
        """Where every line ends in separators, a stray one pushes a number past the last name."""
        named = max((position for position, name in enumerate(header, 1) if name), default=0)
        for profile in self._profiles[named : named + 1] if self._grid.separator else ():
            if profile.first_filled and profile.kind == NUMBER and 2 * profile.n_filled < n_rows:
                raise ragged(profile.first_filled.line, named + 1, named)

    def _converter(self, name: str, kind: str | None) -> ColumnConverter:
        if kind not in (None, *_READABLE_KINDS):
            raise ValueError(f"A column's kind is one of {_READABLE_KINDS} or None, not {kind!r}.")
        if (name, kind) not in self._converters:
            chosen = kind or self.kind(name)
            reading = self._reading(name, chosen)
            holds = self._profile(name).kind if kind else None
            year = self._options.first_year or first_year_of(name)
            if (note := self._note_on(name, chosen, year)) and note not in self.notes:
                self.notes.append(note)
            self._converters[name, kind] = ColumnConverter(name, chosen, reading, holds, year)
        return self._converters[name, kind]

    def _note_on(self, name: str, kind: str, first_year: int) -> str:
        """What to say of a column once it is read as this kind, which a model may dictate."""
        profile, unit = self._profile(name), self.units({name: kind}).get(name)
        if unit == DURATION:
            return f"Times in {quoted(name)} are in seconds: 1:30 is 5400."
        if unit and profile.suffixes.are_units:
            return f"Numbers in {quoted(name)} are in {quoted(unit)}."
        if kind == DATE and profile.has_short_years:
            return f"Two-digit years in {quoted(name)} run from {first_year} to {first_year + 99}."
        if kind == self.kind(name) == CATEGORY and profile.n_digits == profile.n_filled > 0:
            return f"The digits in {quoted(name)} are labels, not numbers."
        return ""

    def _reading(self, name: str, kind: str) -> str:
        position = self._columns[name]
        profile = self._profiles[position]
        if kind == NUMBER:
            check_units(profile, name)
            if profile.is_boolean:
                return BOOLEAN
            return self._options.decimal or self._conventions.decimal(profile, name)
        if kind == DATE:
            return self._options.date_order or self._conventions.date_order(profile, name)
        if kind == CATEGORY and profile.n_whole < profile.n_numbers:
            columns = (block.columns[position] for block in self._blocks())
            return LEVELS_AS_WRITTEN if spellings_differ(columns) else ""
        return ""

    def _note_conventions(self) -> None:
        notes = []
        for name, position in self._columns.items():
            kind, profile = self.kind(name), self._profiles[position]
            with suppress(TableError):  # it matters only if the column is asked for
                reading = "" if kind == CATEGORY else self._reading(name, kind)
                if reading == "," and not self._options.decimal:
                    notes.append("Numbers have a decimal comma.")
                if kind == NUMBER and "%" in profile.units:
                    notes.append(f"Percentages in {quoted(name)} are fractions: 50% is 0.5.")
                if kind == DATE and profile.n_like_dates and position not in self._grid.kinds:
                    notes.append(f"The eight digits in {quoted(name)} spell dates.")
                if kind == DATE and profile.depends_on_order and not self._options.date_order:
                    notes.append(f"Dates in {quoted(name)} have the {_ORDER_NAMES[reading]} first.")
        self.notes += dict.fromkeys(notes)


def copy_of(name: str) -> str:
    """What `Table.chunks` calls a column's copy. No name in a table starts with a space."""
    return f" {name}"


def joined(frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Concatenate chunks and keep their categories, which pandas drops if the levels differ."""
    if len(frames) == 1:
        return frames[0]
    levels = {name: "category" for frame in frames for name in frame.select_dtypes("category")}
    return pd.concat(frames).astype(levels)


@contextmanager
def open_table(
    path: str | os.PathLike[str],
    options: ReadOptions | None = None,
    *,
    spell: Callable[[Option], str] = Option.in_python,
) -> Iterator[Table]:
    """The table in a file or a pipe, or on standard input if `path` is "-".

    `spell` writes the settings that its errors name, such as a command's flags.
    """
    path, options = os.fspath(path), options or ReadOptions()
    place = _Place("standard input" if path == "-" else path, spell)
    with ExitStack() as stack:
        with place.named_in_errors():
            options.check()
            source = stack.enter_context(open_source(path))
            table = Table(_open_grid(source, options, place), options, place)
        yield table


def read_table(path: str | os.PathLike[str], options: ReadOptions | None = None) -> pd.DataFrame:
    """All of a table, each column as what it holds."""
    with open_table(path, options) as table:
        return table.read(dict.fromkeys(filter(None, [*table.names, table.weight])))


def _open_grid(source: Source, options: ReadOptions, place: _Place) -> Grid:
    """The content tells the format. Each format's library is imported only for it."""
    start = source.read(0, 256)
    if start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        from densreg.io.tables.workbook import workbook_grid

        return workbook_grid(source, options.sheet)
    # A CSV file's first name may be PAR1 too, but no control character follows it.
    if start.startswith(b"PAR1") and start[4:5] < b" " and start[4:5] not in (b"\t", b"\r", b"\n"):
        from densreg.io.tables.parquet import parquet_grid

        return parquet_grid(source)
    for marks, (what, remedy) in _REFUSED.items():
        if start.lstrip().lower().startswith(marks):
            raise TableError(f"This is {what}, which cannot be read.", remedy)
    place.unit = "line"
    return text_grid(source, options)


@dataclass(frozen=True)
class ColumnRoles:
    """What each column is for, by the table's own names."""

    responses: dict[str, ResponseColumn]
    inputs: dict[str, str | None]
    """What to read each as: "category", or None for what it holds."""
    group: str | None
    weight: str | None

    @property
    def targets(self) -> list[str]:
        return list(self.responses)

    @property
    def kinds(self) -> dict[str, ColumnKind]:
        """Every column that is used, as `Table.read` takes them."""
        extras = {self.group: CATEGORY, self.weight: NUMBER}
        return {**self.inputs, **self.responses, **{k: kind for k, kind in extras.items() if k}}


def roles(
    table: Table,
    *,
    targets: Sequence[str],
    ignore: Sequence[str] = (),
    categorical: Sequence[str] = (),
    group: str | None = None,
    weight: str | None = None,
    event: Mapping[str, str] = {},
    levels: Mapping[str, Sequence[str]] = {},
) -> ColumnRoles:
    """Find the columns that a user named, and refuse one with two roles. The rest are inputs.

    `event` gives responses the columns of their status, and `levels` their words in order, or
    none if they hold numbers.
    An error names these arguments as the `spell` of `open_table` writes them: `Option.as_flag`
    for the command, and `Option.as_config_key` for the workflow.
    """

    def spelt(role: str) -> str:
        return table._place.spell(Option(role))

    def find(role: str, typed: Iterable[str | None]) -> list[str]:
        try:
            return [table.find(name) for name in typed if name is not None]
        except TableError as error:
            error.remedy = f"{error.remedy} Correct {spelt(role)}.".strip()
            raise

    typed = {"targets": targets, "ignore": ignore, "group": [group], "weight": [weight]}
    named = {role: find(role, names) for role, names in typed.items()}
    categories = find("categorical", categorical)
    statuses = dict(zip(find("event", event), find("event", event.values()), strict=True))
    words = dict(zip(find("levels", levels), map(tuple, levels.values()), strict=True))
    named["event"] = list(dict.fromkeys(statuses.values()))
    with table._place.named_in_errors():
        if not targets:
            raise TableError(f"{spelt('targets')} names no column.", "Give at least one response.")
        taken: dict[str, str] = {}
        for role, names in named.items():
            for name in names:
                # Such a column is no input in any case, so to ignore it too is no clash.
                if (first := taken.get(name)) not in (None, "ignore"):
                    where = "twice in" if first == role else f"in both {spelt(taken[name])} and"
                    raise TableError(f"It is {where} {spelt(role)}.", "Name it once.", column=name)
                taken[name] = role
        for role, given in ("event", statuses), ("levels", words):
            for name in given.keys() - named["targets"]:
                problem = f"It is in {spelt(role)}, but not in {spelt('targets')}."
                raise TableError(problem, "Change one of them.", column=name)
        inputs = [name for name in table.names if name not in taken]
        for name in categories:
            if name not in (*inputs, *named["group"]):
                problem = f"It is in {spelt('categorical')}, but is no input."
                raise TableError(problem, "Name it once.", column=name)
        if not inputs:
            used = listed([spelt(role) for role in named if named[role]])
            raise TableError("It has no column left for an input.", f"Name fewer in {used}.")
    kinds = {name: CATEGORY if name in categories else None for name in inputs}
    group, weight = (next(iter(named[role]), None) for role in ("group", "weight"))
    responses = {
        name: ResponseColumn(status=statuses[name])
        if name in statuses
        else ResponseColumn(words[name] or None if name in words else table.words(name))
        for name in named["targets"]
    }
    return ColumnRoles(responses, kinds, group, weight)

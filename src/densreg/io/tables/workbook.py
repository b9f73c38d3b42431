"""A sheet of an xlsx workbook. Parsing is slow and a sheet is bounded, so its cells are kept."""

import datetime
import io
import re
import warnings
import zipfile
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from typing import IO, Any, NamedTuple

import openpyxl
import pyarrow as pa
from openpyxl.styles.numbers import STRIP_RE
from openpyxl.utils import coordinate_to_tuple, range_boundaries
from openpyxl.utils.datetime import from_excel, to_excel

from densreg._wording import cell_text
from densreg.io.tables import sources
from densreg.io.tables.cells import Grid, GridRow, blocks_of, is_value, mixed_array, text_array
from densreg.io.tables.options import RECALCULATE, Option, TableError, quoted
from densreg.io.tables.sources import PIECE_BYTES, Source

_FORMULA_CELL = re.compile(
    rb'<c r="(\w++)"([^<>]*+)><f[^<>]*+>(?:[^<]*+</f>)?(?:<v ?/>|<v>([^<]*+)</v>)?</c>'
)
_MERGED = re.compile(rb'<(?:\w++:)?mergeCell ref="([A-Z]++[0-9]++:[A-Z]++[0-9]++)"')
_AWAITS_CALCULATION = re.compile(rb'fullCalcOnLoad="(?:1|true)"')
_MAX_FORMULA_LENGTH = 10_000
_STRICT_NAMESPACE = re.compile(rb"http://purl\.oclc\.org/ooxml/(\w+)/")
_ASIAN_FORMATS = {*range(27, 37), *range(50, 59), *range(71, 82)}
"""The built-in formats of dates and times in East Asia and Thailand, which openpyxl lacks."""
_ASIAN_CLOCKS = {32, 33, 34, 35, 52, 53, 55, 56, 75, 76, 78, 79, 80}
"""Those that show only a time, in at least one of the languages."""
_MAX_CLOCK_DAYS = 3650
"""Beyond it, a cell that shows only its time holds a date too."""


class _SerialDate(NamedTuple):
    date: datetime.datetime
    serial: float


def workbook_grid(source: Source, sheet: str | None) -> Grid:
    try:
        with zipfile.ZipFile(source.file) as archive:
            _check_archive(archive, source.size)
            # openpyxl would report this mark even where it is absent.
            parts = (name for name in archive.namelist() if name.endswith("/workbook.xml"))
            awaits_calculation = any(_AWAITS_CALCULATION.search(archive.read(p)) for p in parts)
            is_strict = _STRICT_NAMESPACE.search(archive.read("_rels/.rels"))
            file = _transitional(archive) if is_strict else source.file
        with (
            warnings.catch_warnings(action="ignore"),  # of styles and extensions that it drops
            closing(openpyxl.load_workbook(file, True, data_only=True)) as book,
        ):
            chosen, grid = _choose(book.worksheets, sheet)
            zeros = _formulas_at_zero(chosen)
    except TableError:
        raise
    except Exception as error:  # openpyxl lets through whatever damaged XML leads to
        raise TableError(
            "This workbook or zip file is cut short or damaged.", "Save or copy it again."
        ) from error
    others = [quoted(other.title) for other in book.worksheets if other is not chosen]
    note = f"Read the sheet {quoted(chosen.title)}, not {', '.join(others)}."
    notes = [note] if others and sheet is None else []
    return replace(grid, notes=notes, uncalculated=zeros if awaits_calculation else {})


def _check_archive(archive: zipfile.ZipFile, packed: int) -> None:
    names = set(archive.namelist())
    size = sum(member.file_size for member in archive.infolist())  # zipfile enforces these
    if names & {"content.xml", "xl/workbook.bin"}:
        raise TableError("An .ods or .xlsb file cannot be read.", "Save it as xlsx or CSV.")
    if not any(name.startswith("xl/") for name in names):
        raise TableError("This is a zip archive, not a table.", "Give a table from inside it.")
    _check_size(size)
    sources.check_expansion(size, packed)


def _transitional(strict: zipfile.ZipFile) -> IO[bytes]:
    """A strict workbook under the usual namespaces, which alone openpyxl knows."""
    file, usual = io.BytesIO(), rb"http://schemas.openxmlformats.org/\1/2006/"
    with zipfile.ZipFile(file, "w") as archive:
        for name in strict.namelist():
            archive.writestr(name, _STRICT_NAMESPACE.sub(usual, strict.read(name)))
    return file


def _check_size(size: int) -> None:
    if size > sources.MAX_WORKBOOK_BYTES:
        raise _too_large(f"{sources.MAX_WORKBOOK_BYTES // 10**6} MB when unpacked")


def _too_large(limit: str) -> TableError:
    return TableError(f"The workbook passes the limit of {limit}.", "Save the sheet as CSV.")


def _choose(sheets: list[Any], wanted: str | None) -> tuple[Any, Grid]:
    """Without a wish, the first visible sheet that holds a table rather than a cover note."""
    if wanted is not None:
        sheet = _find(sheets, wanted)
        return sheet, _grid(sheet)
    fallback = None
    for sheet in (sheet for sheet in sheets if sheet.sheet_state == "visible"):
        grid = _grid(sheet)
        if start := next(grid.blocks(), None):
            wide = [row.cells for row in start.take(slice(100)).rows() if row.n_filled > 1]
            if sum(any(map(is_value, cells)) for cells in wide) > 1:
                return sheet, grid
            fallback = fallback or (sheet, grid)
    return fallback or (sheets[0], Grid(lambda: iter(())))


def _find(sheets: list[Any], wanted: str) -> Any:
    by_name = {str(position): sheet for position, sheet in enumerate(sheets, 1)}
    by_name |= {sheet.title.strip().casefold(): sheet for sheet in sheets}
    if (key := wanted.strip().casefold()) in by_name:
        return by_name[key]
    titles = ", ".join(quoted(sheet.title) for sheet in sheets)
    raise TableError(
        f"There is no sheet {quoted(wanted)}, only {titles}.",
        "Choose one with {}.",
        Option("sheet", "NAME"),
    )


def _grid(sheet: Any) -> Grid:
    """All rows are equally wide: a sheet has no ragged ones."""
    spans, bottoms = defaultdict(list), defaultdict[int, dict[int, int]](dict)
    for merged in {found[1].decode() for found in _in_xml(sheet, _MERGED)}:
        left, top, right, bottom = range_boundaries(merged)
        spans[top].append(range(left - 1, right))
        bottoms[top][left - 1] = bottom
    blocks = list(blocks_of(_filled_down(_rows(sheet), bottoms), 0.0, _mixed_array))
    width = max((len(block.columns) for block in blocks), default=0)
    for block in blocks:
        block.columns.extend([_mixed_array([""] * len(block))] * (width - len(block.columns)))
        block.lengths[:] = width
    blocks = [replace(block, progress=done / len(blocks)) for done, block in enumerate(blocks, 1)]
    return Grid(lambda: iter(blocks), spans=dict(spans))


def _filled_down(rows: Iterator[GridRow], bottoms: dict[int, dict[int, int]]) -> Iterator[GridRow]:
    """A merged cell is saved in its top row only, but belongs to each."""
    merged: dict[int, tuple[int, Any]] = {}
    characters = 0
    for line, cells in rows:
        merged = {column: held for column, held in merged.items() if held[0] >= line}
        for column, (_, cell) in merged.items():
            cells.extend([None] * (column + 1 - len(cells)))
            cells[column] = cell
        for column, bottom in bottoms.get(line, {}).items():
            if column < len(cells):
                merged[column] = bottom, cells[column]
        characters += sum(len(cell) for cell in cells if isinstance(cell, str))
        _check_size(characters)  # one shared string can fill every cell
        yield GridRow(line, cells)


def _rows(sheet: Any) -> Iterator[GridRow]:
    sheet.reset_dimensions()  # the declared size is often wrong
    n_rows = width = scanned = 0
    for number, values in enumerate(sheet.iter_rows(), 1):
        if number > sources.MAX_SHEET_ROWS:
            raise _too_large(f"{sources.MAX_SHEET_ROWS:,} rows")
        cells = [_value(cell, sheet.parent.epoch) for cell in values]
        while cells and cells[-1] is None:
            cells.pop()
        n_rows, width, scanned = n_rows + bool(cells), max(width, len(cells)), scanned + len(values)
        if max(scanned, n_rows * width) > sources.MAX_SHEET_CELLS:
            raise _too_large(f"{sources.MAX_SHEET_CELLS:,} cells in a sheet")
        if cells:
            yield GridRow(number, cells)


def _value(cell: Any, epoch: datetime.datetime) -> Any:
    """A time that passes 24 hours is a duration, where openpyxl gives a day in 1900."""
    value = cell.value
    if isinstance(value, datetime.datetime) and (days := to_excel(value, epoch)) < _MAX_CLOCK_DAYS:
        shown = STRIP_RE.sub("", cell.number_format).lower()
        if re.search("[hs]", shown) and not re.search("[dy]", shown):
            return from_excel(days, timedelta=True)
    if type(value) in (int, float) and cell.has_style:
        if (style := cell.style_array.numFmtId) in _ASIAN_CLOCKS and value < _MAX_CLOCK_DAYS:
            return from_excel(value, timedelta=True)
        if style in _ASIAN_FORMATS:
            with suppress(OverflowError):  # a number past the year 9999 stays one
                return _SerialDate(from_excel(value, epoch), value)
    return value


def _mixed_array(cells: Sequence[Any]) -> pa.Array:
    serials = [cell.serial if isinstance(cell, _SerialDate) else None for cell in cells]
    cells = [cell.date if isinstance(cell, _SerialDate) else cell for cell in cells]
    numbers = (pa.array(each, pa.float64()) for each in ([*map(_number, cells)], serials))
    return mixed_array(text_array([*map(cell_text, cells)]), *numbers)


def _number(cell: Any) -> float | None:
    if isinstance(cell, datetime.time):  # as a duration under a day is often formatted
        cell = datetime.datetime.combine(datetime.date.min, cell, None) - datetime.datetime.min
    if isinstance(cell, datetime.timedelta):
        return cell.total_seconds()
    return float(cell) if type(cell) in (int, float) else None


def _formulas_at_zero(sheet: Any) -> dict[int, list[int]]:
    """The rows of the formulas, in each column where all give 0. One with no result is refused."""
    rows, calculated = defaultdict(list), set()
    for cell, attributes, result in (found.groups() for found in _in_xml(sheet, _FORMULA_CELL)):
        if not result and b't="str"' not in attributes:
            raise TableError(
                f"The formula in cell {cell.decode()} has no saved result.", RECALCULATE
            )
        row, column = coordinate_to_tuple(cell.decode())
        if result == b"0":
            rows[column - 1].append(row)
        else:
            calculated.add(column - 1)
    return {column: rows[column] for column in rows.keys() - calculated}


def _in_xml(sheet: Any, pattern: re.Pattern[bytes]) -> Iterator[re.Match[bytes]]:
    """Find what openpyxl does not give when it streams a sheet. A match may come twice."""
    with sheet._get_source() as xml:
        text = b""
        while piece := xml.read(PIECE_BYTES):
            text = text[-_MAX_FORMULA_LENGTH:] + piece
            yield from pattern.finditer(text)

"""A sheet of an xlsx workbook. Parsing is slow and a sheet is bounded, so its cells are kept."""

import datetime
import re
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from typing import Any

import openpyxl
import pyarrow as pa

from densreg.io.tables import limits
from densreg.io.tables.blocks import CellBlock, Grid, Row, blocks_of, number_text, text_array
from densreg.io.tables.errors import Option, TableError, quoted
from densreg.io.tables.sources import PIECE_BYTES, Source
from densreg.io.tables.spelling import is_value

_UNCALCULATED = re.compile(
    rb'<c r="(\w+)"(?![^<>]*t="str")[^<>]*+><f[^<>]*+>[^<]*+</f>(?:<v ?/>|<v></v>)?</c>'
)
_LONGEST_FORMULA = 10_000


def workbook_grid(source: Source, sheet: str | None) -> Grid:
    try:
        _check_archive(source)
        with (
            warnings.catch_warnings(action="ignore"),  # of styles and extensions that it drops
            closing(openpyxl.load_workbook(source.file, True, data_only=True)) as book,
        ):
            chosen, blocks = _choose(book.worksheets, sheet)
            _check_formulas(chosen)
    except TableError:
        raise
    except Exception as error:  # openpyxl lets through whatever damaged XML leads to
        raise TableError(
            "This workbook or zip file is cut short or damaged.", "Save or copy it again."
        ) from error
    others = [quoted(other.title) for other in book.worksheets if other is not chosen]
    note = f"Read the sheet {quoted(chosen.title)}, not {', '.join(others)}."
    return Grid(lambda: iter(blocks), [note] if others and sheet is None else [])


def _check_archive(source: Source) -> None:
    with zipfile.ZipFile(source.file) as archive:
        names = set(archive.namelist())
        size = sum(member.file_size for member in archive.infolist())  # zipfile enforces these
    if names & {"content.xml", "xl/workbook.bin"}:
        raise TableError("An .ods or .xlsb file cannot be read.", "Save it as xlsx or CSV.")
    if not any(name.startswith("xl/") for name in names):
        raise TableError("This is a zip archive, not a table.", "Give a table from inside it.")
    _check_size(size)
    limits.check_expansion(size, source.size)


def _check_size(size: int) -> None:
    if size > limits.WORKBOOK_BYTES:
        raise _too_large(f"{limits.WORKBOOK_BYTES // 10**6} MB when unpacked")


def _too_large(limit: str) -> TableError:
    return TableError(f"The workbook passes the limit of {limit}.", "Save the sheet as CSV.")


def _choose(sheets: list[Any], wanted: str | None) -> tuple[Any, list[CellBlock]]:
    """Without a wish, the first visible sheet that holds a table rather than a cover note."""
    if wanted is not None:
        sheet = _find(sheets, wanted)
        return sheet, _blocks(sheet)
    fallback: tuple[Any, list[CellBlock]] = sheets[0], []
    for sheet in (sheet for sheet in sheets if sheet.sheet_state == "visible"):
        if blocks := _blocks(sheet):
            rows = blocks[0].take(slice(100)).rows()
            wide = [row.cells for row in rows if sum(map(bool, row.cells)) > 1]
            if sum(any(map(is_value, cells)) for cells in wide) > 1:
                return sheet, blocks
            if not fallback[1]:
                fallback = sheet, blocks
    return fallback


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


def _blocks(sheet: Any) -> list[CellBlock]:
    """All equally wide: a sheet has no ragged rows."""
    blocks = list(blocks_of(_rows(sheet), 0.0, _mixed_array))
    width = max((len(block.columns) for block in blocks), default=0)
    for block in blocks:
        block.columns.extend([_mixed_array([""] * len(block))] * (width - len(block.columns)))
        block.lengths[:] = width
    return [replace(block, progress=done / len(blocks)) for done, block in enumerate(blocks, 1)]


def _rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # the declared size is often wrong
    n_rows = width = scanned = characters = 0
    for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
        if number > limits.SHEET_ROWS:
            raise _too_large(f"{limits.SHEET_ROWS:,} rows")
        cells = list(values)
        while cells and cells[-1] is None:
            cells.pop()
        n_rows, width, scanned = n_rows + bool(cells), max(width, len(cells)), scanned + len(values)
        if max(scanned, n_rows * width) > limits.SHEET_CELLS:
            raise _too_large(f"{limits.SHEET_CELLS:,} cells in a sheet")
        characters += sum(len(cell) for cell in cells if isinstance(cell, str))
        _check_size(characters)  # one shared string can fill every cell
        if cells:
            yield Row(number, cells)


def _mixed_array(cells: Sequence[Any]) -> pa.Array:
    numbers = [float(cell) if type(cell) in (int, float) else None for cell in cells]
    fields = [text_array([_text(cell) for cell in cells]), pa.array(numbers, pa.float64())]
    return pa.StructArray.from_arrays(fields, ["text", "number"])


def _text(cell: Any) -> str:
    if isinstance(cell, float):
        return number_text(cell)
    if isinstance(cell, datetime.datetime):
        return str(cell).removesuffix(" 00:00:00")
    return "" if cell is None else str(cell)


def _check_formulas(sheet: Any) -> None:
    """A program may save a formula without its result, which openpyxl reads as an empty cell."""
    with sheet._get_source() as xml:
        text = b""
        while piece := xml.read(PIECE_BYTES):
            text = text[-_LONGEST_FORMULA:] + piece
            if found := _UNCALCULATED.search(text):
                raise TableError(
                    f"The formula in cell {found[1].decode()} has no saved result.",
                    "Open the workbook in a spreadsheet program and save it again.",
                )

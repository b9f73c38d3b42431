"""Which format a file has, told by its content. Each format's library is imported only for it."""

from dataclasses import replace

from densreg.io.tables.arff import arff_grid, is_arff
from densreg.io.tables.blocks import Grid
from densreg.io.tables.delimited import delimited_grid
from densreg.io.tables.encoding import find_encoding
from densreg.io.tables.errors import TableError
from densreg.io.tables.options import ReadOptions
from densreg.io.tables.sources import Source

WORKBOOK_FORMAT, PARQUET_FORMAT, TEXT_FORMAT = "workbook", "parquet", "text"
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


def find_format(source: Source) -> str:
    start = source.read(0, 256)
    if start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return WORKBOOK_FORMAT
    # A CSV file's first name may be PAR1 too, but no control character follows it.
    if start.startswith(b"PAR1") and start[4:5] < b" " and start[4:5] not in (b"\t", b"\r", b"\n"):
        return PARQUET_FORMAT
    for marks, (what, remedy) in _REFUSED.items():
        if start.lstrip().lower().startswith(marks):
            raise TableError(f"This is {what}, which cannot be read.", remedy)
    return TEXT_FORMAT


def open_grid(source: Source, file_format: str, options: ReadOptions) -> Grid:
    """Open a file's cells. An option that its format has no use for is ignored."""
    if file_format == WORKBOOK_FORMAT:
        from densreg.io.tables.workbook import workbook_grid

        return workbook_grid(source, options.sheet)
    if file_format == PARQUET_FORMAT:
        from densreg.io.tables.parquet import parquet_grid

        return parquet_grid(source)
    encoding = options.encoding or find_encoding(source)
    if is_arff(source, encoding):
        grid = arff_grid(source, encoding)
    else:
        grid = delimited_grid(source, encoding, options)
    if encoding in ("UTF-8", options.encoding):
        return grid
    return replace(grid, notes=[f"Read the text as {encoding}.", *grid.notes])

"""Bounds well above real use, so that a damaged or hostile file cannot exhaust the machine."""

from densreg.io.tables.errors import TableError

MAX_TABLE_COLUMNS = 10_000
MAX_LINE_CHARACTERS = 1_000_000
"""Also of a row that spans lines, and of one cell of a Parquet file."""
MAX_WORKBOOK_BYTES = 500_000_000
MAX_SHEET_ROWS = 1_048_576  # Excel's own limit
MAX_SHEET_CELLS = 20_000_000
MAX_ROW_GROUP_BYTES = 2_000_000_000
MAX_EXPANSION, EXPANSION_FROM_BYTES = 200, 100_000_000
"""Real tables pack about tenfold. A ratio bounds gzip and Parquet and lets a stream be long."""


def check_columns(count: int, line: int | None = None) -> None:
    if count > MAX_TABLE_COLUMNS:
        raise TableError(
            f"There are more columns than the limit of {MAX_TABLE_COLUMNS:,}.",
            "Save only the columns that you need.",
            line=line,
        )


def check_line(characters: int, line: int) -> None:
    if characters > MAX_LINE_CHARACTERS:
        raise TableError(
            f"This row is longer than the limit of {MAX_LINE_CHARACTERS:,} characters.",
            "Check that the file is a table, and that every quote is closed.",
            line=line,
        )


def check_expansion(unpacked: int, packed: int) -> None:
    if unpacked > max(EXPANSION_FROM_BYTES, MAX_EXPANSION * packed):
        raise TableError(
            f"It unpacks to more than the limit of {MAX_EXPANSION} times its size.",
            "If you trust the file, give it as plain CSV.",
        )

"""Where the table starts: its line of names, if it has one, among titles, comments and units."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import takewhile

from densreg.io.tables.blocks import CellBlock, Grid, GridRow
from densreg.io.tables.errors import Option, TableError
from densreg.io.tables.first_rows import (
    _YEAR_NAME,
    NO_NAMES,
    TableHead,
    rising_steps,
)
from densreg.io.tables.options import ReadOptions
from densreg.io.tables.spelling import is_comment, is_value

_HEAD_ROWS, _HEAD_CELLS = 400, 50_000


@dataclass(frozen=True)
class TableLayout:
    header: GridRow | None
    units: GridRow | None
    titles: list[GridRow]
    first_line: int
    """No line before it is data."""
    width: int
    value_columns: frozenset[int]
    """Those that start with numbers or dates."""
    start: list[GridRow]
    """The first rows of data."""
    has_row_names: bool = False
    """Whether the header skips the first column, as R's does. `header` has a blank added for it."""
    lower_names: Sequence[str] = ()
    """The last row of a header that joins several."""


def find_layout(grid: Grid, options: ReadOptions) -> TableLayout:
    rows = _first_rows(grid.blocks(), options.header_line or 1)
    if options.header_line and (not rows or rows[0].line != options.header_line):
        raise TableError(
            "There are no names here.",
            "Give their line, counted from 1, with {}.",
            Option("header_line", "N"),
            line=options.header_line,
        )
    if not rows:
        raise TableError("It is empty.", "Check that the table was saved or sent.")
    head = TableHead(rows, options.na)
    if options.header_line is None:
        header = head.find_header()
        # Names that are one short miss the last column, which may be the only one of values.
        is_words = len(rows[0].cells) > 1 and not any(map(is_value, rows[0].cells))
        if header is None and is_words and _has_row_names(rows[0], rows[1:], grid.separator):
            header = rows[0]
    else:
        header = rows[0] if options.header_line else None

    if header is None:
        titles = list(takewhile(head.is_title, rows))
        start = rows[len(titles) :]
        width = Counter(len(row.cells) for row in head.typical).most_common(1)[0][0]
        if options.header_line is None and titles and start:
            _check_is_no_short_header(titles[-1], start[0])
        first_line = titles[-1].line + 1 if titles else 1
        return TableLayout(None, None, titles, first_line, width, head.value_columns, start)
    top = bottom = rows.index(header)
    while top and _are_grouped(rows[top - 1], rows[top], grid.spans):
        top -= 1
    while bottom + 1 < len(rows) and _are_grouped(rows[bottom], rows[bottom + 1], grid.spans):
        bottom += 1
    header, start = _joined_names(rows[top : bottom + 1], grid.spans), rows[bottom + 1 :]
    units = start.pop(0) if len(start) > 1 and head.is_units(start[0], header) else None
    first_line = (units or header).line + 1
    if has_row_names := _has_row_names(header, start, grid.separator):
        header = header._replace(cells=["", *header.cells])
    width, lower = len(header.cells), rows[bottom].cells if top < bottom else ()
    return TableLayout(
        header,
        units,
        rows[:top],
        first_line,
        width,
        head.value_columns,
        start,
        has_row_names,
        lower,
    )


def _are_grouped(upper: GridRow, lower: GridRow, spans: dict[int, list[range]]) -> bool:
    """Whether a merged cell stands over several names. Alone and at the left, it is a title."""
    left = next(position for position, cell in enumerate(lower.cells) if cell)
    is_title = upper.n_filled == 1 and any(upper.cells[: left + 1])
    are_names = all(map(_YEAR_NAME.fullmatch, filter(is_value, lower.cells)))
    below = (lower.cells[span.start : span.stop] for span in spans.get(upper.line, ()))
    is_over_several = lower.line == upper.line + 1 and any(sum(map(bool, c)) > 1 for c in below)
    return is_over_several and are_names and not is_title


def _joined_names(rows: list[GridRow], spans: dict[int, list[range]]) -> GridRow:
    """Each column's name, after those of the merged cells above it."""
    levels = [row.cells.copy() for row in rows]
    for row, cells in zip(rows[:-1], levels, strict=False):
        for span in spans.get(row.line, ()):
            for position in range(span.start, min(span.stop, len(cells))):
                cells[position] = cells[span.start]
    names = [" ".join(filter(None, dict.fromkeys(parts))) for parts in zip(*levels, strict=True)]
    return GridRow(rows[-1].line, names)


def _has_row_names(header: GridRow, start: list[GridRow], separator: str | None) -> bool:
    """Every row has one cell more than the header, and begins with a label of its own."""
    rows = [row.cells for row in start if not is_comment(row.cells[0])]
    if len(rows) < 2 or any(len(cells) != len(header.cells) + 1 for cells in rows):
        return False
    labels = [cells[0] for cells in rows]
    if len(set(labels) - {""}) < len(rows) or not all(cells[-1] for cells in rows):
        return False
    if not any(map(is_value, labels)):
        return True
    could_be_decimals = separator == "," and all(cells[1].isdigit() for cells in rows)
    return bool(rising_steps(labels)) and not could_be_decimals


def _check_is_no_short_header(title: GridRow, first: GridRow) -> None:
    """Decimal commas between commas double the cells, and the names then look like a title."""
    is_plain = not (is_comment(title.cells[0]) or title.cells[0].endswith(":"))
    if is_plain and title.n_filled > 1 and first.line == title.line + 1:
        raise TableError(
            f"This could be a title, or {title.n_filled} names for {len(first.cells)} columns.",
            "Give every column a name, and quote a cell that holds the separator; or use "
            "{} if there are no names.",
            NO_NAMES,
            line=title.line,
        )


def _first_rows(blocks: Iterator[CellBlock], first_line: int) -> list[GridRow]:
    rows: list[GridRow] = []
    for block in blocks:
        wanted = max(min(_HEAD_ROWS, _HEAD_CELLS // len(block.columns)), 10)
        block = block.take((block.lines >= first_line) & ~block.is_blank())
        rows += block.take(slice(wanted)).rows()
        if len(rows) >= wanted:
            return rows[:wanted]
    return rows

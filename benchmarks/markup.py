"""The two kinds of table in a benchmark's report."""

from collections.abc import Iterable, Sequence

from densreg.pipeline.reporting.markup import Column, Row, Section, Table


def text_table(title: str, headings: list[str], rows: Iterable[Sequence[str]]) -> Table:
    columns = [Column(heading, numeric=False) for heading in headings]
    return Table(title, columns, [Section("", [Row(list(cells)) for cells in rows])])


def number_table(title: str, headings: list[str], rows: list[Row], note: str) -> Table:
    columns = [Column(headings[0], numeric=False), *map(Column, headings[1:])]
    return Table(title, columns, [Section("", rows)], [note])

"""The two kinds of table in a benchmark's report."""

from collections.abc import Iterable, Sequence

from densreg.pipeline.reporting.markup import Column, ReportRow, ReportTable, Section


def text_table(title: str, headings: list[str], rows: Iterable[Sequence[str]]) -> ReportTable:
    columns = [Column(heading, numeric=False) for heading in headings]
    return ReportTable(title, columns, [Section("", [ReportRow(list(cells)) for cells in rows])])


def number_table(title: str, headings: list[str], rows: list[ReportRow], note: str) -> ReportTable:
    columns = [Column(headings[0], numeric=False), *map(Column, headings[1:])]
    return ReportTable(title, columns, [Section("", rows)], [note])

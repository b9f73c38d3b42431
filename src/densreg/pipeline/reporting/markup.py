"""One model of a table, whose text is all plain, and its Markdown."""

import re
from dataclasses import dataclass, field
from itertools import groupby


@dataclass(frozen=True)
class Column:
    heading: str
    group: str = ""
    """A heading shared with the neighbouring columns."""
    numeric: bool = True


@dataclass(frozen=True)
class ReportRow:
    cells: list[str]
    quoted: bool = False
    """The figures are the paper's, and are set in italics."""


@dataclass(frozen=True)
class Section:
    heading: str
    rows: list[ReportRow]


@dataclass(frozen=True)
class ReportTable:
    title: str
    columns: list[Column]
    sections: list[Section]
    notes: list[str] = field(default_factory=list)

    @property
    def groups(self) -> list[tuple[str, int]]:
        """Each shared heading and its width; empty if there is none."""
        groups = [column.group for column in self.columns]
        return [(group, len(list(run))) for group, run in groupby(groups)] if any(groups) else []


def as_markdown(table: ReportTable) -> str:
    def line(cells: list[str], mark: str = "") -> str:
        texts = [_markdown_text(cell) for cell in cells]
        return "| " + " | ".join(text and f"{mark}{text}{mark}" for text in texts) + " |"

    lines = [
        f"### {_markdown_text(table.title)}",
        "",
        line([f"{column.group} {column.heading}" for column in table.columns]),
        "|" + "|".join("--:" if column.numeric else ":--" for column in table.columns) + "|",
    ]
    for section in table.sections:
        if section.heading:
            lines.append(line([section.heading] + [""] * (len(table.columns) - 1), "**"))
        lines += [line(row.cells, "*" if row.quoted else "") for row in section.rows]
    return "\n".join([*lines, "", *map(_markdown_text, table.notes)]) + "\n"


def one_line(text: str) -> str:
    return re.sub(r"[\s\x00-\x1f\x7f]+", " ", text).strip()


def _markdown_text(text: str) -> str:
    # A colon inside a word would start a link or an emoji.
    return re.sub(r"[\\`*_\[\]<>|~$&#@]|:(?=\S)", r"\\\g<0>", one_line(text))

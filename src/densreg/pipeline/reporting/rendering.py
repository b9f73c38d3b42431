"""Filling in templates. Those in fragments/ serve the tables and the claims too."""

import re
from functools import partial
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined, select_autoescape
from markupsafe import Markup

from densreg._wording import counted, listed
from densreg.pipeline.reporting import paper
from densreg.pipeline.reporting.markup import ReportTable, one_line
from densreg.pipeline.reporting.wording import mean, number, with_interval

_SPACE_IN_FIGURE = re.compile(
    r"(?<=±) |(?<=\d) (?=to [\d−])|(?<=\d to) (?=[\d−])|(?<=\)) (?=[*†]$)"
)
"""So that a tight cell breaks only before its ± or its interval."""


def environment(folder: Path) -> Environment:
    templates = Environment(
        loader=FileSystemLoader(folder),
        autoescape=select_autoescape(["html.jinja"]),
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters.update(
        {each.__name__: each for each in (counted, listed, mean, number, one_line, with_interval)},
        shown=format,
        unbroken=lambda cell: _SPACE_IN_FIGURE.sub("\N{NO-BREAK SPACE}", cell),
    )
    templates.globals["paper"] = paper
    return templates


_FRAGMENTS = environment(Path(__file__).with_name("fragments"))


def as_html(table: ReportTable) -> Markup:
    return Markup(_FRAGMENTS.get_template("table.html.jinja").render(table=table))


def paragraphs(file: str, macro: str, *arguments: Any) -> list[str]:
    text = getattr(_FRAGMENTS.get_template(f"{file}.jinja").module, macro)(*arguments)
    return [one_line(paragraph) for paragraph in text.split("\n\n") if paragraph.strip()]


notes = partial(paragraphs, "notes")
"""The notes below a table, given the name of their macro and its arguments."""

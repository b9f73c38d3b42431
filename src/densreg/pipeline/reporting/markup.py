"""One model of a table, whose text is all plain, and how it is written in Markdown, LaTeX and HTML.

The words of its notes, and of the claims, are macros in fragments/.
"""

import math
import re
import textwrap
import unicodedata
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import groupby
from pathlib import Path
from statistics import stdev
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined, select_autoescape
from markupsafe import Markup
from pylatexenc.latexencode import unicode_to_latex

from densreg._wording import counted, listed

UNDEFINED = "–"
_NARROW_HEADING = 11
"""Letters on a line."""


@dataclass(frozen=True)
class Column:
    heading: str
    group: str = ""
    """A heading shared with the neighbouring columns."""
    numeric: bool = True
    narrow: bool = False
    """Whether LaTeX is to save room, by breaking the heading into lines."""


@dataclass(frozen=True)
class ReportRow:
    cells: list[str]
    quoted: bool = False
    """The figures only accompany those above them, as the paper's do, and are set in italics."""
    bold: Collection[int] = ()
    """The positions of the cells that are set in bold."""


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

    def write(self, name: str, markdown: Path, latex: Path) -> None:
        markdown.write_text(as_markdown(self), encoding="utf-8")
        latex.write_text(as_latex(self, name), encoding="utf-8")


def number(value: float, style: str = ".3f") -> str:
    if not math.isfinite(value):
        return {math.inf: "∞", -math.inf: "−∞"}.get(value, "not a number")
    return format(value, ".1e" if abs(value) >= 1e5 else style).replace("-", "−")


def with_interval(value: float, low: float, high: float, style: str = ".3f") -> str:
    return f"{number(value, style)} ({number(low, style)} to {number(high, style)})"


def span(values: Sequence[float], style: str = ".3f") -> str:
    """From the least to the greatest."""
    return " to ".join(dict.fromkeys(number(end(values), style) for end in (min, max)))


def mean(values: Sequence[float]) -> float:
    return sum(values) / len(values)


def mean_and_sd(values: Sequence[float], metric: str) -> str:
    if not values:
        return UNDEFINED
    centre = mean(values)
    if not math.isfinite(centre):
        return number(centre)
    if metric == "minutes":  # two significant digits
        style = f".{max(0, 1 - math.floor(math.log10(max(centre, 1e-4))))}f"
    elif metric in ("alpha", "n_occupied"):
        style = ".1f"
    else:
        style = ".4f" if len(values) == 1 else ".3f"
    numbers = [centre] if len(values) == 1 else [centre, stdev(values)]
    return " ± ".join(number(each, style) for each in numbers)


def one_line(text: str) -> str:
    return re.sub(r"[\s\x00-\x1f\x7f]+", " ", text).strip()


def as_markdown(table: ReportTable) -> str:
    def line(cells: list[str], mark: str = "", bold: Collection[int] = ()) -> str:
        texts = [_markdown_text(cell) for cell in cells]
        texts = [f"**{text}**" if place in bold else text for place, text in enumerate(texts)]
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
        lines += [line(row.cells, "*" if row.quoted else "", row.bold) for row in section.rows]
    return "\n".join([*lines, "", *map(_markdown_text, table.notes)]) + "\n"


def _markdown_text(text: str) -> str:
    # A colon inside a word would start a link or an emoji.
    return re.sub(r"[\\`*_\[\]<>|~$&#@]|:(?=\S)", r"\\\g<0>", one_line(text))


def as_latex(table: ReportTable, name: str) -> str:
    """The table as a float, labelled tab:NAME."""

    def line(cells: list[str], font: str = "", bold: Collection[int] = ()) -> str:
        fonts = [r"\textbf" if place in bold else font for place in range(len(cells))]
        # The braces keep a leading [ or * from becoming an argument of the line above.
        texts = [cell and f"{fonts[i]}{{{_latex_text(cell)}}}" for i, cell in enumerate(cells)]
        return " & ".join(texts) + r" \\"

    lines = [
        r"\centering\small" + r"\setlength{\tabcolsep}{4pt}" * any(c.narrow for c in table.columns),
        rf"\caption{{{_latex_text(table.title)}}}\label{{tab:{name}}}\smallskip",
        r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
        r"\begin{tabular}{" + "".join("r" if c.numeric else "l" for c in table.columns) + "}",
        r"\toprule",
    ]
    if table.groups:
        spans, rules, first = [], "", 1
        for group, width in table.groups:
            spans.append(rf"\multicolumn{{{width}}}{{c}}{{{_latex_text(group)}}}")
            rules += rf"\cmidrule(lr){{{first}-{first + width - 1}}}" if group else ""
            first += width
        lines += [" & ".join(spans) + r" \\", rules]
    lines.append(" & ".join(map(_latex_heading, table.columns)) + r" \\")
    for section in table.sections:
        lines.append(r"\midrule")
        if section.heading:
            heading = rf"\textbf{{{_latex_text(section.heading)}}}"
            lines.append(rf"\multicolumn{{{len(table.columns)}}}{{l}}{{{heading}}} \\")
        lines += [line(row.cells, r"\textit" * row.quoted, row.bold) for row in section.rows]
    lines += [
        r"\bottomrule",
        r"\end{tabular}}",
        r"\par\smallskip",
        rf"\parbox{{\linewidth}}{{\footnotesize {_latex_text(' '.join(table.notes))}}}",
        r"\end{table}",
    ]
    return "\n".join([*_latex_opening("".join(lines)), *lines]) + "\n"


def _latex_heading(column: Column) -> str:
    lines = [column.heading]
    if column.narrow:
        lines = textwrap.wrap(column.heading, _NARROW_HEADING, break_long_words=False)
    text = r"\\".join(f"{{{_latex_text(line)}}}" for line in lines)
    return rf"\begin{{tabular}}[b]{{@{{}}r@{{}}}}{text}\end{{tabular}}" if lines[1:] else text


def _latex_opening(body: str) -> list[str]:
    """Say what the table needs, and begin it."""
    begin = r"\begin{table}[htbp]"
    if not (foreign := "".join(sorted(set(_BEYOND_PDFLATEX.findall(body))))):
        return [r"% Needs \usepackage{booktabs,graphicx} and \usepackage[T1]{fontenc}.", begin]
    return [
        r"% Needs LuaLaTeX or XeLaTeX, \usepackage{booktabs,graphicx,fontspec}, and",
        rf"% \setmainfont with a font that has these characters: {foreign}",
        begin,
        r"\tracinglostchars=3 % report any character that the font lacks",
    ]


def _latex_script(character: str) -> str:
    side = "sub" if "SUBSCRIPT" in unicodedata.name(character) else "super"
    plain = unicodedata.normalize("NFKC", character).replace("−", "$-$")
    return rf"\text{side}script{{{plain}}}"


_BEYOND_PDFLATEX = re.compile(r"[^ -~¡-žȘ-ț–—‘’‚“”„‡•…‰€℃№™←→]|[ĦħĸĿŀŉŦŧ]")
"""What pdfLaTeX cannot set with the T1 encoding."""
_LATEX = {
    # Only these, as for many others the library writes a look-alike, or needs further packages.
    **{
        character: unicode_to_latex(character, replacement_latex_protection="braces-after-macro")
        for character in "#$%&_{}\\^~<>±†−≤≥∞≈≠√∆⋅′αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ"
    },
    **{character: _latex_script(character) for character in "₀₁₂₃₄₅₆₇₈₉₊₋ₓ⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻ⁿ"},
    "△": r"\raisebox{.1ex}{$\scriptstyle\bigtriangleup$}",
    "▽": r"\raisebox{.4ex}{$\scriptstyle\bigtriangledown$}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
}


def _latex_text(text: str) -> str:
    escaped = unicodedata.normalize("NFC", one_line(text)).translate(str.maketrans(_LATEX))
    return re.sub(r"([-,'])(?=\1)", r"\1{}", escaped)  # doubled, these would become ligatures


_SPACE_IN_FIGURE = re.compile(
    r"(?<=±) |(?<=\d) (?=to [\d−])|(?<=\d to) (?=[\d−])|(?<=\)) (?=[*†]$)|(?<=^[△▽]) "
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
    filters = counted, listed, mean, mean_and_sd, number, one_line, span, with_interval
    templates.filters.update(
        {each.__name__: each for each in filters},
        shown=format,
        unbroken=lambda cell: _SPACE_IN_FIGURE.sub("\N{NO-BREAK SPACE}", cell),
    )
    return templates


_FRAGMENTS = environment(Path(__file__).with_name("fragments"))


def as_html(table: ReportTable) -> Markup:
    return Markup(_FRAGMENTS.get_template("table.html.jinja").render(table=table))


def paragraphs(file: str, macro: str, *arguments: Any) -> list[str]:
    """The plain text that a macro of fragments/ gives, a line for each paragraph."""
    return in_paragraphs(
        getattr(_FRAGMENTS.get_template(f"{file}.jinja").module, macro)(*arguments)
    )


def in_paragraphs(text: str) -> list[str]:
    return [one_line(paragraph) for paragraph in text.split("\n\n") if paragraph.strip()]


notes = partial(paragraphs, "notes")
"""The notes below a table, given the name of their macro and its arguments."""

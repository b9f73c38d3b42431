"""A table as LaTeX, whatever characters its names have."""

import re
import unicodedata

from densreg.pipeline.reporting.markup import ReportTable, one_line


def as_latex(table: ReportTable, name: str) -> str:
    """The table as a float, labelled tab:NAME."""

    def line(cells: list[str], font: str = "") -> str:
        # The braces keep a leading [ or * from becoming an argument of the line above.
        return " & ".join(cell and f"{font}{{{_latex_text(cell)}}}" for cell in cells) + r" \\"

    lines = [
        r"\centering\small",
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
    lines.append(line([column.heading for column in table.columns]))
    for section in table.sections:
        lines.append(r"\midrule")
        if section.heading:
            heading = rf"\textbf{{{_latex_text(section.heading)}}}"
            lines.append(rf"\multicolumn{{{len(table.columns)}}}{{l}}{{{heading}}} \\")
        lines += [line(row.cells, r"\textit" if row.quoted else "") for row in section.rows]
    lines += [
        r"\bottomrule",
        r"\end{tabular}}",
        r"\par\smallskip",
        rf"\parbox{{\linewidth}}{{\footnotesize {_latex_text(' '.join(table.notes))}}}",
        r"\end{table}",
    ]
    return "\n".join([*_latex_opening("".join(lines)), *lines]) + "\n"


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


def _greek(letter: str) -> str:
    """pdfLaTeX has Greek letters only in formulas."""
    name = unicodedata.name(letter).split()[-1].replace("LAMDA", "LAMBDA")
    return f"$\\{name.title() if letter.isupper() else name.lower()}$"


def _script(character: str) -> str:
    side = "sub" if "SUBSCRIPT" in unicodedata.name(character) else "super"
    plain = unicodedata.normalize("NFKC", character).replace("−", "$-$")
    return rf"\text{side}script{{{plain}}}"


_BEYOND_PDFLATEX = re.compile(r"[^ -~¡-žȘ-ț–—‘’‚“”„‡•…‰€℃№™←→]|[ĦħĸĿŀŉŦŧ]")
"""What pdfLaTeX cannot set with the T1 encoding."""
_LATEX = {
    **{character: "\\" + character for character in "#$%&_{}"},
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    "±": r"$\pm$",
    "†": r"\dag{}",
    "−": "$-$",
    "≤": r"$\le$",
    "≥": r"$\ge$",
    "∞": r"$\infty$",
    "×": r"$\times$",
    "≈": r"$\approx$",
    "≠": r"$\ne$",
    "√": r"$\surd$",
    "∆": r"$\Delta$",
    "⋅": r"$\cdot$",
    "′": "$'$",
    **{character: _script(character) for character in "₀₁₂₃₄₅₆₇₈₉₊₋ₓ⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻ⁿ"},
    **{letter: _greek(letter) for letter in "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ"},
}


def _latex_text(text: str) -> str:
    escaped = unicodedata.normalize("NFC", one_line(text)).translate(str.maketrans(_LATEX))
    return re.sub(r"([-,'])(?=\1)", r"\1{}", escaped)  # doubled, these would become ligatures

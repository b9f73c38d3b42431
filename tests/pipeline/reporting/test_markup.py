"""Any name stays text in HTML, Markdown and LaTeX."""

from xml.etree import ElementTree

import pytest
from markdown_it import MarkdownIt

from densreg.pipeline.reporting.markup import (
    Column,
    ReportRow,
    ReportTable,
    Section,
    as_html,
    as_latex,
    as_markdown,
)
from tests.latex import typeset
from tests.pipeline.reporting.fabricated import AWKWARD

AWKWARD_TABLE = ReportTable(
    AWKWARD,
    [Column(AWKWARD, numeric=False), Column("y", group=AWKWARD)],
    [
        Section(
            AWKWARD, [ReportRow([AWKWARD, "two\nlines"]), ReportRow([AWKWARD, "1"], quoted=True)]
        )
    ],
    [AWKWARD],
)


def latex_of(name):
    return as_latex(
        ReportTable(name, [Column(name)], [Section(name, [ReportRow([name], True)])]), "name"
    )


@pytest.mark.parametrize(
    "render",
    [
        as_html,
        lambda table: MarkdownIt().enable("table").render(as_markdown(table)),
    ],
    ids=["html", "markdown"],
)
def test_names_stay_plain_text(render):
    page = ElementTree.fromstring(f"<body>{render(AWKWARD_TABLE)}</body>")
    assert "".join(page.itertext()).count(AWKWARD) == 7
    assert "two lines" in " ".join("".join(page.findall(".//tr")[-2].itertext()).split())


def test_latex_escapes_every_special_character():
    assert (
        r"{\_a\textbar{}b* \$x\textasciicircum{}\{\$ \& 50\% \ensuremath{<}i\ensuremath{>}\#1"
        r"\ensuremath{<}/i\ensuremath{>} [\textbackslash{}]\textasciitilde{}"
        r"\ensuremath{\alpha}-{}-} & "
        r"{two lines} \\"
    ) in as_latex(AWKWARD_TABLE, "odd").splitlines()


def test_a_table_asks_for_another_engine_unless_pdflatex_can_set_it(tmp_path):
    units = latex_of("CO₂ (µg/m³), s⁻¹, Zu\N{COMBINING DIAERESIS}rich")
    assert r"CO\textsubscript{2} (µg/m\textsuperscript{3})" in units
    assert "LuaLaTeX" not in units
    characters = [chr(code) for code in range(0x3000) if "LuaLaTeX" not in latex_of(chr(code))]
    done = typeset([units, latex_of(" ".join(characters))], tmp_path)
    assert done.returncode == 0, done.stdout


@pytest.mark.parametrize("engine", ["lualatex", "xelatex"])
def test_cyrillic_compiles_as_its_table_says_and_a_wrong_font_is_reported(tmp_path, engine):
    table = latex_of("Жар CO₂")
    assert table.startswith("% Needs LuaLaTeX or XeLaTeX") and "characters: Жар\n" in table
    packages = r"\usepackage{booktabs,graphicx,fontspec}"
    done = typeset([table], tmp_path, engine, packages + r"\setmainfont{CMU Serif}")
    assert done.returncode == 0, done.stdout
    assert "Missing character" not in done.stdout
    assert "Missing character" in typeset([table], tmp_path, engine, packages).stdout

import re
from xml.etree import ElementTree

import pytest
from matplotlib.figure import Figure

from densreg.plots.style import legend, panels, save
from tests.support import ROOT

pytestmark = pytest.mark.filterwarnings("error")


def test_a_pdf_has_no_date_and_no_type_3_font(tmp_path):
    figure = Figure()
    figure.suptitle("Title")
    save(figure, tmp_path / "figure.pdf")
    content = (tmp_path / "figure.pdf").read_bytes()
    assert b"CreationDate" not in content
    assert b"/Type3" not in content


def test_control_characters_are_spelt_out_so_that_an_svg_file_is_valid(tmp_path):
    figure, (axes,) = panels(1, 1, 2)
    (line,) = axes.plot(["tick\x01", "b"], [0, 1])
    axes.set_yticks([0, 1], ["fixed\x1b", "--"])
    axes.set_title("title\uffff\nbelow")
    legend(figure, [("entry\x08", line)])
    figure.savefig(tmp_path / "figure.svg")
    ElementTree.parse(tmp_path / "figure.svg")
    for label in r"tick\x01", r"fixed\x1b", r"title\uffff", r"entry\x08":
        assert label in (tmp_path / "figure.svg").read_text()


def test_every_figure_is_of_the_class_that_does_so():
    sources = (ROOT / "src").rglob("*.py")
    assert not [path for path in sources if re.search(r"\bFigure\(", path.read_text("utf-8"))]

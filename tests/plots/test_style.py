import pytest
from matplotlib.figure import Figure

from densreg.plots.style import save

pytestmark = pytest.mark.filterwarnings("error")


def test_a_pdf_has_no_date_and_no_type_3_font(tmp_path):
    figure = Figure()
    figure.suptitle("Title")
    save(figure, tmp_path / "figure.pdf")
    content = (tmp_path / "figure.pdf").read_bytes()
    assert b"CreationDate" not in content
    assert b"/Type3" not in content

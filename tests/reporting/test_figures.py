import math

import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text

from densreg.pipeline.reporting import figures
from densreg.plots.densities import Prediction, plot_predictions
from densreg.plots.style import journal, save
from tests.reporting.fabricated import AWKWARD, make_results, write_inputs

pytestmark = pytest.mark.filterwarnings("error")  # a collapsed layout or a missing glyph warns

NAME = "_a $x^{$"


def draw(name, results, dataset):
    with journal():
        figure = figures.FIGURES[name](results, *[dataset] * (name == "predictive"))
        figure.draw_without_rendering()
    return figure


def texts(figure):
    return " ".join(" ".join(text.get_text().split()) for text in figure.findobj(Text))


@pytest.mark.parametrize("name", figures.FIGURES)
def test_labels_are_drawn_as_they_are_written(tmp_path, name):
    results = make_results(tmp_path, {"energy": ["gibbs", "vsugs", "adjusted"]}, seeds=(0, 1))
    results.datasets["energy"]["label"] = f"D{NAME}"
    for method, entry in results.methods.items():
        entry["label"] = f"{NAME} {method}"
    shown = texts(draw(name, results, "energy"))
    assert f"D{NAME}" in shown
    if name in ("test_error", "predictive", "lower_bounds"):
        assert f"{NAME} vsugs" in shown


@pytest.mark.parametrize("name", [name for name in figures.FIGURES if name != "test_error"])
def test_point_predictions_alone_give_a_notice(tmp_path, name):
    figure = draw(name, make_results(tmp_path, {"mine": ["forest"]}), "mine")
    assert not figure.axes
    assert texts(figure)


def test_bars_are_our_means_and_diamonds_the_papers(tmp_path):
    results = make_results(tmp_path, {"energy": ["vsugs", AWKWARD * 9]}, seeds=(0, 2))
    results.scores["energy", "test", "vsugs", "mape", "mean", 0] = math.inf
    rmse, mape = draw("test_error", results, None).axes
    assert [bar.get_width() for bar in rmse.patches] == pytest.approx([0.546, 0.6])
    assert [line.get_xdata()[0] for line in rmse.lines if line.get_marker() == "D"] == [0.446]
    assert "undefined" in texts(mape)


def test_a_simulated_study_shows_its_truth_and_says_it_is_simulated(tmp_path):
    results = make_results(tmp_path, {"simulated": ["vsugs", "adjusted", "forest"]})
    figure = draw("predictive", results, "simulated")
    legend = [text.get_text() for text in figure.legends[0].get_texts()]
    assert legend == ["Matrix VSUGS", "Adjusted VSUGS", "True density", "Observed"]
    assert figure.get_suptitle() == "Toy (simulated)"


def test_the_step_writes_the_same_bytes_each_time(tmp_path):
    inputs = write_inputs(tmp_path, {"energy": ["vsugs"]})
    del inputs["rows"]
    written = []
    for stem in "ab":
        images = [tmp_path / f"{stem}.png", tmp_path / f"{stem}.pdf"]
        wanted = [{"figure": "test_error", "options": {}}]
        figures.run(**inputs, png=images[:1], pdf=images[1:], figures=wanted)
        written.append([path.read_bytes() for path in images])
    assert written[0] == written[1]


def test_a_pdf_has_no_date_and_no_type_3_font(tmp_path):
    figure = Figure()
    figure.suptitle("Title")
    save(figure, tmp_path / "figure.pdf")
    content = (tmp_path / "figure.pdf").read_bytes()
    assert b"CreationDate" not in content
    assert b"/Type3" not in content


def test_a_peak_that_would_flatten_the_others_is_cut_off_and_its_height_written():
    curves = {i: ([0, 1, 2], [0, peak, 0]) for i, peak in enumerate([1, 1.5, 18])}
    figure = plot_predictions("", list("abc"), {("y", "row"): Prediction(1, curves)})
    assert 1.5 < figure.axes[0].get_ylim()[1] < 3
    assert "↑18" in texts(figure)

import math

import pytest

from densreg.pipeline.reporting import figures
from densreg.pipeline.reporting.results import printed_cells
from densreg.plots.style import journal
from tests.pipeline.reporting.fabricated import (
    AS_PRINTED,
    AWKWARD,
    PAPER_STUDIES,
    make_results,
    write_inputs,
)
from tests.plots.support import texts

pytestmark = pytest.mark.filterwarnings("error")  # a collapsed layout or a missing glyph warns

NAME = "_a $x^{$"


def draw(name, results, dataset):
    with journal():
        figure = figures.FIGURES[name](results, *[dataset] * (name == "predictive"))
        figure.draw_without_rendering()
    return figure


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


def test_bars_are_our_mean_rmses_and_diamonds_the_papers(tmp_path):
    results = make_results(tmp_path, {"energy": ["vsugs", AWKWARD * 9, "ridge"]}, seeds=(0, 2))
    results.scores["energy", "test", "ridge", "rmse", "mean", 0] = math.inf
    (rmse,) = draw("test_error", results, None).axes
    assert [bar.get_width() for bar in rmse.patches] == pytest.approx([0.546, 0.6])
    assert [line.get_xdata()[0] for line in rmse.lines if line.get_marker() == "D"] == [0.446]
    assert "undefined" in texts(rmse)


def test_every_printed_mean_is_drawn_and_one_outside_our_interval_is_filled(tmp_path):
    results = make_results(tmp_path, PAPER_STUDIES | {"mine": ["vsugs"]}, **AS_PRINTED)
    for seed in AS_PRINTED["seeds"]:
        results.scores["sarcos", "train", "polya", "mape", "mean", seed] *= 2
    lines = [line for axes in draw("printed", results, None).axes for line in axes.lines]
    diamonds = [line for line in lines if line.get_marker() == "D"]
    assert len(diamonds) == sum(key[-1] == "mean" for key in printed_cells())
    assert [line.get_xdata()[0] for line in diamonds if line.get_mfc() != "white"] == [0.6948]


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


def test_the_legend_of_the_errors_names_the_methods(tmp_path):
    results = make_results(tmp_path, {"one": ["ridge"], "two": ["forest", "ridge"]})
    (legend,) = draw("test_error", results, "one").legends
    assert [text.get_text() for text in legend.get_texts()] == ["ridge", "forest", "One split"]

import pytest

from densreg.plots.studies import ResponsePredictions, plot_predictions
from tests.plots.support import texts

pytestmark = pytest.mark.filterwarnings("error")


def test_a_peak_that_would_flatten_the_others_is_cut_off_and_its_height_written():
    curves = {i: ([0, 1, 2], [0, peak, 0]) for i, peak in enumerate([1, 1.5, 18])}
    figure = plot_predictions("", list("abc"), {("y", "row"): ResponsePredictions(1, curves)})
    assert 1.5 < figure.axes[0].get_ylim()[1] < 3
    assert "↑18" in texts(figure)

import pytest

from tests.plots.support import check_saved_figure


@pytest.mark.parametrize("name", ["", "_maps", "_default", "_accuracy", "_bandwidth"])
def test_the_figures_are_drawn_in_both_formats(finished, name):
    check_saved_figure(finished.folder / "results" / "figures" / f"bioassay{name}")

"""What the report says of the bioassay follows from its numbers."""

import pytest

from tests.pipeline.reporting.fabricated import BIOASSAY, errors_by_size
from tests.pipeline.reporting.page import write_page


@pytest.fixture
def text(tmp_path):
    return lambda **changes: write_page(tmp_path, {}, BIOASSAY | changes).text


def test_the_sizes_at_which_the_adjustment_helps_are_told_from_the_rest(text):
    assert (
        "of them, the adjustment helps at 1,000 simulations (0.350 against 0.500). "
        "It makes no clear difference at 400,000 (0.070 against 0.070). When"
    ) in text()


@pytest.mark.parametrize(
    ("errors", "words"),
    [
        ([0.44, 0.44], "helps at 1,000"),
        ([0.46, 0.46], "no clear difference at 1,000"),
        ([0.1, 0.51], "no clear difference at 1,000"),
        ([0.6, 0.6], "does harm at 1,000"),
    ],
)
def test_a_clear_difference_is_large_and_holds_in_every_repeat(text, errors, words):
    best = BIOASSAY["accuracy"]["best"] | {"adjusted": errors_by_size(errors, [0.06, 0.08])}
    shown = text(accuracy=BIOASSAY["accuracy"] | {"best": best})
    assert words in shown.partition("When each method")[2].partition("Against")[0]


@pytest.mark.parametrize(
    ("exact", "ending"),
    [(0.47, "halving the conflicts."), (0, "not weakly informative."), (0.6, "adjusted one 0.80.")],
)
def test_the_checked_prior_is_also_judged_exactly(text, exact, ending):
    assert f"{ending} Figure 2." in text(zeta_exact=exact)


def test_smoothing_is_blamed_only_when_it_outweighs_the_route(text):
    gaps = BIOASSAY["gaps"] | {"direct": {"exact": 0.05}}
    assert "matters more" in text()
    assert "matters more" not in text(gaps=gaps)


def test_the_bandwidth_nearest_the_exact_map_is_named(text):
    shown = text()
    assert "from 0.65 to 0.85" in shown
    assert "nearest the exact one at 0.5 times" in shown

"""The box of hyperparameters, and the candidates in it."""

import numpy as np
import pytest

from densreg.priorcheck.search import Search, Space

SPACE = Space({"rate": (1e-6, 1e2), "mean": (-500, 500)}, log_scale=["rate"])


def test_a_grid_is_even_on_each_scale():
    grid = SPACE.grid(3)
    np.testing.assert_allclose(grid["rate"], np.repeat([1e-6, 1e-2, 1e2], 3))
    np.testing.assert_allclose(grid["mean"], np.tile([-500, 0, 500], 3))


def test_the_unit_box_is_recovered_by_name():
    points = np.random.default_rng(0).random((20, 2))
    np.testing.assert_allclose(SPACE.to_unit(SPACE.from_unit(points)[["mean", "rate"]]), points)


@pytest.mark.parametrize(
    ("bounds", "log_scale", "cause"),
    [
        ({}, [], "empty"),
        ({"a": (2, 1)}, [], "lower < upper"),
        ({"a": (0, np.inf)}, [], "finite"),
        ({"a": 3}, [], "bounds of 'a'"),
        ({"a": (0, 1)}, ["a"], "above 0"),
        ({"a": (1, 2)}, ["b"], "log_scale names"),
    ],
)
def test_impossible_bounds_are_refused(bounds, log_scale, cause):
    with pytest.raises(ValueError, match=cause):
        Space(bounds, log_scale)


@pytest.mark.parametrize(
    ("values", "cause"), [({"rate": 1}, "each of"), ({"rate": 1, "mean": 501}, "mean = 501 lies")]
)
def test_a_point_must_be_whole_and_inside_the_box(values, cause):
    with pytest.raises(ValueError, match=cause):
        SPACE.point(values)


@pytest.mark.parametrize(("p", "count"), [(1, 100), (2, 10_000), (3, 2048), (8, 2048)])
def test_default_candidates_fill_the_box_evenly(p, count):
    names = "abcdefgh"[:p]
    candidates = Search(None, dict.fromkeys(names, 0), dict.fromkeys(names, (0, 1))).candidates
    assert candidates.shape == (count, p)
    assert ((candidates < 0.5).mean() == 0.5).all()

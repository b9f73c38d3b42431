import numpy as np
import pytest
from scipy.spatial.distance import cdist

from densreg.mdp.neighbours import NeighbourIndex


@pytest.mark.parametrize("p", [2, 21])
def test_neighbours_are_the_nearest_points_in_order(p):
    points, queries = np.split(np.random.default_rng(0).normal(size=(320, p)), [300])
    expected = np.argsort(cdist(queries, points), axis=1)[:, :7]
    np.testing.assert_array_equal(NeighbourIndex(points).nearest(queries, 7), expected)


@pytest.mark.parametrize("p", [4, 14])
def test_ties_fall_the_same_way_alone_and_in_a_batch(p):
    points = 0.3 + 0.7 * np.random.default_rng(0).integers(2, size=(600, p))
    index = NeighbourIndex(points)
    alone = [index.nearest(points[[row]], 9)[0] for row in range(40)]
    np.testing.assert_array_equal(index.nearest(points, 9)[:40], alone)


@pytest.mark.parametrize("p", [2, 21])
def test_a_duplicated_point_is_never_its_own_neighbour(p):
    rows = np.arange(12)
    neighbours = NeighbourIndex(np.zeros((12, p))).others(rows, 5, np.arange(12))
    assert neighbours.shape == (12, 5)
    assert not np.any(neighbours == rows[:, None])

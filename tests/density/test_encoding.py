import numpy as np
from numpy.testing import assert_allclose

from densreg.density.learners.encoding import CategoryEncoder, NumberEncoder, variance_between
from tests.density.support import training_set


def test_a_rows_level_mean_leaves_out_its_own_response():
    rng = np.random.default_rng(0)
    level = rng.integers(40, size=400).astype(float)
    Y = np.sin(level)[:, None] + rng.normal(0, 0.3, (400, 1))
    first = CategoryEncoder.fit(level, training_set(Y, Y))[1]
    indicated = first[:, :-3].any(axis=1)
    row = np.argmin(indicated)
    second = CategoryEncoder.fit(level, training_set(Y, Y + (np.arange(400) == row)[:, None]))[1]
    assert first[row, -3] == second[row, -3] != 0
    assert np.corrcoef(first[~indicated, -3], np.sin(level[~indicated]))[0, 1] > 0.95
    assert not first[indicated, -3:].any()


def test_the_variance_between_groups_discounts_the_noise():
    rng = np.random.default_rng(0)
    group, effects = np.repeat(np.arange(4000), 2), rng.normal(0, 1, 4000)
    Y = np.column_stack([effects[group], np.zeros(8000)]) + rng.normal(size=(8000, 2))
    assert_allclose(variance_between(group, Y), [1, 0], atol=4 * np.sqrt(5 / 2 / 4000))


def test_one_wild_input_does_not_squash_the_others():
    column = np.append(np.linspace(0, 1, 200), 1e12)[:, None]
    values = NumberEncoder.from_rows(column).transform(column)[:, 0]
    assert_allclose(np.diff(values[:200]), np.diff(values[:2])[0])
    assert values[199] < values[200] < 10 * np.ptp(values[:200])

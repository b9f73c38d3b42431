"""When a stream learns anew."""

import numpy as np

from densreg.density.refit import Novelty, Schedule
from densreg.density.reservoir import StoredRows
from densreg.density.variables import Variables
from tests.density.support import filled

LAYOUT = Variables.of([[0]], [0], None, None, "auto")


def rows_at(value, n):
    return StoredRows(
        np.arange(n), np.full((n, 1), value), np.zeros((n, 1)), *np.ones((2, n))
    ), LAYOUT


def test_learning_is_due_after_a_quarters_growth():
    schedule = Schedule.after_learning(filled(1000, 5000), LAYOUT)
    assert schedule.advanced(*rows_at(5.0, 999))[1] == 250
    assert not schedule.advanced(*rows_at(5.0, 249))[0].due


def test_learning_is_due_once_a_half_life():
    schedule = Schedule.after_learning(filled(1000, 5000, 50.0), LAYOUT)
    assert schedule.advanced(*rows_at(np.nan, 999))[1] == 50


def test_a_review_is_due_after_each_few_novel_rows():
    novelty = Novelty.after_learning(filled(1000, 5000), np.array([False]))
    assert not novelty.advanced(np.full((999, 1), 5.0))[0].due
    assert not novelty.advanced(np.full((39, 1), 5000.0))[0].due
    for _ in range(2):
        novelty, taken = novelty.rewound().advanced(np.full((999, 1), 5000.0))
        assert novelty.due and taken == 40

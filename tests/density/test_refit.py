"""When a stream learns anew."""

import numpy as np

from densreg.density.refit import Refit, RefitPolicy
from densreg.density.reservoir import StoredRows
from densreg.density.variables import Variables
from tests.density.support import filled

VARIABLES = Variables.of([[0]], [0], None, None, "auto")
RESERVOIR = filled(1000, 5000)
POLICY = RefitPolicy.after_fit(VARIABLES, RESERVOIR)


def advanced(policy, value, n, strain=0):
    cells, Y = np.full((n, 1), value), np.zeros((n, 1))
    rows = StoredRows(np.arange(n), cells, Y, *np.ones((2, n)), Y * np.nan)
    return policy.advanced(rows, np.full(n, strain))


def refits(policy, holds=lambda rows: False):
    return isinstance(policy.decided(VARIABLES, RESERVOIR, holds), Refit)


def test_a_refit_is_due_after_a_quarters_growth_however_well_the_model_holds():
    policy, taken = advanced(POLICY, 5.0, 999)
    assert taken == 250 and refits(policy, lambda rows: True)
    assert not refits(advanced(POLICY, 5.0, 249)[0])


def test_a_refit_is_due_once_a_half_life():
    policy = RefitPolicy.after_fit(VARIABLES, filled(1000, 5000, 50.0))
    assert advanced(policy, np.nan, 999)[1] == 50


def test_a_review_is_due_after_each_few_novel_rows_and_refits_a_model_that_fails_it():
    assert not refits(advanced(POLICY, 5000.0, 39)[0])
    policy = POLICY
    for _ in range(2):
        policy, taken = advanced(policy, 5000.0, 999)
        assert taken == 40 and refits(policy)
        policy = policy.decided(VARIABLES, RESERVOIR, lambda rows: True)


def test_an_early_refit_leaves_the_schedule_as_it_is():
    refit = advanced(POLICY, 5000.0, 999)[0].decided(VARIABLES, RESERVOIR, None)
    assert refit.policy.rows_left == 250 - 40


def test_rows_against_the_responses_maps_bring_a_refit_as_soon_as_they_weigh_enough():
    for strain, enough in (1, 11), (np.inf, 1):
        policy, taken = advanced(POLICY, 5.0, 999, strain)
        assert taken == enough and refits(policy, lambda rows: True)

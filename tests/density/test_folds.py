import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import stats

from densreg.density.folds import (
    EXPERT_FOLDS,
    FINE_FOLDS,
    LEARNER_FOLDS,
    MIN_HASHED_IDENTITIES,
    Folds,
)


@pytest.mark.parametrize("n_folds", [EXPERT_FOLDS, LEARNER_FOLDS, FINE_FOLDS])
@pytest.mark.parametrize("n", [10, 47])
def test_few_rows_are_dealt_into_folds_of_equal_size(n, n_folds):
    masks = np.array(Folds.of(np.arange(n), seed=0).held_out(n_folds))
    assert masks.shape == (n_folds, n)
    assert np.all(masks.sum(axis=0) == 1)
    assert np.ptp(masks.sum(axis=1)) <= 1


def test_among_many_rows_each_keeps_its_fold_for_life():
    early, late = (
        Folds.of(np.arange(MIN_HASHED_IDENTITIES), 0),
        Folds.of(np.arange(500, 3 * MIN_HASHED_IDENTITIES), 0),
    )
    assert_array_equal(early.buckets[500:], late.buckets[: MIN_HASHED_IDENTITIES - 500])
    assert stats.chisquare(np.bincount(late.buckets)).pvalue > 0.001


def test_rows_of_one_identity_share_a_fold_which_the_seed_chooses():
    identities = np.tile(np.arange(50), 2)
    first, second = np.split(Folds.of(identities, 0).buckets, 2)
    assert_array_equal(first, second)
    assert np.any(first != Folds.of(identities, 1).buckets[:50])

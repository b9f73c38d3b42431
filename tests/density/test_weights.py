"""`sample_weight`, on simulated rows."""

import numpy as np
import pytest

from tests.density.support import covered, fit
from tests.samples import assert_same_predictions, file_bytes, smooth

X, Y = smooth(300, m=1)
NEW, TRUTH = smooth(1000, m=1, seed=1)
ODD = np.arange(300) % 2 == 1


def test_rows_of_weight_zero_do_not_count():
    spoilt = np.where(ODD[:, None], Y, 1e6)
    model = fit(X[:200], spoilt[:200], ODD[:200]).partial_fit(X[200:], spoilt[200:], ODD[200:])
    without = fit(X[1:200:2], Y[1:200:2]).partial_fit(X[201::2], Y[201::2])
    assert_same_predictions(model, without, NEW[:20])


@pytest.mark.slow
def test_the_unit_of_the_weights_does_not_matter():
    weights = np.random.default_rng(0).lognormal(size=300)
    first, second = (
        fit(X[:280], Y[:280], unit * weights[:280]).partial_fit(
            X[280:], Y[280:], unit * weights[280:]
        )
        for unit in (1, 1234.5)
    )
    assert_same_predictions(first, second, NEW[:20], 1e-6)
    assert 0.85 < covered(first, NEW, TRUTH).mean() < 0.97


@pytest.mark.parametrize("heavy", range(3))
def test_one_overwhelming_weight_does_not_narrow_the_intervals(heavy):
    model = fit(X[:100], Y[:100], np.where(np.arange(100) == heavy, 1e5, 1))
    assert covered(model, NEW, TRUTH).mean() > 0.85


def test_weights_set_the_share_of_each_kind_of_row():
    dist = fit(X, Y + 9 * ODD[:, None], np.where(ODD, 1, 4)).predict_dist(NEW)
    assert np.mean(1 - dist.marginal_cdf(TRUTH + 4.5)) == pytest.approx(0.2, abs=0.05)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"sample_weight": [1, -1]}, "sample_weight is -1 in row 1"),
        ({"sample_weight": [1, np.inf]}, "sample_weight is inf in row 1"),
        ({"sample_weight": [np.nan, 1]}, "sample_weight is missing .* row 0"),
        ({"sample_weight": [1, "heavy"]}, "row 1 has 'heavy'"),
        ({"sample_weight": [1]}, "sample_weight has the shape"),
        ({"groups": ["a", None]}, "groups is missing .* row 1"),
        ({"groups": [1, 2, 3]}, "groups has the shape"),
    ],
)
@pytest.mark.parametrize("method", ["fit", "partial_fit"])
def test_bad_weights_and_groups_are_refused_and_change_nothing(method, given, cause, tmp_path):
    model = fit(X[:5], Y[:5])
    before = file_bytes(model, tmp_path)
    with pytest.raises(ValueError, match=cause):
        getattr(model, method)(X[5:7], Y[5:7], **given)
    assert file_bytes(model, tmp_path) == before

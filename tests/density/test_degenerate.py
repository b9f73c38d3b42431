"""Tables that are tiny, wide, repetitive or out of all proportion."""

import numpy as np
import pytest

from densreg import DataWarning
from tests.density.support import fit
from tests.samples import smooth


@pytest.mark.parametrize(
    ("n", "p", "m"), [(1, 1, 1), (3, 10, 2), (12, 1, 3), (50, 500, 1), (50, 2, 20)]
)
def test_any_size_gives_a_proper_distribution(n, p, m):
    X, Y = smooth(n + 5, p, m)
    dist = fit(X[:n], Y[:n]).predict_dist(X[n:])
    assert np.isfinite(dist.logpdf(Y[n:])).all()
    assert np.all(np.linalg.eigvalsh(dist.cov()) > 0)


def test_identical_responses_and_rows_are_no_obstacle():
    X, y = smooth(10, m=1)
    X, Y = np.tile(X, (4, 1)), np.tile(y, (4, 2))
    with pytest.warns(DataWarning, match="copies"):
        assert np.isfinite(fit(X, Y).log_score(X, Y))


def test_no_row_is_gross_if_most_would_be():
    X, Y = smooth(12, m=12)
    model = fit(X, Y + 1e6 * np.eye(12))
    assert model.findings_.n_gross == 0
    assert np.isfinite(model.log_score(X, Y))


def test_values_out_of_all_proportion_leave_the_answers_finite():
    X, Y = smooth(8)
    model = fit(X * 1e-250, Y * 1e-100).partial_fit(X[:1] * 1e99, Y[:1] * 1e99)
    assert np.isfinite(model.predict(X * 1e99)).all()

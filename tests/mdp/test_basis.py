import numpy as np
import pytest
from scipy import stats
from sklearn.preprocessing import PolynomialFeatures

from densreg.features import KernelBasis
from tests.samples import (
    assert_same_predictions,
    small,
    smooth,
)


def test_the_kernel_basis_is_the_papers():
    X = np.array([[0.0, 0.0], [3.0, 4.0], [6.0, 8.0]])
    basis = KernelBasis.from_rows(X, n_basis=2, random_state=0)
    assert basis.kappa2 == pytest.approx((5 + 5 + 10) / 3)
    assert len({tuple(centre) for centre in basis.centres} & {tuple(row) for row in X}) == 2
    np.testing.assert_allclose(
        KernelBasis(X[:1], 2.0).transform(X)[:, 0], np.exp([0, -5 / 4, -10 / 4])
    )


def test_a_given_basis_is_used_in_the_inputs_own_units():
    X, Y = smooth(60)
    X, Y = 100 * X, stats.zscore(Y)
    basis = KernelBasis(X[:5], 30.0)
    by_hand = small(basis="linear", standardize=False).fit(basis.transform(X), Y)
    predicted = small(basis=basis).fit(X, Y).predict(X)
    np.testing.assert_allclose(predicted, by_hand.predict(basis.transform(X)), atol=1e-9)


def test_any_transformer_serves_as_a_basis():
    X, Y = smooth(60)
    model = small(basis=PolynomialFeatures(1, include_bias=False)).fit(X, Y)
    assert_same_predictions(model, small(basis="linear").fit(X, Y), X)

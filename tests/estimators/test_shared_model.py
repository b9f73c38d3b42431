"""One model that several threads teach at once."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from copy import deepcopy
from threading import Barrier

import pytest
from sklearn.base import clone

from densreg import DensityRegressor
from tests.samples import assert_same_predictions, small, smooth

X, Y = smooth(200)


@pytest.mark.slow
@pytest.mark.parametrize("estimator", [DensityRegressor(random_state=0), small()])
def test_every_threads_rows_are_counted_and_the_model_can_still_be_copied(estimator):
    model, together = clone(estimator), Barrier(4)

    def teach(first):
        together.wait()
        model.partial_fit(X[first : first + 50], Y[first : first + 50])

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(teach, range(0, 200, 50)))
    assert model.n_samples_seen_ == 200
    for twin in deepcopy(model), pickle.loads(pickle.dumps(model)):
        assert_same_predictions(twin, model, X[:5])
        assert twin.partial_fit(X[:1] / 2, Y[:1]).n_samples_seen_ == 201
    assert clone(model).get_params() == estimator.get_params()

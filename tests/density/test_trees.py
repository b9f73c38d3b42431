from dataclasses import replace

import lightgbm
import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.ensemble import ExtraTreesRegressor

from densreg.density.learners.trees import Forest, Trees, from_lightgbm, from_sklearn
from tests.samples import smooth

X, Y = smooth(300, p=3)
NEW = smooth(600, p=3, seed=1)[0].astype(np.float32).astype(float)  # more than one block


@pytest.fixture(scope="module")
def grown():
    model = ExtraTreesRegressor(5, random_state=0).fit(X, Y)
    return model, Trees.join([from_sklearn(tree.tree_) for tree in model], 3)


def test_exported_extra_trees_predict_as_scikit_learn_does(grown):
    model, trees = grown
    each = np.stack([tree.predict(NEW) for tree in model])
    mean, spread = Forest(trees).predict(NEW)[:2]
    assert_allclose(mean, each.mean(axis=0), rtol=1e-12)
    assert_allclose(spread, each.std(axis=0), atol=1e-7)


@pytest.mark.parametrize("y", [Y[:, 0], np.full(300, 2.0)], ids=["varied", "nothing to split"])
def test_exported_boosted_trees_predict_as_lightgbm_does(y):
    booster = lightgbm.train({"verbosity": -1, "num_threads": 1}, lightgbm.Dataset(X, y), 20)
    trees = Trees.join(from_lightgbm(booster.model_to_string()), 3)
    assert_allclose(trees.sums(NEW)[0][:, 0], booster.predict(NEW), rtol=1e-12)


@pytest.mark.parametrize(
    ("field", "value"),
    [
        ("children", 0),
        ("children", 10**6),
        ("children", -(10**6)),
        ("feature", 3),
        ("roots", 10**6),
    ],
)
def test_nodes_that_loop_or_point_outside_are_refused(grown, field, value):
    spoilt = getattr(grown[1], field).copy()
    spoilt.flat[0] = value
    with pytest.raises(ValueError, match="do not form trees"):
        replace(grown[1], **{field: spoilt})

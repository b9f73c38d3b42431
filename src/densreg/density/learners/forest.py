"""Extremely randomised trees, each grown without one fold of the rows."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np

from densreg._random import stream
from densreg._typing import Floats
from densreg.density.folds import FINE_FOLDS
from densreg.density.learners.base import Learner, LearnerFit, LearnerPrediction, TrainingSet
from densreg.density.learners.trees import Tree, Trees
from densreg.io.records import stored

ROWS_FOR_LEAF = 2500
"""Leaves grow by a row for each this many, which bounds the size of a tree."""
MAX_ROWS_FOR_MORE_TREES = 1000
"""With more, twice the trees gain too little for their time and room."""
MAX_SPLIT_CANDIDATES = 40
MIN_LEAF_WEIGHT = 0.3
"""As a share of a usual leaf's weight, so that rows that hardly count get no leaf of their own."""


@stored("Forest")
@dataclass(frozen=True)
class Forest(Learner):
    name = "forest"

    trees: Trees

    @classmethod
    def learn(cls, task: TrainingSet, earlier: Sequence[LearnerFit] = ()) -> LearnerFit:
        return LearnerFit(
            *cls.grow(
                task, least_leaf=1, per_fold=16 if len(task.X) <= MAX_ROWS_FOR_MORE_TREES else 8
            )
        )

    @classmethod
    def grow(
        cls, task: TrainingSet, least_leaf: int, per_fold: int
    ) -> tuple[Self, LearnerPrediction]:
        """Grow a forest, and predict each training row by the trees that did not see it."""
        from sklearn import config_context
        from sklearn.tree import ExtraTreeRegressor

        n, p = task.X.shape
        masks, (mean, spread) = task.folds.held_out(FINE_FOLDS), np.empty((2, *task.Y.shape))

        def without(fold: int) -> list[Tree]:
            out, rng = masks[fold], stream(task.seed, f"forest of leaves of {least_leaf}", fold)
            grower = ExtraTreeRegressor(
                min_samples_leaf=least_leaf + n // ROWS_FOR_LEAF,
                min_weight_fraction_leaf=min(MIN_LEAF_WEIGHT * least_leaf / n, 0.5),
                max_features=min(p, MAX_SPLIT_CANDIDATES),
                random_state=np.random.RandomState(rng.integers(2**32)),
            )
            X, Y = np.asfortranarray(task.X[~out], dtype=np.float32), task.Y[~out]
            # Checking weights takes a good part of a tree's time.
            weights = task.weights[~out] if np.ptp(task.weights) else None
            fit = partial(grower.fit, X, Y, weights, check_input=False)
            with config_context(skip_parameter_validation=True):
                grown = [from_sklearn(fit().tree_) for _ in range(per_fold)]
            mean[out], spread[out] = cls(Trees.join(grown, p)).predict(task.X[out])
            return grown

        trees = [tree for grown in task.workers.map(without, range(len(masks))) for tree in grown]
        return cls(Trees.join(trees, p).rounded()), LearnerPrediction(mean, spread)

    def predict(self, X: Floats) -> LearnerPrediction:
        mean, squares = (total / len(self.trees.roots) for total in self.trees.sums(X))
        return LearnerPrediction(mean, np.sqrt(np.maximum(squares - mean**2, 0)))


def from_sklearn(tree: Any) -> Tree:
    """From scikit-learn's arrays, in which splits and leaves share one numbering."""
    split = tree.children_left >= 0
    number = np.where(split, np.cumsum(split) - 1, -np.cumsum(~split))
    children = number[np.column_stack([tree.children_left, tree.children_right])[split]]
    return Tree(tree.feature[split], tree.threshold[split], children, tree.value[~split, :, 0])

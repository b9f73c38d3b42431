"""Extremely randomised trees, each grown without one fold of the rows."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from densreg._random import stream
from densreg._typing import Floats
from densreg.density.learners.base import N_FOLDS, Guess, Rows
from densreg.density.learners.trees import Tree, Trees

ROWS_FOR_LEAF = 2500
"""Leaves grow by a row for each this many, which bounds the size of a tree."""
MOST_TRIED = 40


@dataclass(frozen=True)
class Forest:
    trees: Trees

    @classmethod
    def learn(cls, rows: Rows, least_leaf: int = 1, per_fold: int = 16) -> tuple[Self, Guess]:
        """Also returns each training row's guess by the trees that did not see it."""
        from sklearn import config_context
        from sklearn.tree import ExtraTreeRegressor

        (n, p), rng = rows.X.shape, stream(rows.seed, "forest", least_leaf)
        grower = ExtraTreeRegressor(
            min_samples_leaf=least_leaf + n // ROWS_FOR_LEAF,
            max_features=min(p, MOST_TRIED),
            random_state=np.random.RandomState(rng.integers(2**32)),
        )
        per_fold = per_fold // 2 if n > 2 * ROWS_FOR_LEAF else per_fold
        mean, spread, trees = np.empty(rows.Y.shape), np.empty(rows.Y.shape), []
        for out in rows.held_out(N_FOLDS):
            X, Y = np.asfortranarray(rows.X[~out], dtype=np.float32), rows.Y[~out]
            with config_context(skip_parameter_validation=True):
                grown = [export(grower.fit(X, Y, check_input=False).tree_) for _ in range(per_fold)]
            mean[out], spread[out] = cls(Trees.join(grown, p)).predict(rows.X[out])
            trees += grown
        return cls(Trees.join(trees, p)), Guess(mean, spread)

    def predict(self, X: Floats) -> Guess:
        mean, squares = (total / len(self.trees.roots) for total in self.trees.sums(X))
        return Guess(mean, np.sqrt(np.maximum(squares - mean**2, 0)))


def export(tree: Any) -> Tree:
    """From scikit-learn's arrays, in which splits and leaves share one numbering."""
    split = tree.children_left >= 0
    number = np.where(split, np.cumsum(split) - 1, -np.cumsum(~split))
    children = number[np.column_stack([tree.children_left, tree.children_right])[split]]
    return Tree(tree.feature[split], tree.threshold[split], children, tree.value[~split, :, 0])

"""The two learners that grow trees, and the checked node arrays in which both keep them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from types import ModuleType
from typing import Annotated, Any, NamedTuple, Self

import numpy as np

from densreg._compiled import compiled
from densreg._random import stream
from densreg._typing import Floats, Ints
from densreg.density.folds import FINE_FOLDS, LEARNER_FOLDS
from densreg.density.learners.base import Learner, LearnerFit, LearnerPrediction, TrainingSet
from densreg.io.records import as_singles, stored

TREE_BLOCK_WALKS = 256
"""A walk is one row's way down one tree."""


class Tree(NamedTuple):
    """A row goes to children[k, 1] if its feature[k] exceeds threshold[k]. Child ~j is leaf j."""

    feature: Ints
    threshold: Floats
    children: Ints
    leaves: Floats


@stored("Trees")
@dataclass(frozen=True)
class Trees:
    """Several trees' arrays, end to end."""

    roots: Annotated[Ints, "trees"]
    feature: Annotated[Ints, "splits"]
    threshold: Annotated[Floats, "splits"]
    children: Annotated[Ints, "splits sides"]
    leaves: Annotated[Floats, "leaves width"]
    n_inputs: int

    def __post_init__(self) -> None:
        # The traversal checks no bounds, and ends because a child comes after its parent.
        n_splits = len(self.feature)
        nodes = np.concatenate([self.roots, self.children.ravel()])
        if not (
            self.children.shape == (n_splits, 2)
            and np.all((nodes >= -len(self.leaves)) & (nodes < n_splits))
            and np.all((self.children < 0) | (self.children > np.arange(n_splits)[:, None]))
            and np.all((self.feature >= 0) & (self.feature < self.n_inputs))
        ):
            raise ValueError("the nodes do not form trees")

    @classmethod
    def join(cls, trees: Sequence[Tree], n_inputs: int) -> Self:
        roots, children, n_splits, n_leaves = [], [], 0, 0
        for tree in trees:
            roots.append(n_splits if len(tree.feature) else ~n_leaves)
            children.append(tree.children + np.where(tree.children < 0, -n_leaves, n_splits))
            n_splits, n_leaves = n_splits + len(tree.feature), n_leaves + len(tree.leaves)
        feature, threshold, _, leaves = (np.concatenate(part) for part in zip(*trees, strict=True))
        return cls(np.array(roots), feature, threshold, np.concatenate(children), leaves, n_inputs)

    def rounded(self) -> Self:
        return replace(self, threshold=as_singles(self.threshold), leaves=as_singles(self.leaves))

    def sums(self, X: Floats) -> Floats:
        """The sum over the trees of each row's leaf, and of its square, (2, n, width)."""
        if X.shape[1] != self.n_inputs:
            raise ValueError(f"The trees take {self.n_inputs} inputs, not {X.shape[1]}.")
        nodes = self.roots, self.feature, self.threshold, self.children, self.leaves
        return _traverse(*nodes, np.ascontiguousarray(X))


@compiled()
def _traverse(
    roots: Ints, feature: Ints, threshold: Floats, children: Ints, leaves: Floats, X: Floats
) -> Floats:
    """A block of walks descends a level at a time, with no branch to mispredict.

    A few rows take several trees at once, so that their waits for memory overlap too.
    """
    sums = np.zeros((2, len(X), leaves.shape[1]))
    total, squares = sums[0], sums[1]
    node, row = np.empty(TREE_BLOCK_WALKS, np.int64), np.empty(TREE_BLOCK_WALKS, np.uint64)
    descending = np.empty(TREE_BLOCK_WALKS, np.uint64)
    for start in range(0, len(X), TREE_BLOCK_WALKS):
        n_rows = min(TREE_BLOCK_WALKS, len(X) - start)
        n_trees = TREE_BLOCK_WALKS // n_rows
        for first in range(0, len(roots), n_trees):
            n_walks = n_descending = 0
            for root in roots[first : first + n_trees]:
                for i in range(start, start + n_rows):
                    node[n_walks], row[n_walks], descending[n_descending] = root, i, n_walks
                    n_walks, n_descending = n_walks + 1, n_descending + (root >= 0)
            while n_descending:
                n_left = 0
                for position in range(n_descending):
                    walk = descending[position]
                    k = np.uint64(node[walk])  # unsigned indices skip the test for a negative one
                    is_above = X[row[walk], np.uint64(feature[k])] > threshold[k]
                    child = children[k, np.uint64(is_above)]
                    node[walk], descending[np.uint64(n_left)] = child, walk
                    n_left += child >= 0
                n_descending = n_left
            for done in range(n_walks):
                for t in range(leaves.shape[1]):
                    value = leaves[np.uint64(~node[done]), t]
                    total[row[done], t] += value
                    squares[row[done], t] += value * value
    return sums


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
    """Extremely randomised trees, each grown without one fold of the rows."""

    name = "forest"
    rough = True

    trees: Trees

    @classmethod
    def fit(cls, train: TrainingSet, earlier: Sequence[LearnerFit] = ()) -> LearnerFit:
        return LearnerFit(
            *cls.grow(
                train, least_leaf=1, per_fold=16 if len(train.X) <= MAX_ROWS_FOR_MORE_TREES else 8
            )
        )

    @classmethod
    def grow(
        cls, train: TrainingSet, least_leaf: int, per_fold: int
    ) -> tuple[Self, LearnerPrediction]:
        """Grow a forest, and predict each training row by the trees that did not see it."""
        from sklearn import config_context
        from sklearn.tree import ExtraTreeRegressor

        n, p = train.X.shape
        masks, (mean, spread) = train.folds.held_out(FINE_FOLDS), np.empty((2, *train.Y.shape))

        def without(fold: int) -> list[Tree]:
            out, rng = masks[fold], stream(train.seed, f"forest of leaves of {least_leaf}", fold)
            grower = ExtraTreeRegressor(
                min_samples_leaf=least_leaf + n // ROWS_FOR_LEAF,
                min_weight_fraction_leaf=min(MIN_LEAF_WEIGHT * least_leaf / n, 0.5),
                max_features=min(p, MAX_SPLIT_CANDIDATES),
                random_state=np.random.RandomState(rng.integers(2**32)),
            )
            X, Y = np.asfortranarray(train.X[~out], dtype=np.float32), train.Y[~out]
            # Checking weights takes a good part of a tree's time.
            weights = train.weights[~out] if np.ptp(train.weights) else None
            fit = partial(grower.fit, X, Y, weights, check_input=False)
            with config_context(skip_parameter_validation=True):
                grown = [from_sklearn(fit().tree_) for _ in range(per_fold)]
            mean[out], spread[out] = cls(Trees.join(grown, p)).predict(train.X[out])[:2]
            return grown

        trees = [tree for grown in train.workers.map(without, range(len(masks))) for tree in grown]
        return cls(Trees.join(trees, p).rounded()), LearnerPrediction(mean, spread)

    def predict(self, X: Floats) -> LearnerPrediction:
        means = self.trees.sums(X) / len(self.trees.roots)
        return LearnerPrediction(means[0], np.sqrt(np.maximum(means[1] - means[0] ** 2, 0)))


def from_sklearn(tree: Any) -> Tree:
    """From scikit-learn's arrays, in which splits and leaves share one numbering."""
    split = tree.children_left >= 0
    number = np.where(split, np.cumsum(split) - 1, -np.cumsum(~split))
    children = number[np.column_stack([tree.children_left, tree.children_right])[split]]
    return Tree(tree.feature[split], tree.threshold[split], children, tree.value[~split, :, 0])


STAGE_TREES, MAX_STAGES = 25, 40
"""The held-out error is looked at after each stage of this many trees."""
MIN_STAGE_GAIN = 0.003
MAX_RIVAL_RATIO = 1.5
"""Trees whose squared error will stay this many times a rival's add nothing to the stack."""


@stored("BoostedTrees")
@dataclass(frozen=True)
class BoostedTrees(Learner):
    """LightGBM's trees, in folds. Only their nodes are kept, never LightGBM's own model."""

    name = "boosting"
    dispensable = rough = True

    trees: list[Trees]
    """For each response, the trees of all folds."""
    n_folds: int

    @classmethod
    def fit(cls, train: TrainingSet, earlier: Sequence[LearnerFit] = ()) -> LearnerFit:
        errors = [train.average((fit.held_out.mean - train.Y) ** 2) for fit in earlier]
        rival_errors = np.min(errors, axis=0) if errors else np.full(train.Y.shape[1], np.inf)
        lightgbm, (n, p) = _lightgbm(), train.X.shape
        settings = {
            "objective": "regression",
            "learning_rate": 0.1,
            "num_leaves": int(np.clip(n // 50, 12, 40)),
            "min_data_in_leaf": 3,
            "min_sum_hessian_in_leaf": 1,
            "min_data_in_bin": 1,
            "max_bin": int(np.clip(n // 16, 63, 255)),
            "feature_fraction": float(np.clip(50 / p, 0.1, 0.9)),
            "feature_pre_filter": False,
            "num_threads": 1,
            "deterministic": True,
            "force_col_wise": True,
            "verbosity": -1,
        }
        masks = train.folds.held_out(LEARNER_FOLDS)
        tables = [
            lightgbm.Dataset(train.X[~out], weight=train.weights[~out], params=settings).construct()
            for out in masks
        ]
        responses, held_out = [], np.empty(train.Y.shape)
        for t, y in enumerate(train.Y.T):
            seeds = stream(train.seed, "boosting", t).integers(2**31, size=len(masks)).tolist()
            boosters = [
                lightgbm.Booster(
                    settings | {"feature_fraction_seed": seed}, table.set_label(y[~out])
                )
                for table, out, seed in zip(tables, masks, seeds, strict=True)
            ]
            trees, held_out[:, t] = _boost(boosters, masks, train, y, rival_errors[t])
            responses.append(Trees.join(trees, p).rounded())
        return LearnerFit(cls(responses, len(masks)), LearnerPrediction(held_out))

    def predict(self, X: Floats) -> LearnerPrediction:
        return LearnerPrediction(
            np.concatenate([trees.sums(X)[0] for trees in self.trees], axis=1) / self.n_folds
        )


def _boost(
    boosters: list[Any], masks: list[np.ndarray], train: TrainingSet, y: Floats, rival_error: float
) -> tuple[list[Tree], Floats]:
    """Add trees while they lower the held-out error, and could yet bring it near the rival's."""
    kept: list[Tree] = []
    X, prediction, error = train.X, np.zeros(len(y)), np.inf
    for stage in range(MAX_STAGES):
        grown, further = [], prediction.copy()
        for trees, out in zip(train.workers.map(_next_stage, boosters), masks, strict=True):
            if trees:
                further[out] += Trees.join(trees, X.shape[1]).sums(X[out])[0][:, 0]
                grown += trees
        new_error = float(train.average((y - further) ** 2))
        gain = error - new_error
        if gain <= 0:
            break
        kept, prediction, error = kept + grown, further, new_error
        # Gains fall off about as 1/stage², so all the later ones add up to stage + 1 such gains.
        if (
            gain < MIN_STAGE_GAIN * error
            or error - (stage + 1) * gain > MAX_RIVAL_RATIO * rival_error
        ):
            break
    return kept, prediction


def _next_stage(booster: Any) -> list[Tree]:
    # Each thread has its own verbosity, which only a call that reads settings can lower.
    _lightgbm().Dataset(np.zeros((1, 1)), params={"verbosity": -1, "num_threads": 1}).construct()
    first = booster.current_iteration()
    for _ in range(STAGE_TREES):
        booster.update()
    grew = booster.current_iteration() > first  # it adds no tree once nothing splits
    return from_lightgbm(booster.model_to_string(STAGE_TREES, first)) if grew else []


def from_lightgbm(model: str) -> list[Tree]:
    """From LightGBM's text format, whose numbers keep full precision."""

    def field(name: str, dtype: type) -> list[np.ndarray]:
        lines = re.findall(rf"\n{name}=(.*)", model)
        return [np.array(line.split(), dtype=dtype) for line in lines]

    sides = zip(field("left_child", np.int64), field("right_child", np.int64), strict=True)
    children = [np.column_stack(pair) for pair in sides]
    leaves = [values[:, None] for values in field("leaf_value", float)]
    splits = field("split_feature", np.int64), field("threshold", float)
    return [Tree(*parts) for parts in zip(*splits, children, leaves, strict=True)]


def _lightgbm() -> ModuleType:
    try:
        import lightgbm
    except (ImportError, OSError) as error:
        raise ImportError(
            f"DensityRegressor needs LightGBM, which failed to load: {error}. It needs the "
            "system's OpenMP runtime: `apt install libgomp1`, or `brew install libomp` on macOS."
        ) from error
    return lightgbm

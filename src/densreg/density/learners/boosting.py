"""Boosted trees by LightGBM, in folds. Only their nodes are kept, never LightGBM's own model."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np

from densreg._random import stream
from densreg._typing import Floats
from densreg.density.folds import LEARNER_FOLDS
from densreg.density.learners.base import Learner, LearnerFit, LearnerPrediction, TrainingSet
from densreg.density.learners.trees import Tree, Trees
from densreg.io.records import stored

STAGE_TREES, MAX_STAGES = 25, 40
"""The held-out error is looked at after each stage of this many trees."""
MIN_STAGE_GAIN = 0.003
MAX_RIVAL_RATIO = 1.5
"""Trees whose squared error will stay this many times a rival's add nothing to the stack."""


@stored("Boosted")
@dataclass(frozen=True)
class BoostedTrees(Learner):
    name = "boosting"

    trees: list[Trees]
    """For each response, the trees of all folds."""
    n_folds: int

    @classmethod
    def learn(cls, task: TrainingSet, earlier: Sequence[LearnerFit] = ()) -> LearnerFit:
        errors = [task.average((fit.held_out.mean - task.Y) ** 2) for fit in earlier]
        rival_errors = np.min(errors, axis=0) if errors else np.full(task.Y.shape[1], np.inf)
        lightgbm, (n, p) = _lightgbm(), task.X.shape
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
        masks = task.folds.held_out(LEARNER_FOLDS)
        tables = [
            lightgbm.Dataset(task.X[~out], weight=task.weights[~out], params=settings).construct()
            for out in masks
        ]
        responses, held_out = [], np.empty(task.Y.shape)
        for t, y in enumerate(task.Y.T):
            seeds = stream(task.seed, "boosting", t).integers(2**31, size=len(masks)).tolist()
            boosters = [
                lightgbm.Booster(
                    settings | {"feature_fraction_seed": seed}, table.set_label(y[~out])
                )
                for table, out, seed in zip(tables, masks, seeds, strict=True)
            ]
            trees, held_out[:, t] = _boost(boosters, masks, task, y, rival_errors[t])
            responses.append(Trees.join(trees, p).rounded())
        return LearnerFit(cls(responses, len(masks)), LearnerPrediction(held_out))

    def predict(self, X: Floats) -> LearnerPrediction:
        return LearnerPrediction(
            np.hstack([trees.sums(X)[0] for trees in self.trees]) / self.n_folds
        )


def _boost(
    boosters: list[Any], masks: list[np.ndarray], task: TrainingSet, y: Floats, rival_error: float
) -> tuple[list[Tree], Floats]:
    """Add trees while they lower the held-out error, and could yet bring it near the rival's."""
    kept: list[Tree] = []
    X, prediction, error = task.X, np.zeros(len(y)), np.inf
    for stage in range(MAX_STAGES):
        grown, further = [], prediction.copy()
        for trees, out in zip(task.workers.map(_next_stage, boosters), masks, strict=True):
            if trees:
                further[out] += Trees.join(trees, X.shape[1]).sums(X[out])[0][:, 0]
                grown += trees
        new_error = float(task.average((y - further) ** 2))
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

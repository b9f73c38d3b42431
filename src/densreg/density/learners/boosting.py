"""Boosted trees by LightGBM, in folds. Only their nodes are kept, never LightGBM's own model."""

import re
from dataclasses import dataclass
from types import ModuleType
from typing import Any, Self

import numpy as np

from densreg._typing import Floats
from densreg.density.learners.base import Guess, Rows
from densreg.density.learners.trees import Tree, Trees

N_FOLDS = 5
LAP, MOST_LAPS = 25, 40
"""The held-out error is looked at after each lap of this many trees."""
LEAST_GAIN = 0.003
HOPELESS = 1.5
"""Trees whose squared error will stay this many times a rival's add nothing to the stack."""


@dataclass(frozen=True)
class Boosted:
    trees: list[Trees]
    """For each response, the trees of all folds."""
    n_folds: int

    @classmethod
    def learn(cls, rows: Rows, rival_errors: Floats) -> tuple[Self, Guess]:
        """`rival_errors` is each response's mean squared error by the other learners."""
        lightgbm, (n, p) = _lightgbm(), rows.X.shape
        settings = {
            "objective": "regression",
            "learning_rate": 0.1,
            "num_leaves": int(np.clip(n // 50, 12, 40)),
            "min_data_in_leaf": 3,
            "min_data_in_bin": 1,
            "max_bin": int(np.clip(n // 16, 63, 255)),
            "feature_fraction": float(np.clip(50 / p, 0.1, 0.9)),
            "feature_pre_filter": False,
            "seed": rows.seed % 2**31,
            "num_threads": 1,
            "deterministic": True,
            "force_col_wise": True,
            "verbosity": -1,
        }
        masks = rows.held_out(N_FOLDS)
        tables = [lightgbm.Dataset(rows.X[~out], params=settings).construct() for out in masks]
        responses, held_out = [], np.empty(rows.Y.shape)
        for t, y in enumerate(rows.Y.T):
            boosters = [
                lightgbm.Booster(settings, table.set_label(y[~out]))
                for table, out in zip(tables, masks, strict=True)
            ]
            trees, held_out[:, t] = _race(boosters, masks, rows.X, y, rival_errors[t])
            responses.append(Trees.join(trees, p))
        return cls(responses, N_FOLDS), Guess(held_out)

    def predict(self, X: Floats) -> Guess:
        return Guess(np.hstack([trees.sums(X)[0] for trees in self.trees]) / self.n_folds)


def _race(
    boosters: list[Any], masks: list[np.ndarray], X: Floats, y: Floats, rival_error: float
) -> tuple[list[Tree], Floats]:
    """Add laps while they lower the held-out error, and could yet bring it near the rival's."""
    kept: list[Tree] = []
    prediction, error = np.zeros(len(y)), np.inf
    for lap in range(MOST_LAPS):
        grown, further = [], prediction.copy()
        for booster, out in zip(boosters, masks, strict=True):
            first = booster.current_iteration()
            for _ in range(LAP):
                booster.update()
            if booster.current_iteration() > first:  # it adds no tree once nothing splits
                trees = export(booster.model_to_string(LAP, first))
                further[out] += Trees.join(trees, X.shape[1]).sums(X[out])[0][:, 0]
                grown += trees
        gain = error - np.mean((y - further) ** 2)
        if gain <= 0:
            break
        kept, prediction, error = kept + grown, further, float(np.mean((y - further) ** 2))
        # Gains fall off about as the square of the lap, so lap + 1 more such gains is a fair hope.
        if gain < LEAST_GAIN * error or error - (lap + 1) * gain > HOPELESS * rival_error:
            break
    return kept, prediction


def export(model: str) -> list[Tree]:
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

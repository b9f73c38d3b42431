"""The parts of DensityRegressor, each with a patch under which a fit goes without it."""

import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from functools import partial
from typing import Any
from unittest.mock import patch

import numpy as np

from densreg._typing import Floats
from densreg.density import shape
from densreg.density.learners import network, stacking
from densreg.density.learners.base import Learner, TrainingSet
from densreg.density.learners.kernel_ridge import KernelRidge, SeparateKernels
from densreg.density.learners.linear import ElasticNet
from densreg.density.learners.trees import BoostedTrees, Forest

Patch = AbstractContextManager[Any]


def _dropped(kind: type[Learner]) -> Patch:
    return patch.object(stacking, "LEARNERS", tuple(k for k in stacking.LEARNERS if k is not kind))


def _unweighted(kind: type[Learner]) -> Patch:
    """For a learner that other steps need: it is fitted, but has no weight in the stack."""
    fit, earned = stacking.StackedMean.fit, stacking._earned_weights

    def fit_without(raw: TrainingSet, train: TrainingSet, *others: Any) -> Any:
        used = [k for k in stacking.LEARNERS if k.suits(train) and k.name not in train.skipped]
        position = [k is kind for k in used].index(True)

        def weights(residuals: Floats, smooth: np.ndarray) -> Floats:
            others = (np.delete(each, position, axis=0) for each in (residuals, smooth))
            return np.insert(earned(*others), position, 0, axis=0)

        with patch.object(stacking, "_earned_weights", weights):
            return fit(raw, train, *others)

    return patch.object(stacking.StackedMean, "fit", fit_without)


def _no_experts(target: str, *, gated: bool) -> Patch:
    plans = shape._plans

    def others(*arguments: Any) -> Iterator[shape.ExpertPlan]:
        guard, *rest = plans(*arguments)
        yield guard
        yield from (plan for plan in rest if (plan.target, bool(plan.gates)) != (target, gated))

    return patch.object(shape, "_plans", others)


WITHOUT: dict[str, Callable[[], Patch]] = {
    "kernel's weight": partial(_unweighted, KernelRidge),
    "linear weight": partial(_unweighted, ElasticNet),
    "forest's weight": partial(_unweighted, Forest),
    "separate kernels": partial(_dropped, SeparateKernels),
    "boosting": partial(_dropped, BoostedTrees),
    "network": lambda: patch.object(network, "MIN_NETWORK_ROWS", sys.maxsize),
    "plain z experts": partial(_no_experts, "z", gated=False),
    "gated z experts": partial(_no_experts, "z", gated=True),
    "gated y experts": partial(_no_experts, "y", gated=True),
}

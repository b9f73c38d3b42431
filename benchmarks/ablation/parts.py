"""The parts of DensityRegressor, each with a patch under which a fit goes without it."""

import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from functools import partial
from typing import Any
from unittest.mock import patch

import numpy as np

from densreg._typing import Floats
from densreg.density import shape as blend
from densreg.density.learners import network as members
from densreg.density.learners import stacking as mean
from densreg.density.learners.base import Learner, TrainingSet
from densreg.density.learners.kernel_ridge import KernelRidge, SeparateKernels
from densreg.density.learners.linear import ElasticNet
from densreg.density.learners.trees import BoostedTrees, Forest

Patch = AbstractContextManager[Any]


def _dropped(kind: type[Learner]) -> Patch:
    return patch.object(mean, "LEARNERS", tuple(k for k in mean.LEARNERS if k is not kind))


def _unweighted(kind: type[Learner]) -> Patch:
    """For a learner that other steps need: it is fitted, but has no weight in the stack."""
    learn, pooled = mean.StackedMean.learn, mean._pooled_weights

    def learn_without(task: TrainingSet, *others: Any) -> Any:
        position = [k is kind for k in mean.LEARNERS if k.suits(task)].index(True)

        def weights(residuals: Floats) -> Floats:
            return np.insert(pooled(np.delete(residuals, position, axis=0)), position, 0, axis=0)

        with patch.object(mean, "_pooled_weights", weights):
            return learn(task, *others)

    return patch.object(mean.StackedMean, "learn", learn_without)


def _no_experts(target: str, *, gated: bool) -> Patch:
    plans = blend._plans

    def others(*arguments: Any) -> Iterator[blend.ExpertPlan]:
        guard, *rest = plans(*arguments)
        yield guard
        yield from (plan for plan in rest if (plan.target, bool(plan.gates)) != (target, gated))

    return patch.object(blend, "_plans", others)


WITHOUT: dict[str, Callable[[], Patch]] = {
    "kernel's weight": partial(_unweighted, KernelRidge),
    "linear weight": partial(_unweighted, ElasticNet),
    "forest's weight": partial(_unweighted, Forest),
    "separate kernels": partial(_dropped, SeparateKernels),
    "boosting": partial(_dropped, BoostedTrees),
    "network": lambda: patch.object(members, "MIN_NETWORK_ROWS", sys.maxsize),
    "plain z experts": partial(_no_experts, "z", gated=False),
    "gated z experts": partial(_no_experts, "z", gated=True),
    "gated y experts": partial(_no_experts, "y", gated=True),
}

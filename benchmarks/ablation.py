"""Measure how much DensityRegressor's validation NLL rises when one part is left out."""

import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack
from functools import partial
from typing import Any
from unittest.mock import patch

import joblib
import numpy as np
from scipy.stats import sem

from benchmarks.datasets.real import Pair, Split, drawn, standardised
from benchmarks.script import chosen, measure_all, publish
from densreg import DensityRegressor
from densreg._typing import Floats
from densreg.density import shape
from densreg.density.learners import network, stacking
from densreg.density.learners.base import Learner, TrainingSet
from densreg.density.learners.kernel_ridge import KernelRidge, SeparateKernels
from densreg.density.learners.linear import ElasticNet
from densreg.density.learners.trees import BoostedTrees, Forest

N_FOLDS, MAX_ROWS = 5, 2500
FOLDS_RUN = dict.fromkeys(["energy", "jura", "slump", "mcycle"], N_FOLDS)
FOLDS_RUN |= dict.fromkeys(["speedflow", "air", "power_plant", "simulated_sparse"], 3)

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


# Each part, with a patch under which a fit goes without it.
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


def validation(training: Pair, fold: int) -> Split:
    X, Y = (rows[:MAX_ROWS] for rows in training)
    out = np.arange(len(X)) % N_FOLDS == fold
    return (X[~out], Y[~out]), (X[out], Y[out])


def rows_of(table: str, number: int) -> Split:
    """A real table's test rows are never used."""
    if table != "simulated_sparse":
        return validation(drawn(0, table)[0], number)
    rng = np.random.default_rng(number)
    X = rng.normal(size=(700, 200))
    Y = rng.normal(X[:, :1] - X[:, 1:2], 0.5)
    return standardised(((X[:200], Y[:200]), (X[200:], Y[200:])))


def measure(split: Split) -> dict[str, Any]:
    """Each validation row's rise in NLL without each part."""
    # The network runs wherever it would have, had no rows been cut for validation.
    least_rows = network.MIN_NETWORK_ROWS * (N_FOLDS - 1) // N_FOLDS
    with shared_fits(), patch.object(network, "MIN_NETWORK_ROWS", least_rows):
        whole, rises = log_densities(split), {}
        for part, without in WITHOUT.items():
            with without():
                rises[part] = whole - log_densities(split)
    return rises


def log_densities(split: Split) -> Floats:
    train, (X, Y) = split
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return DensityRegressor(random_state=0).fit(*train).predict_dist(X).logpdf(Y)


def shared_fits() -> Patch:
    """A learner or a member of the network is trained once for the same arguments."""
    stack = ExitStack()
    for owner, name in [(network, "trained"), *((kind, "fit") for kind in stacking.LEARNERS)]:
        stack.enter_context(patch.object(owner, name, _remembering(getattr(owner, name))))
    return stack


def _remembering(work: Callable[..., Any]) -> Callable[..., Any]:
    results: dict[str | None, Any] = {}

    def remembered(*arguments: Any) -> Any:
        if (key := joblib.hash(arguments)) not in results:
            results[key] = work(*arguments)
        return results[key]

    return remembered


def _rise(folds: list[dict[str, Floats]], part: str) -> str:
    rises = np.concatenate([fold[part] for fold in folds])
    bold = "**" if abs(rises.mean()) > 2 * sem(rises) else ""
    return "–" if np.allclose(rises, 0) else f"{bold}{rises.mean():+.3f}{bold} ± {sem(rises):.3f}"


if __name__ == "__main__":
    names = chosen(__doc__, FOLDS_RUN)
    splits = {name: [rows_of(name, k) for k in range(FOLDS_RUN[name])] for name in names}
    results = measure_all(measure, splits)
    lines = [[part, *(_rise(folds, part) for folds in results.values())] for part in WITHOUT]
    title = "Each cell is the rise in validation NLL, in nats, ± its standard error over the rows."
    publish("ablation", title, ["without", *names], lines)

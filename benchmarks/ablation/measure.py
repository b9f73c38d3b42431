"""Fit with every part, and then without each, and score the same validation rows."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any
from unittest.mock import patch

import joblib
from threadpoolctl import threadpool_limits

from benchmarks.ablation.parts import WITHOUT
from benchmarks.accuracy.split import Floats, Split
from densreg import DensityRegressor
from densreg.density.learners import network, stacking

N_FOLDS = 5


def measure(split: Split) -> dict[str, Any]:
    """The NLL with every part, and each validation row's rise in NLL without each."""
    # The network runs wherever it would have, had no rows been cut for validation.
    least_rows = network.MIN_NETWORK_ROWS * (N_FOLDS - 1) // N_FOLDS
    with threadpool_limits(1), shared_fits(), patch.object(network, "MIN_NETWORK_ROWS", least_rows):
        whole, rises = log_densities(split), {}
        for part, without in WITHOUT.items():
            with without():
                rises[part] = (whole - log_densities(split)).tolist()
    return {"nll": -float(whole.mean()), "rises": rises}


def log_densities(split: Split) -> Floats:
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        model = DensityRegressor(random_state=0).fit(split.X, split.Y)
        return model.predict_dist(split.X_test).logpdf(split.Y_test)


@contextmanager
def shared_fits() -> Iterator[None]:
    """A learner or a member of the network is trained once for the same arguments."""
    with ExitStack() as stack:
        for owner, name in [(network, "trained"), *((kind, "fit") for kind in stacking.LEARNERS)]:
            stack.enter_context(patch.object(owner, name, _remembering(getattr(owner, name))))
        yield


def _remembering(work: Callable[..., Any]) -> Callable[..., Any]:
    results: dict[str | None, Any] = {}

    def remembered(*arguments: Any) -> Any:
        if (key := joblib.hash(arguments)) not in results:
            results[key] = work(*arguments)
        return results[key]

    return remembered

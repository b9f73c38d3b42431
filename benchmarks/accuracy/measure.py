"""Fit one method to one split, and score it on the test rows."""

import warnings
from time import process_time
from typing import Any

from threadpoolctl import threadpool_limits

from benchmarks.accuracy.split import Split
from densreg.distributions.scores import rmse
from densreg.evaluation.scores import is_inside, log_scores


def measure(model: Any, split: Split) -> dict[str, Any]:
    with threadpool_limits(1):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            start = process_time()
            _fit(model, split)
            seconds = process_time() - start
        dist = model.predict_dist(split.X_test)
        errors, levels = rmse(dist.mean(), split.Y_test), dist.marginal_cdf(split.Y_test)
        nll = -float(log_scores(dist, split.Y_test).mean())
    return {
        "nll": nll,
        "rmse": float(errors.mean()),
        "coverage": float(is_inside((0.05, 0.95), levels).mean()),
        "seconds": seconds,
        "gap": None if split.true_nll is None else nll - split.true_nll,
        "warnings": list(dict.fromkeys(str(warning.message) for warning in caught)),
        "choices": getattr(model, "choices", {}),
    }


def _fit(model: Any, split: Split) -> None:
    if split.chunk_size is None:
        model.fit(split.X, split.Y)
        return
    for first in range(0, len(split.X), split.chunk_size):
        rows = slice(first, first + split.chunk_size)
        model.partial_fit(split.X[rows], split.Y[rows])

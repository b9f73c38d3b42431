"""Fit one method to one case, and score its intervals on the test rows."""

import warnings
from time import process_time
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.calibration.case import INNER_LEVEL, LEVEL, Case
from densreg.evaluation.scores import interval_scores, is_inside


def measure(model: Any, case: Case) -> dict[str, Any]:
    with threadpool_limits(1), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        start = process_time()
        model.fit(case.training)
        lower, upper = model.interval(case.X_test, LEVEL)
        seconds = process_time() - start
        inner = model.interval(case.X_test, INNER_LEVEL)
    if np.isnan([lower, upper, *inner]).any():
        raise ValueError("An interval has an end that is not a number")
    inside = is_inside((lower, upper), case.Y_test)
    scores = interval_scores((lower, upper), case.Y_test, LEVEL)
    strata = np.zeros(len(inside)) if case.strata is None else case.strata
    return {
        "coverage": [inside[strata == kind].mean(axis=0).tolist() for kind in np.unique(strata)],
        "inner_coverage": float(is_inside(inner, case.Y_test).mean()),
        "width": float(np.mean((upper - lower) / case.scale)),
        "score": float(np.mean(scores / case.scale)),
        "n_test": len(inside),
        "seconds": seconds,
        "warnings": list(dict.fromkeys(str(warning.message) for warning in caught)),
    }

"""Run one method on one case, and reduce its figures to blocks of test rows."""

import warnings
from collections.abc import Callable
from time import process_time
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.accuracy.split import Floats
from benchmarks.responses.case import Answer, Case

N_BLOCKS = 40


def measure(method: Callable[[Case, int], Answer], case: Case, seed: int) -> dict[str, Any]:
    with threadpool_limits(1), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        start = process_time()
        answer = method(case, seed)
        seconds = process_time() - start
    for name, values in answer.figures.items():
        if not np.isfinite(values).all():
            raise ValueError(f"The figure {name!r} is not finite in every test row")
    figures = {name: in_blocks(rows, case.units).tolist() for name, rows in answer.figures.items()}
    return {
        "figures": figures,
        "choices": answer.choices,
        "seconds": seconds,
        "warnings": list(dict.fromkeys(str(warning.message) for warning in caught)),
    }


def in_blocks(values: Floats, units: np.ndarray) -> Floats:
    """Sums over whole units, scaled to have the rows' mean. They give a gap its standard error."""
    blocks = np.unique(units, return_inverse=True)[1] % N_BLOCKS
    return np.bincount(blocks, values, N_BLOCKS) * N_BLOCKS / len(values)

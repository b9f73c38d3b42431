"""Errors and warnings about statistics on which a density estimate says little."""

import numpy as np
import pandas as pd

from densreg._typing import Floats
from densreg.distributions.arguments import column_names
from densreg.errors import DataWarning, warn_caller
from densreg.priorcheck.simulation import successes

_MAX_CHECKED_STATISTICS = 5
_MIN_SUCCESSES = 50
_MIN_VALUES_FOR_KERNEL = 15
_MAX_TIE_FOR_KERNEL = 0.5
_COLLINEAR_EIGENVALUE = 1e-8  # of the correlation matrix


def screen_statistics(statistics: pd.DataFrame, bandwidth: float | None) -> Floats:
    """The draws under one prior that did not fail, once they have been judged."""
    draws, names = enough_successes(statistics, "under the prior"), column_names(statistics)
    d = draws.shape[1]
    if d > _MAX_CHECKED_STATISTICS:
        raise ValueError(
            f"The simulator returned {d} statistics, but a density estimate is of use for at most "
            f"{_MAX_CHECKED_STATISTICS}: summarise the data further, or check a few at a time."
        )
    labels = [repr(name) for name in names] if names else [f"in column {t}" for t in range(d)]
    for values, label in zip(draws.T, labels, strict=True):
        _refuse_constant(values, label)
    problems = [] if bandwidth is None else list(map(_kernel_problem, draws.T, labels))
    for problem in filter(None, [*problems, _collinearity(draws, labels)]):
        warn_caller(DataWarning(problem))
    return draws


def enough_successes(statistics: pd.DataFrame, where: str) -> Floats:
    draws = successes(statistics)
    if len(draws) < _MIN_SUCCESSES:
        raise ValueError(
            f"Only {len(draws)} simulations {where} did not fail, and at least "
            f"{_MIN_SUCCESSES} are needed. Set on_failure='raise' to see a failure."
        )
    return draws


def _refuse_constant(values: Floats, label: str) -> None:
    if np.ptp(values) <= 8 * np.finfo(float).eps * abs(values[0]):
        raise ValueError(
            f"The statistic {label} is constant: it was {values[0]:g} in all {len(values):,} "
            "draws. Drop it, and see that the simulator draws from `rng` anew for each row."
        )


def _kernel_problem(values: Floats, label: str) -> str | None:
    distinct, counts = np.unique(values, return_counts=True)
    share = counts.max() / len(values)
    if len(distinct) < _MIN_VALUES_FOR_KERNEL or share > _MAX_TIE_FOR_KERNEL:
        return (
            f"The statistic {label} is heavily tied: it took {len(distinct):,} distinct values, "
            f"and was {distinct[counts.argmax()]:g} in {share:.0%} of the draws. A kernel blurs "
            "such values: leave `bandwidth` out, and their frequencies are used."
        )
    if values.std() > np.ptp(np.quantile(values, [0.05, 0.95])):
        return (
            f"The statistic {label} has such heavy tails that a few draws set the kernel's "
            "bandwidth, which hides the shape of the rest. Leave `bandwidth` out."
        )
    return None


def _collinearity(draws: Floats, labels: list[str]) -> str | None:
    eigenvalues, vectors = np.linalg.eigh(np.atleast_2d(np.corrcoef(draws.T)))
    if eigenvalues[0] > _COLLINEAR_EIGENVALUE:
        return None
    involved = [labels[t] for t in np.flatnonzero(np.abs(vectors[:, 0]) > 1e-3)]
    return (
        f"The statistics {' and '.join(involved)} are collinear, so the slightest step off their "
        "line or plane counts as a conflict. Drop one of them."
    )

"""A cautious guess at a response's type: a count or an amount if it clearly is one, else real."""

import numpy as np

from densreg._typing import Floats
from densreg.estimators.findings import Range
from densreg.estimators.target_types import AMOUNT, COUNT, REAL, TargetType

MIN_ROWS_FOR_TYPE = 30
MAX_COUNT_QUARTILE, MAX_COUNT_MINIMUM = 10, 2
"""The most that a count's lower quartile without the zeros may be, and its least value."""
MIN_ZEROS, MIN_ZERO_SHARE = 3, 0.01


def support_summary(Y: Floats) -> Floats:
    """The size of each response's smallest negative value and fraction, (2, m), or NaN."""
    odd = np.where([Y < 0, np.floor(Y) < Y], np.abs(Y), np.nan)
    return np.fmin.reduce(odd, axis=1, initial=np.nan)


def inferred_types(
    types: list[TargetType], Y: Floats, odd: Floats, ordinary: Range
) -> list[TargetType]:
    """Guess the types that were not declared, from a sample Y and the `oddities` of all rows.

    A value outside the ordinary range is taken for an error, and rules nothing out.
    """
    negative, fraction = -odd[0] >= ordinary.low, odd[1] <= ordinary.high
    used = ~np.isnan(Y) & ~ordinary.outside(Y)
    return [
        each
        if each.declared
        else TargetType(_type_name(Y[used[:, t], t], negative[t], fraction[t]), False)
        for t, each in enumerate(types)
    ]


def _type_name(y: Floats, has_negative: bool, has_fraction: bool) -> str:
    if len(y) < MIN_ROWS_FOR_TYPE or has_negative or y.min() < 0 or y.min() == y.max():
        return REAL
    is_whole = not has_fraction and np.all(np.floor(y) == y)
    if (
        is_whole
        and y.min() <= MAX_COUNT_MINIMUM
        and np.quantile(y[y > 0], 0.25) <= MAX_COUNT_QUARTILE
    ):
        return COUNT
    return AMOUNT if np.sum(y == 0) >= max(MIN_ZEROS, MIN_ZERO_SHARE * len(y)) else REAL

"""The user's observed statistics, as a row like the simulator's."""

from collections.abc import Mapping
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from densreg._arrays import as_numbers
from densreg._typing import Floats
from densreg.priorcheck.atoms import MIN_DRAWS_FOR_ATOM, is_discrete, lattice_step, nearest, rounded

_SINGLE_PRECISION = 2.0**-23  # the precision of float32


def as_row(observed: Any, names: list[str] | None, d: int) -> Floats:
    if isinstance(observed, pd.DataFrame) and len(observed) == 1:
        observed = observed.iloc[0]
    if isinstance(observed, Mapping):
        observed = pd.Series(observed)
    if isinstance(observed, pd.Series) and names and observed.index.inferred_type == "string":
        if set(observed.index) != set(names):
            raise ValueError(
                f"observed names {list(observed.index)}, but the simulator returns {names}."
            )
        observed = observed[names]
    try:
        row = as_numbers(observed).reshape(1, -1)
    except (TypeError, ValueError):
        raise ValueError(f"observed must be numbers, not {observed!r}.") from None
    if row.size != d:
        raise ValueError(
            f"observed has {row.size} values, but the simulator returns {d} for each row: give "
            "the same statistics of your data, not the data itself."
        )
    if not np.isfinite(row).all():
        raise ValueError(f"observed must be finite, not {row[0].tolist()}.")
    return row


def on_atoms(row: Floats, draws: Floats) -> tuple[Floats, list[str]]:
    """The row with rounded values, such as 0.33 for 1/3, put back on their atoms, and any doubts.

    Off its atoms a discrete statistic is impossible, so rounding alone would make a conflict.
    """
    row, values = row[0].copy(), rounded(draws)
    off = np.array([_is_off(*each) for each in zip(rounded(row), values.T, strict=True)])
    if not off.any():
        return row[None], []
    slack = np.array([_rounding(value) for value in row[off]])
    close = values[:, off][(np.abs(values[:, off] - row[off]) <= slack).all(axis=1)]
    matches, counts = np.unique(close, axis=0, return_counts=True)
    if not len(matches):
        return row[None], []
    given, row[off] = row[off].tolist(), matches[counts.argmax()]
    doubt = (
        f"The observed {given} could be any of {len(matches):,} values that the simulator gives, "
        "and the commonest was taken. Give the statistics with more digits."
    )
    return row[None], [doubt] if len(matches) > 1 else []


def _is_off(value: float, draws: Floats) -> bool:
    """Whether the value lies beside an atom, where the statistic has no values."""
    values, counts = np.unique(draws, return_counts=True)
    closest = nearest(values, np.array(value))
    gap = abs(values[closest] - value)
    if len(values) < len(draws) and (step := lattice_step(values)):
        return bool(gap and abs(gap / step - np.rint(gap / step)) + (gap < step / 2) > 1e-9)
    if is_discrete(counts):
        return bool(gap)
    return bool(counts[closest] >= MIN_DRAWS_FOR_ATOM and 0 < gap <= _SINGLE_PRECISION * abs(value))


def _rounding(value: float) -> float:
    """Half of the last decimal place that the value was written to. Whole numbers are exact."""
    places = int(Decimal(repr(float(value))).as_tuple().exponent)
    return max(0 if value.is_integer() else 0.5 * 10.0**places, _SINGLE_PRECISION * abs(value))

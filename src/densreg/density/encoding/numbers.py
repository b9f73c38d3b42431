"""Numeric columns made fit for a learner, whatever their gaps, skew and wild values."""

from dataclasses import dataclass
from typing import Annotated, Self

import numpy as np

from densreg._arrays import compressed
from densreg._typing import Floats, Ints
from densreg.io.records import stored

MIN_SKEW_FOR_LOG = 6
"""A column whose upper half is this many times as long as its lower also enters as a logarithm."""


@stored("Numbers")
@dataclass(frozen=True)
class NumberEncoder:
    """Drops constant columns, fills gaps with the median and flags them.

    Beyond the central 98% of the training rows and half its width again, a column is continued by
    its logarithm. One wild value then neither squashes the others nor leads a line far astray.
    """

    kept: Annotated[Ints, "kept"]
    flagged: Annotated[Ints, "flagged"]
    skewed: Annotated[Ints, "skewed"]
    """Positions among the kept columns."""
    low: Annotated[Floats, "kept"]
    median: Annotated[Floats, "kept"]
    high: Annotated[Floats, "kept"]
    log_origins: Annotated[Floats, "skewed"]
    log_units: Annotated[Floats, "skewed"]
    """A skewed column enters as arcsinh((x − origin)/unit), its logarithm past a few units."""

    @classmethod
    def from_rows(cls, rows: Floats) -> Self:
        gaps = np.isnan(rows)
        kept = np.flatnonzero(np.fmax.reduce(rows) > np.fmin.reduce(rows))
        bulk = np.array([_central_range(rows[~gaps[:, k], k]) for k in kept]).reshape(-1, 3)
        low, median, high = bulk.T.copy()
        flagged = np.flatnonzero(gaps.any(axis=0) & ~gaps.all(axis=0))
        skewed = np.flatnonzero(
            (median > low) & (high - median > MIN_SKEW_FOR_LOG * (median - low))
        )
        logs = np.array([_log_scale(rows[~gaps[:, k], k]) for k in kept[skewed]]).reshape(-1, 2)
        return cls(kept, flagged, skewed, low, median, high, *logs.T.copy())

    def transform(self, rows: Floats) -> Floats:
        values = rows[:, self.kept]
        values = np.where(np.isnan(values), self.median, values)
        width = self.high - self.low
        inside, unit = np.clip(values, self.low - width / 2, self.high + width / 2), width / 5
        linear = (inside - self.median) / unit + compressed(values - inside, unit)
        logs = compressed((values[:, self.skewed] - self.log_origins).clip(0), self.log_units)
        return np.hstack([linear, logs, np.isnan(rows[:, self.flagged])])

    def positions_of(self, column: int) -> Ints:
        """Where a column's values stand in the result of `transform`."""
        linear = np.flatnonzero(self.kept == column)
        return np.append(linear, len(self.kept) + np.flatnonzero(np.isin(self.skewed, linear)))


def _log_scale(column: Floats) -> tuple[float, float]:
    """The origin is 0, unless values lie below it or all lie far above it."""
    low, median, _ = _central_range(column)
    if 0 <= low < median / 2:
        return 0.0, float(np.quantile(column[column > 0], 0.01, method="higher")) / 2
    return low, (median - low) / 20


def _central_range(column: Floats) -> Floats:
    low = np.quantile(column, 0.01, method="higher")
    high = np.quantile(column, 0.99, method="lower")
    if high <= low:
        low, high = column.min(), column.max()
    return np.array([low, np.median(column), high])

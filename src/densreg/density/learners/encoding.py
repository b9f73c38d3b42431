"""From stored cells to the standardised, gapless inputs that the learners take."""

from dataclasses import dataclass
from typing import Annotated, Self

import numpy as np

from densreg._compiled import compiled
from densreg._random import stream
from densreg._typing import CATEGORY, DATE, NUMBER, Floats, Ints, TableLike
from densreg.density.folds import FINE_FOLDS
from densreg.density.learners.base import LearnerInputs, TrainingSet
from densreg.density.learners.linear import ElasticNet
from densreg.estimators.scaling import Scaler
from densreg.estimators.schema import as_floats
from densreg.io.records import stored

MIN_SKEW_FOR_LOG = 6
"""A column whose upper half is this many times as long as its lower also enters as a logarithm."""


@stored("NumberEncoder")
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
        bulk, logs = (self.low, self.median, self.high), (self.log_origins, self.log_units)
        rows = np.ascontiguousarray(rows)
        return _encoded(rows, self.kept, self.skewed, self.flagged, *bulk, *logs)

    def positions_of(self, column: int) -> Ints:
        """Where a column's values stand in the result of `transform`."""
        linear = np.flatnonzero(self.kept == column)
        return np.append(linear, len(self.kept) + np.flatnonzero(np.isin(self.skewed, linear)))


@compiled(error_model="numpy", boundscheck=True)
def _encoded(
    rows: Floats,
    kept: Ints,
    skewed: Ints,
    flagged: Ints,
    low: Floats,
    median: Floats,
    high: Floats,
    log_origins: Floats,
    log_units: Floats,
) -> Floats:
    """The kept columns, then the skewed ones' logarithms, and then the flags."""
    X = np.empty((len(rows), len(kept) + len(skewed) + len(flagged)))
    filled = np.empty(len(kept))
    for i in range(len(rows)):
        for k in range(len(kept)):
            filled[k] = median[k] if np.isnan(rows[i, kept[k]]) else rows[i, kept[k]]
            width = high[k] - low[k]
            inside, unit = min(max(filled[k], low[k] - width / 2), high[k] + width / 2), width / 5
            beyond = min(max((filled[k] - inside) / unit, -1e300), 1e300)
            X[i, k] = (inside - median[k]) / unit + np.arcsinh(beyond)
        for k in range(len(skewed)):
            above = max(filled[skewed[k]] - log_origins[k], 0.0)
            X[i, len(kept) + k] = np.arcsinh(min(above / log_units[k], 1e300))
        for k in range(len(flagged)):
            X[i, len(kept) + len(skewed) + k] = np.isnan(rows[i, flagged[k]])
    return X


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


MAX_INDICATORS = 16
MAX_LEVEL_MEANS = 4
"""With more responses than this, their leading principal components stand in for them."""


@stored("CategoryEncoder")
@dataclass(frozen=True)
class CategoryEncoder:
    """A column of categories as indicators, and as the other levels' means and spreads."""

    levels: Annotated[Floats, "levels"]
    """The training rows' hashes, in rising order. −1 is the empty cell."""
    values: Annotated[Floats, "rows width"]
    """A row for each level, and a last one for any other."""

    def __post_init__(self) -> None:
        if len(self.values) != len(self.levels) + 1:
            raise ValueError("a category's levels and values differ in number")

    @classmethod
    def fit(cls, column: Floats, train: TrainingSet) -> tuple[Self, Floats]:
        """Encode the levels, and the training rows by statistics that leave out their own fold.

        The training set's Y holds what the numeric inputs leave unexplained.
        """
        levels, level, counts = np.unique(_filled(column), return_inverse=True, return_counts=True)
        commonest = np.argsort(-counts, kind="stable")[:MAX_INDICATORS]
        commonest = commonest[counts[commonest] > 1][: 1 if len(levels) == 2 else None]
        indicators = (np.arange(len(levels))[:, None] == commonest).astype(float)
        if len(levels) <= MAX_INDICATORS:
            held_out = indicators[level]
            return cls(levels, np.vstack([indicators, held_out.mean(axis=0)])), held_out

        Y, size = train.Y, len(levels) + 1  # a new level is one that has no rows
        if Y.shape[1] > MAX_LEVEL_MEANS:
            Y = Y @ np.linalg.eigh(Y.T @ Y)[1][:, -MAX_LEVEL_MEANS:]
        statistics = np.empty((len(Y), Y.shape[1] + 2))
        for out in train.folds.held_out(FINE_FOLDS):
            by_level = _level_statistics(level[~out], Y[~out], train.weights[~out], size)
            statistics[out] = by_level[level[out]]
        # A row's response is in its level's other rows' means. Beside an indicator, which says
        # which rows those are, a learner would work it out. So a level gets only one of them.
        indicators = np.pad(indicators, [(0, 1), (0, 0)])
        others = 1 - indicators.sum(axis=1, keepdims=True)
        values = np.hstack([indicators, others * _level_statistics(level, Y, train.weights, size)])
        return cls(levels, values), np.hstack([indicators[level], others[level] * statistics])

    def transform(self, column: Floats) -> Floats:
        return self.values[self._positions(column)]

    def unseen(self, column: Floats) -> np.ndarray:
        return self._positions(column) == len(self.levels)

    def unseen_cells(self, cells: TableLike) -> np.ndarray:
        """`unseen`, for a series as the user has it."""
        return self.unseen(as_floats(cells, CATEGORY))

    def _positions(self, column: Floats) -> Ints:
        filled = _filled(column)
        found = self.levels.searchsorted(filled)
        found[self.levels.take(found, mode="clip") != filled] = len(self.levels)
        return found


def _filled(column: Floats) -> Floats:
    return np.fmax(column, -1.0)  # no hash is negative


def _group_sums(group: Ints, Y: Floats, size: int) -> tuple[Floats, Floats]:
    sums = np.column_stack([np.bincount(group, y, size) for y in Y.T]).astype(float)
    return np.bincount(group, minlength=size).astype(float)[:, None], sums


def variance_between(group: Ints, Y: Floats) -> Floats:
    """The variance of the groups' true means, by one-way analysis of variance, (m,)."""
    counts, sums = _group_sums(group, Y - Y.mean(axis=0), 0)
    n, size = len(Y), np.count_nonzero(counts)
    if not 1 < size < n:
        return np.zeros(Y.shape[1])
    between = np.sum(sums**2 / np.maximum(counts, 1), axis=0)
    within = (n * Y.var(axis=0) - between) / (n - size)
    return np.maximum(between - (size - 1) * within, 0) / (n - np.sum(counts**2) / n)


def _level_statistics(level: Ints, Y: Floats, weights: Floats, size: int) -> Floats:
    """For each level, its random effects, the size of its noise, and how little it is known.

    The first two are posterior means, and the last is the share of an effect's variance left open.
    """
    totals, counts = np.bincount(level, weights, size), np.bincount(level, minlength=size)
    within = Y - (_group_sums(level, Y, size)[1] / np.maximum(counts, 1)[:, None])[level]
    several = counts[level] > 1  # a single row says nothing of its level's noise
    noise = np.abs(within).mean(axis=1) * np.sqrt(counts / np.maximum(counts - 1, 1))[level]
    noise = np.where(several, noise**0.5 - np.sum(noise**0.5) / max(several.sum(), 1), 0)
    Y = np.column_stack([Y, noise])
    between = variance_between(level, Y)
    left = np.maximum(Y.var(axis=0) - between, 1e-12)
    precision = between * totals[:, None] + left
    means = between * _group_sums(level, Y * weights[:, None], size)[1] / precision
    return np.column_stack([means, np.mean((left / precision)[:, :-1], axis=1)])


MIN_FAMILIAR_SHARE = 0.01
"""The learners know what a gap or a new level means only if more of their rows had one."""
IMPUTATION_GRID_SIZE = 16
NEW_LEVEL_VARIANCE = 0.15
"""Only the levels seen once show how new ones differ, so this share of that is added in doubt."""
DAYS_IN_YEAR = 365.2425


@stored("Encoder")
@dataclass(frozen=True)
class Encoder:
    dates: Annotated[Ints, "dates"]
    texts: Annotated[Ints, "texts"]
    categories: list[CategoryEncoder]
    numbers: NumberEncoder
    scaler: Scaler
    unfamiliar: Annotated[Ints, "unfamiliar"]
    """The columns in which the learners have hardly met a gap or a new level."""
    imputation_grid: Annotated[Floats, "imputation_grid p", "gaps"]
    """Each column's evenly spread values, to try in the place of such an unknown cell."""
    effects: Annotated[Floats, "p m"]
    """The variance that each column's unknown cell adds besides."""

    @classmethod
    def fit(cls, train: TrainingSet) -> tuple[Self, Floats]:
        """Learn to encode a raw training set, and give its rows' inputs."""
        cells, filled = train.X, ~np.isnan(train.X).all(axis=0)
        kinds = np.array(list(train.kinds) or [NUMBER] * cells.shape[1])
        dates, texts = (np.flatnonzero((kinds == k) & filled) for k in (DATE, CATEGORY))
        left = train
        if len(texts):
            left = _unexplained(train._replace(X=_columns(cells, cells[:, dates], texts, [])))
        learnt = [CategoryEncoder.fit(cells[:, k], left) for k in texts]
        columns = _columns(cells, cells[:, dates], texts, [values for _, values in learnt])
        numbers = NumberEncoder.from_rows(columns)
        X = _at_least_one_column(numbers.transform(columns))
        scaler, categories = Scaler.from_rows(X), [column for column, _ in learnt]
        familiar = [_is_familiar(column, k in texts) for k, column in enumerate(cells.T)]
        unknown = np.flatnonzero(np.logical_not(familiar)), _imputation_grid(cells, train.seed)
        effects = np.zeros((len(kinds), train.Y.shape[1]))
        for k in texts:
            level = np.unique(cells[:, k], return_inverse=True)[1]
            effects[k] = NEW_LEVEL_VARIANCE * variance_between(level, left.Y)
        encoder = cls(dates, texts, categories, numbers, scaler, *unknown, effects)
        return encoder, scaler.transform(X)

    def transform(self, cells: Floats, calendar: Floats | None = None) -> Floats:
        """The season, weekday and hour are those of `calendar`'s dates, if it is given."""
        levels = [
            c.transform(cells[:, k]) for k, c in zip(self.texts, self.categories, strict=True)
        ]
        days = (cells if calendar is None else calendar).take(self.dates, axis=1)
        columns = _columns(cells, days, self.texts, levels)
        return self.scaler.transform(_at_least_one_column(self.numbers.transform(columns)))

    def inputs(self, cells: Floats, calendar: Floats | None = None) -> LearnerInputs:
        return LearnerInputs(self.transform(cells, calendar), cells, calendar)

    def positions_of(self, column: int) -> Ints:
        """Where a number or a date stands among the inputs, without its calendar."""
        return self.numbers.positions_of(column - int(np.sum(self.texts < column)))

    def unknown(self, cells: Floats) -> np.ndarray:
        """Mark the gaps and the new levels."""
        unknown = np.isnan(cells)
        for k, column in zip(self.texts, self.categories, strict=True):
            unknown[:, k] = column.unseen(cells[:, k])
        return unknown


def _columns(cells: Floats, days: Floats, texts: Ints, levels: list[Floats]) -> Floats:
    if not days.shape[1] and not len(texts):
        return cells
    is_kept = np.ones(cells.shape[1], bool)
    is_kept[texts] = False
    parts = [cells.compress(is_kept, axis=1), _calendar(np.ascontiguousarray(days)), *levels]
    return np.concatenate(parts, axis=1)


def _unexplained(train: TrainingSet) -> TrainingSet:
    """Put a linear fit's held-out residuals for Y, as their means tell levels apart better."""
    if not train.folds.usable:
        return train
    X = _at_least_one_column(NumberEncoder.from_rows(train.X).transform(train.X))
    fit = ElasticNet.fit(train._replace(X=Scaler.from_rows(X).transform(X)))
    return train._replace(Y=train.Y - fit.held_out.mean)


@compiled()
def _calendar(days: Floats) -> Floats:
    """The season, the hour and the weekday of each date. Its own column flags its gaps."""
    columns = np.empty((len(days), 6 * days.shape[1]))
    for i in range(len(days)):
        for k in range(days.shape[1]):
            day, own = 0.0 if np.isnan(days[i, k]) else days[i, k], columns[i, 6 * k :]
            for t, turns in enumerate((day / DAYS_IN_YEAR, np.rint(day % 1 * 1e6) / 1e6)):
                own[t], own[2 + t] = np.sin(2 * np.pi * turns), np.cos(2 * np.pi * turns)
            own[4] = (np.floor(day) + 3) % 7  # 1970 began on a Thursday
            own[5] = own[4] >= 5
    return columns


def _at_least_one_column(X: Floats) -> Floats:
    return X if X.shape[1] else np.zeros((len(X), 1))


def _is_familiar(column: Floats, is_text: bool) -> bool:
    if is_text:  # a level that occurs once is new to the fold that holds it out
        return bool(
            np.sum(np.unique(column, return_counts=True)[1] == 1) > MIN_FAMILIAR_SHARE * len(column)
        )
    return bool(np.isnan(column).mean() > MIN_FAMILIAR_SHARE)


def _imputation_grid(cells: Floats, seed: int) -> Floats:
    """A Latin hypercube of the columns' own values."""
    shares = (np.arange(IMPUTATION_GRID_SIZE)[:, None] + 0.5) / IMPUTATION_GRID_SIZE
    ranks = (shares * np.sum(~np.isnan(cells), axis=0)).astype(int)
    values = np.take_along_axis(np.sort(cells, axis=0), ranks, axis=0)
    return stream(seed, "stand-ins").permuted(values, axis=0)

"""From stored cells to the standardised, gapless inputs that the learners take."""

from dataclasses import dataclass
from typing import Annotated, Self

import numpy as np

from densreg._random import stream
from densreg._typing import Floats, Ints
from densreg.density.encoding.categories import CategoryEncoder, variance_between
from densreg.density.encoding.numbers import NumberEncoder
from densreg.density.learners.base import TrainingSet
from densreg.density.learners.linear import ElasticNet
from densreg.estimators.cells import CATEGORY, DATE
from densreg.estimators.scaling import Scaler
from densreg.io.records import stored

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
    stand_ins: Annotated[Floats, "stand_ins p", "gaps"]
    """Each column's evenly spread values, to try in the place of such an unknown cell."""
    effects: Annotated[Floats, "p m"]
    """The variance that each column's unknown cell adds besides."""

    @classmethod
    def learn(cls, task: TrainingSet, kinds: list[str]) -> tuple[Self, Floats]:
        """Learn to encode a task whose X holds cells, and give the training rows' inputs."""
        cells, filled = task.X, ~np.isnan(task.X).all(axis=0)
        dates, texts = (np.flatnonzero((np.array(kinds) == k) & filled) for k in (DATE, CATEGORY))
        left = task
        if len(texts):
            left = _unexplained(task._replace(X=_columns(cells, cells[:, dates], texts, [])))
        learnt = [CategoryEncoder.learn(cells[:, k], left) for k in texts]
        columns = _columns(cells, cells[:, dates], texts, [values for _, values in learnt])
        numbers = NumberEncoder.from_rows(columns)
        X = _at_least_one_column(numbers.transform(columns))
        scaler, categories = Scaler.from_rows(X), [column for column, _ in learnt]
        familiar = [_is_familiar(column, k in texts) for k, column in enumerate(cells.T)]
        unknown = np.flatnonzero(np.logical_not(familiar)), _imputation_grid(cells, task.seed)
        effects = np.zeros((len(kinds), task.Y.shape[1]))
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
        days = (cells if calendar is None else calendar)[:, self.dates]
        columns = _columns(cells, days, self.texts, levels)
        return self.scaler.transform(_at_least_one_column(self.numbers.transform(columns)))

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
    return np.hstack([np.delete(cells, texts, axis=1), *map(_calendar, days.T), *levels])


def _unexplained(task: TrainingSet) -> TrainingSet:
    """Put a linear fit's held-out residuals for Y, as their means tell levels apart better."""
    if not task.folds.usable:
        return task
    X = _at_least_one_column(NumberEncoder.from_rows(task.X).transform(task.X))
    fit = ElasticNet.learn(task._replace(X=Scaler.from_rows(X).transform(X)))
    return task._replace(Y=task.Y - fit.held_out.mean)


def _calendar(days: Floats) -> Floats:
    """The season, the hour and the weekday. The date's own column flags its gaps."""
    days = np.nan_to_num(days)
    weekday = (np.floor(days) + 3) % 7  # 1970 began on a Thursday
    angles = 2 * np.pi * np.column_stack([days / DAYS_IN_YEAR, np.round(days % 1, 6)])
    return np.column_stack([np.sin(angles), np.cos(angles), weekday, weekday >= 5])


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

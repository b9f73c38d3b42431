"""From stored cells to the standardised, gapless inputs that the learners take."""

from dataclasses import dataclass
from typing import Annotated, Self

import numpy as np

from densreg._typing import Floats, Ints
from densreg.density.encoding.categories import Categories, variance_between
from densreg.density.encoding.numbers import Numbers
from densreg.density.folds import Folds
from densreg.density.learners.base import Task
from densreg.density.learners.linear import Linear
from densreg.estimators.cells import CATEGORY, DATE
from densreg.estimators.scaling import Scaler
from densreg.io.records import stored

RARE = 0.01
"""The learners know what a gap or a new level means only if more of their rows had one."""
N_BINS = 10
YEAR = 365.2425


@stored("Encoder")
@dataclass(frozen=True)
class Encoder:
    dates: Annotated[Ints, "dates"]
    texts: Annotated[Ints, "texts"]
    categories: list[Categories]
    numbers: Numbers
    scaler: Scaler
    effects: Annotated[Floats, "p m"]
    """The variance of each response that is left open when a column's value is unknown."""

    @classmethod
    def learn(cls, cells: Floats, kinds: list[str], Y: Floats, folds: Folds) -> tuple[Self, Floats]:
        """Learn the encoding, and give the training rows' inputs. Y is standardised."""
        filled = ~np.isnan(cells).all(axis=0)
        dates, texts = (np.flatnonzero((np.array(kinds) == k) & filled) for k in (DATE, CATEGORY))
        left = _unexplained(_columns(cells, dates, texts, []), Y, folds) if len(texts) else Y
        learnt = [Categories.learn(cells[:, k], left, folds) for k in texts]
        columns = _columns(cells, dates, texts, [values for _, values in learnt])
        numbers = Numbers.from_rows(columns)
        X = _at_least_one_column(numbers.transform(columns))
        scaler = Scaler.from_rows(X)
        effects = np.array([_effect(column, k in texts, Y) for k, column in enumerate(cells.T)])
        encoder = cls(dates, texts, [column for column, _ in learnt], numbers, scaler, effects)
        return encoder, scaler.transform(X)

    def transform(self, cells: Floats) -> Floats:
        levels = [
            c.transform(cells[:, k]) for k, c in zip(self.texts, self.categories, strict=True)
        ]
        columns = _columns(cells, self.dates, self.texts, levels)
        return self.scaler.transform(_at_least_one_column(self.numbers.transform(columns)))

    def unknown_variance(self, cells: Floats) -> Floats:
        """What each row's gaps and new levels add to the variance of its responses, (n, m)."""
        unknown = np.isnan(cells)
        for k, column in zip(self.texts, self.categories, strict=True):
            unknown[:, k] = column.unseen(cells[:, k])
        return np.minimum(unknown @ self.effects, 1)


def _columns(cells: Floats, dates: Ints, texts: Ints, levels: list[Floats]) -> Floats:
    if not len(dates) and not len(texts):
        return cells
    calendars = [_calendar(cells[:, k]) for k in dates]
    return np.hstack([np.delete(cells, texts, axis=1), *calendars, *levels])


def _unexplained(columns: Floats, Y: Floats, folds: Folds) -> Floats:
    """Held-out residuals of a linear fit, whose means tell levels apart better than Y's."""
    if not folds.usable:
        return Y
    X = _at_least_one_column(Numbers.from_rows(columns).transform(columns))
    return Y - Linear.learn(Task(Scaler.from_rows(X).transform(X), Y, folds, 0)).held_out.mean


def _calendar(days: Floats) -> Floats:
    """The season, the hour and the weekday. The date's own column flags its gaps."""
    days = np.nan_to_num(days)
    weekday = (np.floor(days) + 3) % 7  # 1970 began on a Thursday
    angles = 2 * np.pi * np.column_stack([days / YEAR, np.round(days % 1, 6)])
    return np.column_stack([np.sin(angles), np.cos(angles), weekday, weekday >= 5])


def _at_least_one_column(X: Floats) -> Floats:
    return X if X.shape[1] else np.zeros((len(X), 1))


def _effect(column: Floats, is_text: bool, Y: Floats) -> Floats:
    gaps = np.isnan(column)
    if is_text:
        _, group, counts = np.unique(column, return_inverse=True, return_counts=True)
        familiar = np.sum(counts == 1) > RARE * len(column)
    else:
        familiar = gaps.mean() > RARE
        if not familiar:
            edges = np.quantile(column[~gaps], np.arange(1, N_BINS) / N_BINS)
            group = np.searchsorted(edges, column)
    return np.zeros(Y.shape[1]) if familiar else variance_between(group, Y)

"""Split conformal prediction: regions and p-values that are right even if the model is not.

A value's score is the factor by which the model's interval must be stretched, about its median, to
hold it. If a new row is exchangeable with the n calibration rows, its score is equally likely to
take each rank among theirs. So it is at most their ⌈(n + 1) level⌉-th smallest with a probability
of at least `level`.
"""

import math
from copy import copy

import numpy as np

from densreg._responses import warn_of_censored
from densreg._typing import Floats, TableLike
from densreg.distributions.arguments import patterns, probabilities
from densreg.distributions.base import Distribution
from densreg.errors import DataWarning, warn_caller
from densreg.estimators.base import DistributionRegressor
from densreg.estimators.target_types import TargetType
from densreg.evaluation.held_out import Observations

_MIN_ARM_IN_STDS = 0.1  # in standard deviations
_PVALUE_LEVEL = 0.9
_TIE_TOLERANCE, _MIN_ARM = 1e-9, 1e-100


class Conformal:
    """A fitted model's intervals and p-values, calibrated on rows that it has not learnt.

    The guarantee is an average over the calibration rows and the new one, which must come from
    the same source. It does not hold within each part of the inputs, nor after a drift.
    The model is taken as it is now: what it learns later does not change these regions.
    """

    def __init__(self, model: DistributionRegressor, X: TableLike, y: TableLike) -> None:
        rows = Observations.checked(model, X, y)
        answered = rows.answered(0, len(rows))
        self._model, self._Y = copy(model), rows.cells.exact[answered]
        warn_of_censored(rows.cells, "the calibration", _ONLY_EXACT)
        _warn_if_learnt(model, rows)
        self._dist = model.predict_dist(rows.inputs(answered))
        self._stretches: dict[float, Floats] = {}
        self._sorted: dict[tuple[int, ...], Floats] = {}

    def interval(
        self, X: TableLike, level: float = 0.9, joint: bool = False
    ) -> tuple[Floats, Floats]:
        """The lower and upper ends, (n, m) each, which hold each response with at least `level`.

        With `joint` they form a box, which holds all of a row's responses at once that often.
        """
        if probabilities(level, "An interval's level").ndim:
            raise ValueError(f"A conformal interval takes one level at a time, not {level!r}.")
        names, level = self._dist.names, float(level)
        if level not in self._stretches:
            self._stretches[level] = self._needed(self._dist, self._Y, level)
        needed = self._stretches[level]
        if joint:
            stretch = np.full(len(names), _threshold(needed.max(axis=1), level, "all responses"))
        else:
            columns = zip(needed.T, names, strict=True)
            stretch = np.array([_threshold(scores, level, repr(name)) for scores, name in columns])
        if np.isinf(stretch).any():
            warn_caller(DataWarning(_UNBOUNDED))
        median, below, above = _arms(self._model.predict_dist(X), level)
        stretch *= 1 + _TIE_TOLERANCE  # so that a value which ties with the threshold is inside
        lower, upper = median - stretch * below, median + stretch * above
        for t, kind in enumerate(self._model.describe().target_types.values()):
            if stretch[t] < np.inf:
                lower[:, t], upper[:, t] = _within_support(kind, lower[:, t], upper[:, t])
        return lower, upper

    def pvalue(self, X: TableLike, y: TableLike) -> Floats:
        """The share of calibration rows at least as surprising as each of these, itself counted.

        For a row from the same source, it is at most α with a probability of at most α. It is at
        least 1/(n + 1). A row is judged on the responses that it has, and gets NaN if it has none.
        """
        rows = Observations.of(self._model, X, y)
        rows.check_columns(self._model)
        dist, pvalues = self._model.predict_dist(X), np.full(len(rows), np.nan)
        warn_of_censored(rows.cells, "the p-values")
        for members, there in patterns(~np.isnan(rows.cells.exact)):
            if there:
                known = self._known_surprises(tuple(there))
                surprises = self._surprises(dist[members], rows.Y[members], there)
                n_above = len(known) - np.searchsorted(known, surprises)
                pvalues[members] = (n_above + 1) / (len(known) + 1)
        return pvalues

    def __repr__(self) -> str:
        return f"<Conformal regions of {', '.join(self._dist.names)}, from {len(self._Y):,} rows>"

    def _needed(self, dist: Distribution, Y: Floats, level: float) -> Floats:
        """The stretch that each value needs. Only the whole line holds one outside the support."""
        median, below, above = _arms(dist, level)
        stretches = np.maximum((median - Y) / below, (Y - median) / above)
        for name, kind in self._model.describe().target_types.items():
            if name in dist.names:
                t = dist.names.index(name)
                y, (low, high) = Y[:, t], kind.limits
                off_lattice = kind.lattice.misses(y) if kind.lattice else False
                stretches[kind.excludes(y) | (y < low) | (y > high) | off_lattice, t] = np.inf
        return stretches

    def _surprises(self, dist: Distribution, Y: Floats, there: list[int]) -> Floats:
        """A density also sees a rare combination of usual values, which a box cannot."""
        dist, Y = dist.marginal(there), Y[:, there]
        if dist.has_density:
            return -dist.pvalue(Y)
        return self._needed(dist, Y, _PVALUE_LEVEL).max(axis=1)

    def _known_surprises(self, there: tuple[int, ...]) -> Floats:
        if there not in self._sorted:
            rows = np.flatnonzero(~np.isnan(self._Y[:, there]).any(axis=1))
            if not len(rows):
                names = [self._dist.names[t] for t in there]
                raise ValueError(f"No calibration row has all of {names}, to compare a row with.")
            self._sorted[there] = np.sort(
                self._surprises(self._dist[rows], self._Y[rows], [*there])
            )
        return self._sorted[there]


_ONLY_EXACT = "So the guarantee holds only among the new values that are not censored either."
_UNBOUNDED = (
    "An interval is the whole line, because too many of the calibration rows' values are unlike "
    "any that the model knows, such as fractions in a count. Check them, or fit to such rows too."
)


def _arms(dist: Distribution, level: float) -> Floats:
    """The medians, and how far the model's intervals reach below and above them, (3, n, m)."""
    lower, median, upper = dist.quantile([(1 - level) / 2, 0.5, (1 + level) / 2])
    arms = np.array([median - lower, upper - median])
    if not arms.all():  # where an atom holds a whole side, stretching must still get past it
        arms = np.where(arms > 0, arms, np.maximum(_MIN_ARM_IN_STDS * dist.std(), _MIN_ARM))
    return np.array([median, *arms])


def _within_support(kind: TargetType, lower: Floats, upper: Floats) -> Floats:
    """Move the ends in to the response's lattice and limits, whether declared or learnt."""
    ends = np.array([lower, upper])
    if lattice := kind.lattice:
        ends = lattice.nearest(np.array([lattice.ceil(lower), lattice.floor(upper)]))
        ends += np.array([[-lattice.slack], [lattice.slack]])
    return np.clip(ends, *kind.limits)


def _threshold(scores: Floats, level: float, what: str) -> float:
    known = np.sort(scores[~np.isnan(scores)])
    rank = math.ceil((len(known) + 1) * level - _TIE_TOLERANCE)
    if rank > len(known):
        needed = math.ceil(level / (1 - level) - _TIE_TOLERANCE)
        raise ValueError(
            f"A level of {level:g} needs at least {needed:,} "
            f"calibration rows with {what}, but there are {len(known):,}. Give more rows, or ask "
            "for a lower level."
        )
    return known[max(rank, 1) - 1]


def _warn_if_learnt(model: DistributionRegressor, rows: Observations) -> None:
    if (n_learnt := model._n_stored(rows.X, rows.Y)) > len(rows) / 2:
        warn_caller(
            DataWarning(
                f"The model has learnt {n_learnt:,} of these {len(rows):,} calibration rows, so "
                "the regions will be too narrow. Calibrate on rows that were held out of the fit."
            )
        )

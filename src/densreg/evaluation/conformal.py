"""Split conformal prediction: regions and p-values that are right even if the model is not.

A value's score is the factor by which the model's interval must be stretched, about its median, to
hold it. If a new row is exchangeable with the n calibration rows, its score is equally likely to
take each rank among theirs. So it is at most their ⌈(n + 1) level⌉-th smallest with a probability
of at least `level`.

With groups, it is the groups that are exchangeable. Each then counts once, shared among its rows
(Lee, Barber and Willett, 2023). A row without a group is a group of its own.
"""

import math
from copy import copy

import numpy as np
from sklearn.tree import DecisionTreeClassifier

from densreg._responses import warn_of_censored
from densreg._typing import Floats, Ints, TableLike
from densreg._wording import counted
from densreg.distributions.arguments import patterns, probabilities
from densreg.distributions.base import Distribution
from densreg.errors import DataWarning, warn_caller
from densreg.estimators.base import DistributionRegressor
from densreg.estimators.schema import group_hashes
from densreg.estimators.target_types import TargetType
from densreg.evaluation.held_out import Observations

_MIN_ARM_IN_STDS = 0.1
_PVALUE_LEVEL = 0.9
_TIE_TOLERANCE, _MIN_ARM = 1e-9, 1e-100


class Conformal:
    """A fitted model's intervals and p-values, calibrated on rows that it has not learnt.

    The guarantee is an average over the calibration rows and the new one, which must come from
    the same source. It does not hold within each part of the inputs, nor after a drift.
    The model is taken as it is now: what it learns later does not change these regions.

    `groups` labels the rows that belong together, such as one patient's. The guarantee is then for
    a row of a new group.

    Attributes
    ----------
    n_learnt : int
        The rows that were left out because the model has learnt them, or others of their group.
    """

    def __init__(
        self, model: DistributionRegressor, X: TableLike, y: TableLike, groups: TableLike = None
    ) -> None:
        rows = Observations.checked(model, X, y, groups=groups)
        warn_of_censored(rows.cells, "the calibration", _ONLY_EXACT)
        labels = group_hashes(groups, len(rows))
        new = np.flatnonzero(~_learnt_rows(model, rows, labels))
        self.n_learnt = len(rows) - len(new)
        self._model, self._Y = copy(model), rows.cells.exact[new]
        self._unit = "row" if groups is None else "group"
        self._groups = new if groups is None else np.unique(labels[new], return_inverse=True)[1]
        self._dist = model.predict_dist(rows.X)[new]
        self._points = self._coordinates(rows.X)[new]
        self._stretches: dict[float, Floats] = {}
        self._surprises_by_gaps: dict[tuple[int, ...], tuple[Floats, Floats]] = {}
        self._gap_trees: dict[tuple[int, ...], DecisionTreeClassifier] = {}

    def interval(
        self, X: TableLike, level: float = 0.9, joint: bool = False
    ) -> tuple[Floats, Floats]:
        """The lower and upper ends, (n, m) each, which hold each response with at least `level`.

        With `joint` they form a box, which holds all of a row's responses at once that often.
        They are infinite at inputs where the calibration rows hardly ever have those responses.
        """
        if probabilities(level, "An interval's level").ndim:
            raise ValueError(f"A conformal interval takes one level at a time, not {level!r}.")
        m, level = len(self._dist.names), float(level)
        asked = [tuple(range(m))] if joint else [(t,) for t in range(m)]
        for responses in asked:
            self._require_enough(responses, level)
        if level not in self._stretches:
            self._stretches[level] = self._needed(self._dist, self._Y, level)
        median, below, above = _arms(self._model.predict_dist(X), level)
        stretch = np.empty(median.shape)
        for responses in asked:
            stretch[:, responses] = np.reshape(self._stretch(X, responses, level), (-1, 1))
        stretch *= 1 + _TIE_TOLERANCE  # so that a value which ties with the threshold is inside
        lower, upper = median - stretch * below, median + stretch * above
        for t, kind in enumerate(self._model.describe().target_types.values()):
            own = stretch[:, t] < np.inf
            lower[own, t], upper[own, t] = _within_support(kind, lower[own, t], upper[own, t])
        return lower, upper

    def pvalue(self, X: TableLike, y: TableLike) -> Floats:
        """The share of calibration rows at least as surprising as each of these, itself counted.

        For a row from the same source, it is at most α with a probability of at most α. It is at
        least 1/(n + 1). A row is judged on the responses that it has, among the rows with the same
        gaps, and gets NaN if it has none.
        """
        rows = Observations.of(self._model, X, y)
        dist, pvalues = self._model.predict_dist(X), np.full(len(rows), np.nan)
        warn_of_censored(rows.cells, "the p-values")
        for members, there in patterns(~np.isnan(rows.cells.exact)):
            if there:
                known, n_above = self._known_surprises(tuple(there))
                surprises = self._surprises(dist[members], rows.Y[members], there)
                shares = (n_above[np.searchsorted(known, surprises)] + 1) / (n_above[0] + 1)
                pvalues[members] = shares
        return pvalues

    def __repr__(self) -> str:
        n_rows = int(np.sum(~np.isnan(self._Y).all(axis=1)))
        return f"<Conformal regions of {', '.join(self._dist.names)}, from {n_rows:,} rows>"

    def _stretch(self, X: TableLike, responses: tuple[int, ...], level: float) -> Floats | float:
        """The stretch that holds these responses at once, for all rows of X or for each."""
        needed = self._stretches[level][:, responses]
        has_any, has_all = ~np.isnan(needed).all(axis=1), self._has_all(responses)
        scores = np.fmax.reduce(needed, axis=1)
        # This one is exact for the values that a new row will have, whatever decides its gaps.
        stretch = _threshold(scores[has_any], _shares(self._groups[has_any]), 1.0, level)
        if np.isinf(stretch):
            warn_caller(DataWarning(_UNBOUNDED))
        if has_all.all():
            return stretch
        # For those that it will lack, each complete row also stands for its incomplete like, as
        # under a covariate shift (Tibshirani and others, 2019).
        stands_for = _shares(self._groups)[has_all] / self._chance(responses, self._points[has_all])
        with np.errstate(divide="ignore"):
            own = 1 / self._chance(responses, self._coordinates(X))
        of_all = _threshold(scores[has_all], stands_for, own, level)
        if np.isfinite(stretch) and (n_open := np.isinf(of_all).sum()):
            warn_caller(
                DataWarning(
                    f"For {n_open:,} of {len(own):,} rows an interval is the whole line, because "
                    f"too few calibration rows with such inputs have {self._named(responses)}."
                )
            )
        return np.maximum(stretch, of_all)

    def _has_all(self, responses: tuple[int, ...]) -> np.ndarray:
        return ~np.isnan(self._Y[:, responses].sum(axis=1))

    def _require_enough(self, responses: tuple[int, ...], level: float) -> None:
        needed = math.ceil(level / (1 - level) - _TIE_TOLERANCE)
        if (count := len(np.unique(self._groups[self._has_all(responses)]))) < needed:
            raise ValueError(
                f"A level of {level:g} needs at least {needed:,} calibration {self._unit}s with "
                f"{self._named(responses)}, but there are {count:,}. Give more {self._unit}s, or "
                "ask for a lower level."
            )

    def _named(self, responses: tuple[int, ...]) -> str:
        return "all responses" if responses[1:] else repr(self._dist.names[responses[0]])

    def _chance(self, responses: tuple[int, ...], points: Floats) -> Floats:
        """The chance that a row has these responses. Only a clear sign makes it follow an input."""
        if responses not in self._gap_trees:
            # A split must gain more bits than it takes to name its input and its place.
            least_gain = math.log2(self._points.size) / len(self._points)
            tree = DecisionTreeClassifier(
                criterion="entropy", min_impurity_decrease=least_gain, random_state=0
            )
            self._gap_trees[responses] = tree.fit(self._points, self._has_all(responses))
        return self._gap_trees[responses].predict_proba(points)[:, 1]

    def _coordinates(self, X: TableLike) -> Floats:
        points = self._model._fitted.coordinates(self._model._inputs(X))
        return np.arcsinh(points)  # a tree works in single precision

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

    def _known_surprises(self, there: tuple[int, ...]) -> tuple[Floats, Floats]:
        """The sorted surprises of the rows with these gaps, and the groups from each place on."""
        if there not in self._surprises_by_gaps:
            has = ~np.isnan(self._Y)
            alike = np.all(has == np.isin(np.arange(has.shape[1]), there), axis=1)
            # Without any gaps to learn from, a row's own are taken to be at random.
            rows = np.flatnonzero(alike | has.all(axis=1) & np.all(has == has[:, :1]))
            surprises: Floats = np.empty(0)
            if len(rows):
                surprises = self._surprises(self._dist[rows], self._Y[rows], [*there])
            else:
                names = [self._dist.names[t] for t in there]
                warn_caller(
                    DataWarning(f"No calibration row has just {names}, so the p-value is 1.")
                )
            order = np.argsort(surprises)
            from_top = np.cumsum(_shares(self._groups[rows])[order[::-1]])
            self._surprises_by_gaps[there] = surprises[order], np.append(from_top[::-1], 0)
        return self._surprises_by_gaps[there]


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


def _shares(groups: Ints) -> Floats:
    """Each row's share of its group."""
    return 1 / np.bincount(groups)[groups]


def _threshold(scores: Floats, weights: Floats, own: Floats | float, level: float) -> Floats:
    """The scores' weighted quantile, beside a new score of weight `own` that may be infinite."""
    order = np.argsort(scores)
    upto = np.cumsum(weights[order])
    ranks = np.searchsorted(upto, level * (upto[-1] + own) * (1 - _TIE_TOLERANCE))
    return np.append(scores[order], np.inf)[ranks]


def _learnt_rows(model: DistributionRegressor, rows: Observations, groups: Floats) -> np.ndarray:
    """Mark the rows that would flatter the model, and say how many they are."""
    stored = model.describe().stored_groups
    known = stored() if stored else np.empty(0)
    learnt = model._has_learnt(rows.X, rows.Y)
    learnt |= np.isin(groups, np.append(known, groups[learnt]))
    what = "" if np.isnan(groups).all() else ", or others of their groups"
    if learnt.any():
        count = f"{learnt.sum():,} of these {counted(len(rows), 'calibration row')}"
        warn_caller(DataWarning(f"The model has learnt {count}{what}, so those are left out."))
    if np.isnan(groups).all() and not np.isnan(known).all():
        warn_caller(
            DataWarning(
                "The model was fitted with groups, but the calibration rows have none. If any "
                "belong together, pass their `groups`, or the regions will be too narrow."
            )
        )
    return learnt

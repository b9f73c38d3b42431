"""Far responses: telling gross errors from rare extremes, and the model of the latter.

Within the *body* lie the values that are not far, or that a line through the others foresees. The
*inliers* are these and the extremes, which are far values that are not alone.
"""

from dataclasses import dataclass, replace
from typing import Annotated, Self

import numpy as np

from densreg._typing import Floats, Ints
from densreg.density.folds import N_BUCKETS
from densreg.density.learners.base import TrainingSet
from densreg.density.learners.encoding import Encoder
from densreg.density.learners.trees import Forest
from densreg.distributions.mixture import Mixture, blended
from densreg.estimators.scaling import Scaler
from densreg.estimators.validation import Range
from densreg.io.records import stored

FAR_GAP = 5.0
"""A far value is at least this many times as far from the median as the last before the gap."""
FAR_SPACINGS = 5
"""Its gap is also this many times what the last rows before it lead one to expect, in logs."""
FAR_SHARE, MAX_FAR_VALUES = 0.05, 200
"""More values than this are a mode of the distribution, which the mixtures can hold."""
MAX_CODE_SHARE = 0.01
"""A code such as −9999 is left out while it is this rare. Past that, the user must decide."""
MIN_ROWS_FOR_OUTLIERS = 10
UNLIMITED = 1e300


def body_range(Y: Floats) -> Range:
    """The limits of each column's values that are not far. A long tail without a gap is not."""
    centre = _medians(Y)
    reach = np.array([_reach(np.abs(y - c)) for y, c in zip(Y.T, centre, strict=True)])
    if np.mean((np.abs(Y - centre) > reach).any(axis=1)) > 0.5:  # few rows, and many responses
        reach = np.full_like(reach, UNLIMITED)
    return Range(centre - reach, centre + reach)


def _medians(Y: Floats) -> Floats:
    return np.array([np.median(y[~np.isnan(y)]) if not np.isnan(y).all() else 0.0 for y in Y.T])


def _reach(distances: Floats) -> float:
    distances = np.sort(distances[distances > 0])
    if len(distances) < MIN_ROWS_FOR_OUTLIERS:
        return UNLIMITED
    n, logs = len(distances), np.log(distances)
    outer = np.arange(n - 2 - min(int(FAR_SHARE * n), MAX_FAR_VALUES), n)
    # Hill's estimate of the tail's index is the mean gap that a next value would leave.
    last = logs[outer[:, None] - np.arange(1 + int(np.sqrt(n)))]
    index = np.mean(last[:, :-1] - last[:, -1:], axis=1)
    limits = logs[outer] + np.maximum(np.log(FAR_GAP), FAR_SPACINGS * index)
    first = np.argmax(np.append(logs[outer[1:]], np.inf) > limits)
    return float(np.exp(min(limits[first], np.log(UNLIMITED))))


def with_explained(body: Range, Y: Floats, numbers: Floats, regimes: Ints) -> Range:
    """The body, out to the far values whose errors are not far.

    They are predicted by a line through the other rows' `numbers`, and by their regime's level.
    """
    ends, far = np.array([body.low, body.high]), body.outside(Y)
    for t in np.flatnonzero(far.any(axis=0)):
        y, reach = Y[:, t], (body.high[t] - body.low[t]) / 2
        near = ~far[:, t] & ~np.isnan(y)
        X = np.nan_to_num(numbers - _medians(numbers))
        X = np.column_stack([np.ones(len(y)), Scaler.from_rows(X[near]).transform(X)])
        errors = y - X @ np.linalg.lstsq(X[near], y[near])[0]
        for regime in np.unique(regimes):
            errors[regimes == regime] -= _medians(errors[regimes == regime, None])
        explained = y[far[:, t] & (np.abs(errors) <= reach)]
        ends[0, t] = np.min(explained - reach, initial=ends[0, t])
        ends[1, t] = np.max(explained + reach, initial=ends[1, t])
    return Range(*ends)


def inlier_range(Y: Floats, body: Range, codes: np.ndarray | None = None) -> Range:
    """The body, and on each side the far values as far out as they have company."""
    centre, limits = _medians(Y), np.array([body.low, body.high])
    real = body.outside(Y)
    if codes is not None:
        real &= ~(codes & (codes.sum(axis=0) <= 1 + MAX_CODE_SHARE * len(Y)))
    for end, sign in enumerate([-1, 1]):
        for t, distances in enumerate((sign * (Y - centre)).T):
            far = np.sort(distances[real[:, t] & (distances > 0)])
            accompanied = far[1:][far[1:] <= FAR_GAP * far[:-1]]
            if len(accompanied):
                limits[end, t] = centre[t] + sign * FAR_GAP * accompanied[-1]
    return Range(*limits)


def code_cells(Y: Floats) -> np.ndarray:
    """Mark repeated values that look like a code for an empty cell, such as −200 or 9999."""
    is_code = np.zeros(Y.shape, bool)
    for t, y in enumerate(Y.T):
        values, counts = np.unique(y[~np.isnan(y)], return_counts=True)
        if len(values) > 3:
            for end, rest in (0, values[1:]), (-1, values[:-1]):
                if counts[end] > 1 and _looks_like_a_code(values[end], rest):
                    is_code[:, t] |= y == values[end]
    return is_code


def _looks_like_a_code(value: float, rest: Floats) -> bool:
    digits, gap = f"{abs(value):.9g}".replace(".", ""), np.abs(rest - value).min()
    is_nines = len(digits) > 1 and set(digits) == {"9"}
    is_round = is_nines or (value <= -1 and len(digits.rstrip("0")) == 1)
    lone_negative = value < 0 <= rest[0] and gap > 3 * np.median(np.diff(rest))
    return is_round and (gap > np.ptp(rest) or lone_negative)


MAX_TAIL_KERNELS = 32
TAIL_DF = 5
MAX_TAIL_TRUST = 0.98
"""No rows can show that an extreme will never come where none has."""


@stored("TailModel")
@dataclass(frozen=True)
class TailModel:
    """How likely an extreme row is for each input, and how large.

    Such rows are kept from the other learners, whose squared errors a few of them would rule.
    """

    share: float
    encoder: Encoder
    """One of its own, as a column that marks the extreme rows is constant among the others."""
    forest: Forest | None
    trust: float
    """The forest's weight in the chance, beside that of the constant `share`."""
    weights: Annotated[Floats, "K"]
    loc: Annotated[Floats, "K m"]
    spread: Annotated[Floats, "K m"]
    """A kernel estimate, with a Student t on each of some extreme rows."""

    @classmethod
    def fit(cls, train: TrainingSet, is_extreme: np.ndarray) -> tuple[Self, Floats]:
        """Fit to a raw training set, and give each row's held-out chance."""
        flag, count = is_extreme[:, None].astype(float), int(is_extreme.sum())
        share = float(train.average(flag)[0])
        encoder, X = Encoder.fit(train._replace(Y=Scaler.from_rows(flag).transform(flag)))
        forest, trust, chance = None, 0.0, np.full(len(flag), share)
        if count > 1 and train.folds.usable:
            leaf = int(np.clip(count // 3, 1, 10))
            # Dealt in turn, each extreme row is predicted from nearly all the others.
            identities, buckets = train.folds.identities, train.folds.buckets.copy()
            dealt = np.unique(identities[is_extreme])
            moved = np.isin(identities, dealt)
            buckets[moved] = np.searchsorted(dealt, identities[moved]) % N_BUCKETS
            flagged = train._replace(X=X, Y=flag, folds=replace(train.folds, buckets=buckets))
            forest, held_out = Forest.grow(flagged, leaf, per_fold=8)
            trusts = np.linspace(0, MAX_TAIL_TRUST, 21)
            chances = trusts * held_out.mean + (1 - trusts) * share
            best = np.argmax(train.average(np.log(np.where(flag, chances, 1 - chances))))
            trust, chance = trusts[best], chances[:, best]
        kernels = _kernels(train.Y[is_extreme], train.weights[is_extreme])
        return cls(share, encoder, forest, float(trust), *kernels), chance

    def chance(self, cells: Floats) -> Floats:
        if self.forest is None:
            return np.full(len(cells), self.share)
        by_forest = self.forest.predict(self.encoder.transform(cells)).mean[:, 0]
        return self.trust * by_forest + (1 - self.trust) * self.share

    def added_to(self, body: Mixture, chance: Floats) -> Mixture:
        """An extreme has this chance, and the same distribution for every row."""
        loc = np.broadcast_to(self.loc, (len(body), *self.loc.shape))
        tail = Mixture(np.log(self.weights), loc, self.spread, np.eye(loc.shape[2]), TAIL_DF)
        return blended([body, tail], np.column_stack([1 - chance, chance]))


def _kernels(Y: Floats, weights: Floats) -> tuple[Floats, Floats, Floats]:
    """Centre kernels on rows evenly spread by size, each as wide as the way to its neighbours."""
    order = np.argsort(Y[np.arange(len(Y)), np.abs(Y).argmax(axis=1)])
    bands = np.array_split(order, min(len(Y), MAX_TAIL_KERNELS))
    loc = Y[[band[len(band) // 2] for band in bands]]
    distances = np.sort(np.abs(loc[:, None] - Y), axis=1)
    reach = distances[:, int(np.sqrt(len(Y)))] if len(Y) > 1 else np.inf
    # The other rows have a standard deviation of 1.
    spread = np.clip(reach, 0.3, np.maximum(np.abs(loc) / 4, 1))
    return np.array([weights[band].sum() for band in bands]) / weights.sum(), loc, spread

"""Intervals for the difference between methods that were scored on the same test rows.

What is estimated is the expected difference on new rows, over training sets of the same size and
over the fits' own randomness. docs/results.md describes the method.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq
from scipy.special import ndtri, stdtrit

from densreg._arrays import mean_of_known
from densreg._typing import Floats

CONFIDENCE_LEVEL = 0.95
_SMALLEST_P = 1e-12
"""Below this, a level of confidence is too near 1 for a float."""


@dataclass(frozen=True)
class Score:
    """A score on one seed's test rows. One that has no rows, such as a time, has only a value."""

    value: float
    influence: Floats = field(default_factory=lambda: np.zeros(0))
    """Each test row's share of the value's sampling error, to first order. They sum to 0."""
    clusters: NDArray[Any] = field(default_factory=lambda: np.zeros(0, dtype=int))
    """Each test row's group, by a number that stands for the same group in every split."""
    folds: NDArray[Any] = field(default_factory=lambda: np.zeros(0, dtype=int))


class Noise(NamedTuple):
    """A variance, and the degrees of freedom of its estimate."""

    variance: float
    df: int

    def margin(self, level: float) -> float:
        if self.df < 1:
            return math.inf
        return float(stdtrit(self.df, (1 + level) / 2)) * math.sqrt(max(self.variance, 0))


@dataclass(frozen=True)
class Estimate:
    value: float
    margin: Callable[[float], float]
    """Half the width of the interval at a level of confidence."""

    @classmethod
    def from_se(cls, value: float, se: float) -> Self:
        return cls(value, lambda level: float(ndtri((1 + level) / 2)) * se)

    def interval(self, level: float = CONFIDENCE_LEVEL) -> tuple[float, float]:
        margin = self.margin(level)
        return self.value - margin, self.value + margin

    def p_value(self) -> float:
        """Two-sided, against 0: one minus the level at which the interval just reaches 0."""

        def excess(log_p: float) -> float:
            return self.margin(-math.expm1(log_p)) - abs(self.value)

        ends = math.log(_SMALLEST_P), -_SMALLEST_P
        if excess(ends[1]) >= 0:
            return 1.0
        return _SMALLEST_P if excess(ends[0]) <= 0 else math.exp(brentq(excess, *ends, xtol=1e-8))

    def minus(self, other: "Estimate") -> "Estimate":
        """The difference from an independent estimate."""
        return Estimate(
            self.value - other.value,
            lambda level: math.hypot(self.margin(level), other.margin(level)),
        )


def holm(p_values: Sequence[float]) -> Floats:
    """Holm's adjusted p-values. Rejecting those below α errs at all with a chance of at most α."""
    order = np.argsort(p_values)
    scaled = np.asarray(p_values, dtype=float)[order] * np.arange(len(order), 0, -1)
    return np.minimum(np.maximum.accumulate(scaled), 1)[np.argsort(order)]


def mean_influence(losses: Floats) -> Floats:
    """Each row's influence on the mean of `losses`, which are (n,) or (n, m), or else NaN."""
    losses = losses.reshape(len(losses), -1).astype(float)
    shares = (losses - mean_of_known(losses)) / np.sum(~np.isnan(losses), axis=0)
    return np.nansum(shares, axis=1) / losses.shape[1]


def rmse_influence(errors: Floats) -> Floats:
    """Each row's influence on the mean, over responses, of the RMSE."""
    # d√s = ds / 2√s
    rmse = np.sqrt(mean_of_known(errors**2))
    return mean_influence(errors**2 / np.where(rmse > 0, 2 * rmse, 1))


def contrast(weights: Sequence[float], scores: Sequence[Score]) -> Score:
    """A weighted sum of methods' scores on the same rows: with 1 and −1, their difference."""
    return replace(
        scores[0],
        value=float(np.dot(weights, [score.value for score in scores])),
        influence=np.dot(weights, [score.influence for score in scores]),
    )


def estimate(
    scores: Sequence[Score], overlap: float, known: Sequence[Noise] = (), *, traced: bool = True
) -> Estimate:
    """The mean of a score, or of a contrast, over the splits and their folds.

    `overlap` is n_test / n_train if the splits come from one table, and 0 if each has new data.
    One split cannot show how much a fit varies, so there `known` adds what is known of that.
    Unless the rows are `traced` to one table, equal `clusters` may be other rows in each split.
    """
    parts = [part for score in scores for part in _by_fold(score)]
    values, J = np.array([part.value for part in parts]), len(parts)
    value = float(values.mean())
    rows = [_row_noise(parts)] if len(parts[0].influence) else []
    if J == 1:
        noises = [*rows, *known]
        return Estimate(value, lambda level: _joint_margin(noises, level) if noises else math.inf)

    if traced and rows and all(np.array_equal(part.clusters, parts[0].clusters) for part in parts):
        overlap = 0  # a fixed test file: no row is tested in one split and learnt in another

    # If two splits have the covariance c, their mean has the variance s²/J + c. Nadeau and Bengio
    # take c = s² n_test/n_train. That misses the error of test rows that come back more often, as
    # a fixed test file's do, so c is also measured from the rows. And the mean cannot be surer
    # than its rows allow, however well a few splits happen to agree. The widest of the three holds.
    s2, df = float(values.var(ddof=1)), min([J - 1, *(noise.df for noise in rows)])
    candidates = [[Noise(s2 * (1 / J + overlap), df)]]
    if rows:
        candidates += [[Noise(s2 / J, df), Noise(_row_covariance(parts), rows[0].df)], rows]
    return Estimate(value, lambda level: max(_joint_margin(each, level) for each in candidates))


def fit_noise(series: Sequence[Sequence[Score]]) -> Noise:
    """How much contrasts typically vary between splits, beyond what their test rows explain."""

    def excess(scores: Sequence[Score]) -> float:
        s2 = float(np.var([score.value for score in scores], ddof=1))
        return max(0, s2 - _mean_row_variance(scores) + _row_covariance(scores))

    return Noise(float(np.mean([excess(scores) for scores in series])), min(map(len, series)) - 1)


def _joint_margin(noises: Sequence[Noise], level: float) -> float:
    # Each part keeps its own t quantile, which is on the safe side however few its repeats.
    return math.hypot(*(noise.margin(level) for noise in noises))


def _by_fold(score: Score) -> list[Score]:
    """Each fold as a split of its own. Their values average to the score of all rows together."""
    folds = np.unique(score.folds)
    if len(folds) < 2:
        return [score]
    parts = []
    for fold in folds:
        own = score.folds == fold
        influence = len(folds) * score.influence[own]
        value = score.value + influence.sum()
        parts.append(Score(value, influence - influence.mean(), score.clusters[own]))
    return parts


def _row_noise(scores: Sequence[Score]) -> Noise:
    """The test rows' error in the mean of the scores. A group that comes back counts once."""
    _, clusters = np.unique(np.concatenate([s.clusters for s in scores]), return_inverse=True)
    totals = np.bincount(clusters, np.concatenate([s.influence for s in scores])) / len(scores)
    df = len(totals) - 1
    return Noise(float(totals @ totals) * len(totals) / max(df, 1), df)


def _mean_row_variance(scores: Sequence[Score]) -> float:
    return float(np.mean([_row_noise([score]).variance for score in scores]))


def _row_covariance(scores: Sequence[Score]) -> float:
    """The covariance that shared test rows give two splits: c in  var(mean) = c + (v − c)/J."""
    J = len(scores)
    return max(0, (J * _row_noise(scores).variance - _mean_row_variance(scores)) / (J - 1))

"""How a stream follows a lasting change.

The rows between two changes are a *regime*. Predictions are shifted and stretched by the errors of
the latest one, and at a relearning each row's regime is one more input.
"""

from dataclasses import dataclass, replace
from typing import Annotated, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import ndtri
from scipy.stats import rankdata

from densreg._typing import CATEGORY, Floats, Ints
from densreg.density.learners.base import TrainingSet
from densreg.density.learners.encoding import Encoder
from densreg.density.learners.linear import ElasticNet
from densreg.density.learners.trees import Forest
from densreg.density.shape import Features
from densreg.distributions.mixture import Mixture
from densreg.distributions.scores import stretch_needed
from densreg.estimators.scaling import Scaler
from densreg.io.records import stored

COVERAGE_WINDOW = 200
CHECK_EVERY = 25
"""The correction is set when the stream's count of rows is a multiple of this."""
COVERAGE_LEVEL = 0.9
DOUBTFUL_EXCESS, CLEAR_EXCESS = 1.0, 2.5
"""The stretch sets in between these excesses of misses, in standard errors."""
MIN_REGIME_ROWS = 10
CLEAR_CHANGE, CLEAR_SHIFT = 5.0, 3.5
"""In standard errors. The first is the best of many places, and so must be larger."""
ASTRAY_SPREADS = 2.5


@stored("CoverageMonitor")
@dataclass(frozen=True)
class CoverageMonitor:
    """A stream's latest rows, far ones too, each predicted without having been learnt."""

    features: Features
    Y: Annotated[Floats, "n m"]
    weights: Annotated[Floats, "n"]
    groups: Annotated[Floats, "n", "gaps"]
    shift: Annotated[Floats, "m"] | None = None
    """What the last check found to add to all predictions, if anything."""

    def __post_init__(self) -> None:
        if self.Y.shape != self.features.mean.shape:
            raise ValueError("the recent rows' responses do not match their predictions")

    def __getitem__(self, rows: slice | np.ndarray) -> Self:
        Y, weights, groups = self.Y[rows], self.weights[rows], self.groups[rows]
        return type(self)(self.features[rows], Y, weights, groups, self.shift)

    def followed_by(self, later: Self) -> Self:
        return replace(
            self,
            features=Features.joined([self.features, later.features]),
            Y=np.vstack([self.Y, later.Y]),
            weights=np.append(self.weights, later.weights),
            groups=np.append(self.groups, later.groups),
        )

    @property
    def errors(self) -> Floats:
        return (self.Y - self.features.mean) / self.features.spread

    @property
    def is_astray(self) -> bool:
        """Whether most of the very latest rows were far from their predictions, as after a jump."""
        is_far = np.abs(self.errors[-MIN_REGIME_ROWS:]) > ASTRAY_SPREADS
        return bool(is_far.sum(axis=0).max() > MIN_REGIME_ROWS / 2)

    def latest_regime(self) -> Self:
        return self[max(_changes(self.errors, self.groups), default=0) :]

    def median_shift(self, predicted: Mixture) -> Floats:
        """The median error of each response, shrunk to 0 as far as chance could explain it."""
        errors, shares = self.Y - predicted.quantile(0.5), self.weights / self.weights.sum()
        runs = np.cumsum(_starts_run(self.groups))
        variance = np.sum(np.bincount(runs, shares) ** 2) * _persistence(_normal_scores(errors))
        # The median lies between the quantiles ½ ± z/(2√n), whatever the errors' distribution.
        levels = 0.5 + CLEAR_SHIFT * np.sqrt(variance)[:, None] / 2 * [-1, 0, 1]
        low, median, high = np.transpose(
            [
                np.quantile(own, at.clip(0, 1), weights=shares, method="inverted_cdf")
                for own, at in zip(errors.T, levels, strict=True)
            ]
        )
        doubt = np.where(median > 0, median - low, high - median) ** 2
        # Rows that are unlike the learnt ones may all err alike, and no other row with them.
        doubt += CLEAR_SHIFT**2 * np.median(self.features.extra_variance, axis=0)
        is_clear = (median**2 > doubt) & (runs[-1] >= MIN_REGIME_ROWS)
        return median - np.divide(doubt, median, out=median.copy(), where=is_clear)

    def scale_correction(self, predicted: Mixture, extreme_share: float) -> Floats:
        """The stretch of each response that leaves no more misses than the model expects."""
        Y = self.Y if self.shift is None else self.Y - self.shift
        needed = stretch_needed(predicted.mean(), predicted.interval(COVERAGE_LEVEL), Y)
        shares, level = self.weights / self.weights.sum(), COVERAGE_LEVEL * (1 - extreme_share)
        error = np.sqrt(level * (1 - level) * (shares @ shares))
        excess = (shares @ (needed > 1) - (1 - level)) / error
        trust = np.clip((excess - DOUBTFUL_EXCESS) / (CLEAR_EXCESS - DOUBTFUL_EXCESS), 0, 1)
        if self.shift is not None:  # nothing then vouches for the old spread
            trust, level = 1, min(level * (1 + shares @ shares), 1)
        factor = np.quantile(needed, level, axis=0, weights=shares, method="inverted_cdf")
        return np.maximum(factor, 1) ** trust


def find_regimes(raw: TrainingSet, numbers: Ints, *, adaptive: bool) -> tuple[Ints, Floats, Floats]:
    """Each row's regime, by a quick regression's errors; the inputs that tell it; and their cuts.

    Each input is 1 before its change. So it is for a new row that has a cell below the input's
    cuts, (changes, p), as an earlier date is. Only an `adaptive` stream has an order, and regimes.
    """
    n, p = raw.X.shape
    none = np.zeros(n, np.int64), np.empty((n, 0)), np.empty((0, p))
    if not adaptive or n < CHECK_EVERY or not raw.folds.usable:
        return none
    Y = np.column_stack([_tamed(y) for y in raw.Y.T])
    train = raw._replace(Y=Scaler.from_rows(Y).transform(Y), weights=np.ones(len(Y)))
    train = train._replace(X=Encoder.fit(train)[1])

    def unexplained(Y: Floats) -> Floats:
        return Y - Forest.grow(train._replace(Y=Y), MIN_REGIME_ROWS // 2, per_fold=2)[1].mean

    order, off_line = np.argsort(numbers), train.Y - ElasticNet.fit(train).held_out.mean
    errors = np.where(np.isnan(raw.Y), np.nan, unexplained(off_line))[order]
    changes, cells = _changes(errors, raw.folds.identities[order]), raw.X[order]
    # The forest absorbs a jump by any input that keeps time, but the jump is still no trend.
    clocks = np.all(np.diff(cells, axis=0) >= 0, axis=0) & (cells[-1] > cells[0])
    clocks &= np.array(raw.kinds) != CATEGORY
    jumps = _jumps(off_line[order]) if clocks.any() else []
    if not (starts := order[jumps + changes]).size:
        return none
    earlier, is_jump = (
        (numbers[:, None] < numbers[starts]) * 1.0,
        np.arange(len(starts)) < len(jumps),
    )
    # Any other change that the inputs tell is left to them.
    kept = is_jump | (unexplained(earlier).var(axis=0) > earlier.var(axis=0) / 2)
    cuts = np.where(is_jump[:, None] & clocks, raw.X[starts], np.nan)
    return earlier.sum(axis=1).astype(np.int64), earlier[:, kept], cuts[kept]


def _jumps(values: Floats) -> list[int]:
    """The rows at which a column steps by far more than it varies on either side."""
    windows = sliding_window_view(values, MIN_REGIME_ROWS, axis=0)
    before, after = windows[:-MIN_REGIME_ROWS], windows[MIN_REGIME_ROWS:]
    steps = after.mean(axis=2) - before.mean(axis=2)
    is_sharp = steps**2 > CLEAR_CHANGE**2 * (before.var(axis=2) + after.var(axis=2)) / 2 + 1e-12
    found = set()
    for place, t in np.argwhere(is_sharp):
        row = int(place) + MIN_REGIME_ROWS
        # Steps that keep coming, as from group to group or from night to day, are no change.
        if abs(steps[place, t]) > CLEAR_SHIFT * values[:row, t][-COVERAGE_WINDOW:].std():
            found.add(row)
    return sorted(found)


def _tamed(y: Floats) -> Floats:
    """Without gaps, and without values too few to be a regime."""
    known = np.sort(y[~np.isnan(y)])
    if len(known) < 2 * MIN_REGIME_ROWS:
        return np.zeros(len(y))
    low, high = known[[MIN_REGIME_ROWS - 1, -MIN_REGIME_ROWS]]
    return np.nan_to_num(y, nan=float(np.median(known))).clip(low, high)


def _changes(errors: Floats, groups: np.ndarray) -> list[int]:
    """The rows at which the errors' level or size changes for good, by binary segmentation."""
    found, pending = [], [np.flatnonzero(_starts_run(groups))]
    while pending:
        rows, splits = pending.pop(), []
        for own in errors.T:
            if len(known := rows[~np.isnan(own[rows])]) >= 2 * MIN_REGIME_ROWS:
                for values in own[known], np.abs(own[known] - np.median(own[known])):
                    evidence, place = _best_split(values)
                    splits.append((evidence, int(known[place])))
        evidence, row = max(splits, default=(0, 0))
        if evidence > CLEAR_CHANGE:
            found.append(row)
            pending += [rows[rows < row], rows[rows >= row]]
    return found


def _best_split(values: Floats) -> tuple[float, int]:
    """By how many standard errors the values' ranks step at most, and before which value."""
    n, scores = len(values), _normal_scores(values)
    places = np.arange(MIN_REGIME_ROWS, n - MIN_REGIME_ROWS + 1)
    steps = np.abs(np.cumsum(scores)[places - 1]) / np.sqrt(places * (n - places) / n)
    place = places[np.argmax(steps)]
    left = np.concatenate([part - part.mean() for part in np.split(scores, [place])])
    # Ranks blur the place of a large step, which the distances from the two medians do not.
    before, after = (np.abs(values - np.median(part)) for part in np.split(values, [place]))
    place = places[np.argmin(np.cumsum(before - after)[places - 1])]
    return float(steps.max() / np.sqrt(left.var() * _persistence(left) + 1e-12)), int(place)


def _normal_scores(values: Floats) -> Floats:
    scores = ndtri(rankdata(values, axis=0) / (len(values) + 1))
    return scores - scores.mean(axis=0)


def _persistence(centred: Floats) -> Floats:
    """(1 + ρ)/(1 − ρ): how many values in a row, each correlated with the last, count as one."""
    rho = np.sum(centred[1:] * centred[:-1], axis=0) / (np.sum(centred**2, axis=0) + 1e-12)
    return np.maximum((1 + rho) / (1 - rho), 1)


def _starts_run(groups: np.ndarray) -> np.ndarray:
    """A group's rows err alike, so a run of them is one witness. NaN is no group."""
    return np.append(True, groups[1:] != groups[:-1])

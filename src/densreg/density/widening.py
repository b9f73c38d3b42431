"""All that makes a prediction wider than the held-out errors were.

A row that is unlike the training rows gets more variance, and every row gets a factor on its
spread, which a stream corrects by its own coverage.

Random folds only measure interpolation, so each end of each input is measured apart. The input's
effect is forecast outwards from ever later cuts: as a constant, as a line, and as a level or slope
that wanders. The hidden rows' log score weighs these, and so gives the slope and the doubt to add.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from math import ceil
from typing import Annotated, NamedTuple, Self

import numpy as np

from densreg._typing import Floats, Ints
from densreg.density.learners.base import TrainingSet
from densreg.density.learners.encoding import Encoder
from densreg.density.learners.kernel_ridge import KernelRidge
from densreg.density.learners.linear import ElasticNet
from densreg.density.learners.stacking import StackedMean, StackedPrediction
from densreg.density.monitor import CoverageMonitor
from densreg.density.outliers import body_range, inlier_range
from densreg.density.scale import ScaleModel
from densreg.density.transform import ResponseTransform
from densreg.distributions.mixture import Mixture
from densreg.io.records import stored

MIN_TREND_ROWS = 20
SLOPE_LAG = 0.2
"""A slope is measured over about this share of the range, so a bend makes it err at once."""
MAX_TREND_DISTANCE, MAX_DISTANCE_PAST = 30.0, 1e6
MAX_EFFECT_BINS, ROWS_FOR_EFFECT_BIN = 24, 10
MIN_TREND_LEVELS = 3
TREND_HORIZON = 0.3
"""How far the hidden rows are forecast. Distances are in units of the input's range."""
ANCHORS = np.sqrt((np.arange(12) + 0.5) / 12)
"""The places at which the learners are asked, as shares of a window back from the edge. They are
uneven, or a season could be the same at all of them."""
FEW_CUTS_INFLATION = 1.5
"""The cuts tell a variance about as well as five values: this is (t₅ / z)² at the 90% level."""
WINDOW_GROWTH = 4
"""The window opens this many times as fast as the distance past the edge grows."""
TRENDS = np.array(
    [(slope, level, 0) for level in (0, 0, *np.geomspace(10, 3e3, 6)) for slope in (0, 1e6)]
    + [(1e6, 0, slope) for slope in np.geomspace(1e2, 1e8, 10)]
).T[..., None]
"""The variance of the first slope, and of the level's and the slope's change over the range, in
units of a bin's noise. The first two are the constant and the line, with the rows' own noise. The
others are *wandering* trends, whose bins may also scatter more than their rows explain."""


@stored("BoundaryTrend")
@dataclass(frozen=True)
class BoundaryTrend:
    """One end of one input. Its place u is side · x, or side · log x, over the range of that."""

    column: int
    logged: bool
    unit: float
    """The range, negative at the lower end."""
    last: float
    limit: float
    """The learners see no value past this one."""
    farthest_trend: float
    farthest_bend: float
    slope: Annotated[Floats, "m"]
    slope_variance: Annotated[Floats, "m"]
    bend: Annotated[Floats, "m"]
    """The size of the u² term in the outer half, if it steepens the slope."""
    distances: Annotated[Floats, "bands"]
    variances: Annotated[Floats, "bands m"]
    """What the effect's wandering adds at those distances."""
    window: float
    """How far back from the edge the learners are asked."""

    def __post_init__(self) -> None:
        if not (self.unit and len(self.distances) and np.all(self.distances > 0)):
            raise ValueError("an input's end has no range or no distances")

    @classmethod
    def both(
        cls, column: int, x: Floats, effect: Floats, weights: Floats, prior_odds: float
    ) -> list[Self]:
        """Learn an input's two edges from `effect`: the responses less the other inputs' part."""
        used = np.flatnonzero(~np.isnan(x))
        if len(used) >= MIN_TREND_ROWS:
            values = x[used, None]
            used = used[~inlier_range(values, body_range(values)).outside(values)[:, 0]]
        x, effect, weights = x[used], effect[used], weights[used]
        if len(x) < MIN_TREND_ROWS or len(np.unique(x)) < MIN_TREND_LEVELS:
            return []
        logged = bool(
            0 < 10 * x.min() < x.max()
            and _explained_by_line(np.log(x), effect) > _explained_by_line(x, effect)
        )
        place, edges = np.log(x) if logged else x, []
        for unit in np.ptp(place) * np.array([-1, 1]):
            order = np.argsort(place / unit, kind="stable")
            u = (place[order] - place[order[-1]]) / unit
            if len(np.unique(u)) >= MIN_TREND_LEVELS:  # rounding may have merged some
                trend = _held_out_trend(u, effect[order], weights[order], prior_odds)
                last = float(x[order[-1]])
                fields = last, last, MAX_TREND_DISTANCE, TREND_HORIZON, *trend
                edges.append(cls(column, logged, float(unit), *fields))
        return edges

    def beyond(self, x: Floats) -> tuple[Floats, Floats]:
        """For values past the last, what to add to the mean and to the variance, (n, m) each."""
        distance, past_limit = self._distance(x, self.last), self._distance(x, self.limit)
        followed = np.minimum(past_limit, self.farthest_trend)
        knots = np.append(0, self.distances)
        measured = [np.interp(distance[:, 0], knots, np.append(0, v)) for v in self.variances.T]
        variance = np.transpose(measured) * np.maximum(distance / knots[-1], 1) ** 2
        # A curve that bends may bend ever more, as growth at a steady rate does.
        near = np.minimum(distance, 1)
        strayed = self.bend * distance * (near + SLOPE_LAG) * (1 + 2 * near)
        variance = np.maximum(variance, strayed**2)
        # Far out the line is not followed, but the interval still reaches it.
        variance += self.slope_variance * distance**2 + (self.slope * (past_limit - followed)) ** 2
        steeper = self.bend * (self.window + np.minimum(followed, self.farthest_bend))
        return (self.slope + np.sign(self.slope) * steeper) * followed, variance

    def _distance(self, x: Floats, start: float) -> Floats:
        with np.errstate(over="ignore"):
            way = np.log(np.maximum(x, 1e-300)) - np.log(start) if self.logged else x - start
            farthest = (
                1 if self.logged and self.unit < 0 else MAX_DISTANCE_PAST
            )  # 0 is not infinitely far
            return np.clip(way / self.unit, 0, farthest)[:, None]

    def reach(self, x: Floats) -> Floats:
        """How far the window has opened for values past the last, (n, 1)."""
        return np.minimum(WINDOW_GROWTH * self._distance(x, self.last), self.window)

    def held(self, x: Floats, share: float) -> Floats:
        """Values past the last, moved back to the limit and then by this share of the window."""
        way = share * self.reach(x)[:, 0] * self.unit
        x = np.minimum(x, self.limit) if self.unit > 0 else np.maximum(x, self.limit)
        return x / np.exp(way) if self.logged else x - way


def fit_boundaries(
    cells: Floats, train: TrainingSet, encoder: Encoder, mean: StackedMean
) -> list[BoundaryTrend]:
    """Both ends of every number and date, from a training set's cells and its encoded form."""
    if (linear := mean.find(ElasticNet)) is None:
        return []
    ordered = np.setdiff1d(np.arange(cells.shape[1]), encoder.texts).tolist()
    effects = _partial_residuals(train, linear, [encoder.positions_of(k) for k in ordered])
    # Some input will always seem to have a trend by chance. But things do change with time.
    odds = 1 / (2 * np.e * max(len(ordered), 1)), 2.0
    return [
        end
        for k, effect in zip(ordered, effects, strict=True)
        for end in BoundaryTrend.both(
            k, cells[:, k], effect, train.weights, odds[k in encoder.dates]
        )
    ]


class _Filtered(NamedTuple):
    """Kalman's estimates of a local linear trend (Harvey 1989), for each of the TRENDS."""

    level: Floats
    slope: Floats
    level_variance: Floats
    covariance: Floats
    slope_variance: Floats

    def ahead(self, d: Floats | float) -> Self:
        level, slope, of_level, shared, of_slope = self
        _, drift, turn = TRENDS
        of_level = of_level + d * (2 * shared + drift + d * (of_slope + d * turn / 3))
        shared = shared + d * (of_slope + d * turn / 2)
        return type(self)(level + d * slope, slope, of_level, shared, of_slope + d * turn)

    def given(self, y: Floats, noise: float) -> Self:
        level, slope, of_level, shared, of_slope = self
        total = of_level + noise
        error, kept = (y - level) / total, noise / total
        means = level + of_level * error, slope + shared * error
        return type(self)(*means, of_level * kept, shared * kept, of_slope - shared**2 / total)


def _held_out_trend(
    u: Floats, Y: Floats, weights: Floats, prior_odds: float
) -> tuple[Floats, Floats, Floats, Floats, Floats, float]:
    """The last fields of a `BoundaryTrend`. u rises from −1 to 0."""
    rank = np.unique(u, return_inverse=True)[1]
    bins = rank * min(MAX_EFFECT_BINS, rank[-1] + 1) // (rank[-1] + 1)
    totals = np.bincount(bins, weights)
    at, *means = (np.bincount(bins, weights * x) / totals for x in (u, *Y.T))
    y, noises = np.transpose(means), np.bincount(bins, weights**2) / totals**2
    # Neighbours' differences show the rows' noise, whatever the effect.
    outer, cut = slice(len(u) // 2, None), max(len(at) // 2, 2)
    pairs = np.minimum(weights[outer][1:], weights[outer][:-1])
    of_row = np.average(np.diff(Y[outer], axis=0) ** 2, axis=0, weights=pairs) / 2
    usual, noises = of_row * np.median(noises) + 1e-12, noises / np.median(noises)

    zero = np.zeros_like(TRENDS[0])
    states = [_Filtered(zero + y[0], zero * y[0], zero + noises[0], zero, TRENDS[0])]
    for k in range(1, len(at)):
        states.append(states[-1].ahead(at[k] - at[k - 1]).given(y[k], noises[k]))

    # Each outer bin is forecast from all the cuts within the horizon, and counts once.
    way = at[cut:] - at[cut - 1 : -1, None]
    cuts, hidden = np.nonzero((way > 0) & (way <= TREND_HORIZON) | np.eye(len(way), dtype=bool))
    before = _Filtered(*(np.array(part)[cuts] for part in zip(*states[cut - 1 :], strict=True)))
    forecast, counts = before.ahead(way[cuts, hidden, None, None]), 1 / np.bincount(hidden)[hidden]
    variance = forecast.level_variance + noises[cut + hidden, None, None]
    squares = np.tensordot(counts, (y[cut + hidden, None] - forecast.level) ** 2 / variance, 1)
    size = np.maximum(squares / len(way), usual)
    size[:2] = usual
    losses = squares / size + len(way) * np.log(size) + np.tensordot(counts, np.log(variance), 1)
    shares = _earned_shares(-losses / 2, prior_odds)

    edge, knots = states[-1].ahead(-at[-1]), TREND_HORIZON * 2.0 ** np.arange(-3, 2)
    slope = np.sum(shares * edge.slope, axis=0)
    of_slope = np.sum(shares * ((edge.slope - slope) ** 2 + size * edge.slope_variance), axis=0)
    strays = edge.ahead(knots[:, None, None]).level_variance
    strays -= edge.slope_variance * knots[:, None, None] ** 2  # that part is in `of_slope`
    growth = np.sum((shares * size * strays)[:, 1:], axis=1)
    # A line may end at the edge, and the last rows' noise would hide the first signs of that.
    growth += np.minimum(np.outer(knots, slope) ** 2, of_row)
    of_slope, growth = FEW_CUTS_INFLATION * of_slope, FEW_CUTS_INFLATION * growth
    bend = _bend(u, Y, weights, slope) * shares[TRENDS[2, :, 0] > 0].sum(axis=0)
    # The bins in the filter's level are on average as old as those in this window.
    window = 2 * np.sum(shares / states[-1].level_variance, axis=0).min() / len(at)
    return slope, of_slope, bend, knots, growth, float(min(window, TREND_HORIZON))


def _earned_shares(scores: Floats, prior_odds: float) -> Floats:
    """The TRENDS' weights: their posterior, less that of the constant, (trends, m)."""
    odds = np.exp(scores - scores.max(axis=0))
    odds[1:] *= prior_odds
    odds[2:] /= len(odds) - 2
    odds[2:] *= np.maximum(1 - odds[0] / (odds[2:].sum(axis=0) + 1e-300), 0)
    odds[1] = np.maximum(odds[1] - odds[0], 0)
    return odds / odds.sum(axis=0)


def _bend(u: Floats, Y: Floats, weights: Floats, slope: Floats) -> Floats:
    """A parabola's u² term over the outer half, less its noise, if that steepens the slope."""
    outer = u >= min(-0.5, np.unique(u)[-MIN_TREND_LEVELS])
    root = np.sqrt(weights[outer] / weights[outer].mean())[:, None]
    design, Y = np.vander(u[outer], 3) * root, Y[outer] * root
    solver = np.linalg.pinv(design)
    noise = np.sum((Y - design @ (solver @ Y)) ** 2, axis=0) / max(len(Y) - 3, 1)
    steepening = np.maximum(np.sign(slope) * (solver[0] @ Y), 0)
    return np.sqrt(np.maximum(steepening**2 - noise * (solver[0] @ solver[0]), 0))


def _explained_by_line(x: Floats, Y: Floats) -> float:
    """The sum of squares that a line explains."""
    x = (x - x.mean()) / np.ptp(x)
    return float(np.sum((x @ Y) ** 2) / (x @ x))


def _partial_residuals(
    train: TrainingSet, linear: ElasticNet, inputs: list[Ints]
) -> Iterator[Floats]:
    """For each input, given by its columns of X, the responses less an additive fit's other terms.

    A term is the linear learner's, and a step function of what that leaves.
    """
    left = train.Y - linear.predict(train.X).mean
    bins = [_bins(train.X[:, own[0]]) if len(own) else np.zeros(len(left), int) for own in inputs]
    steps = [np.zeros((level.max() + 1, left.shape[1])) for level in bins]
    for _ in range(2):
        for k, level in enumerate(bins):
            left += steps[k][level]
            steps[k] = _shrunk_means(level, left, train.weights)
            left -= steps[k][level]
    for own, level, step in zip(inputs, bins, steps, strict=True):
        yield left + step[level] + train.X[:, own] @ linear.coef[own]


def _bins(x: Floats) -> Ints:
    size = int(np.clip(len(x) // ROWS_FOR_EFFECT_BIN, 1, MAX_EFFECT_BINS))
    edges = np.quantile(x, np.arange(1, size) / size)
    return np.unique(np.searchsorted(edges, x), return_inverse=True)[1]


def _shrunk_means(level: Ints, Y: Floats, weights: Floats) -> Floats:
    """The bins' means, by James and Stein's rule: nothing, unless they exceed their noise."""
    totals = np.bincount(level, weights)[:, None]
    means = np.column_stack([np.bincount(level, weights * y) for y in Y.T]) / totals
    explained = np.sum(totals * means**2, axis=0) + 1e-300
    return means * np.maximum(1 - 2 * len(means) * Y.var(axis=0) / explained, 0)


BAGGING_GAIN, SELECTION_COST = 0.95, 3
Parts = tuple[Encoder, StackedMean, ScaleModel, ResponseTransform]


@stored("Widening")
@dataclass(frozen=True)
class Widening:
    boundaries: list[BoundaryTrend]
    scale_factor: float
    """The size of new errors over that of held-out ones."""
    monitor: CoverageMonitor | None = None
    scale_correction: Annotated[Floats, "m"] | None = None
    by_kernel: bool = False
    """Whether the kernel's variance at a row's real place is added, on a flat of the map too."""

    def as_fitted(self) -> Self:
        """Without what a stream has added, and no surer than the held-out errors."""
        return type(self)(self.boundaries, max(self.scale_factor, 1), by_kernel=self.by_kernel)

    def held_within(self, cells: Floats, share: float = ANCHORS.mean()) -> Floats:
        """The cells as the learners may see them: none past its column's range."""
        within = cells.copy()
        for end, rows in self._past(cells):
            within[rows, end.column] = end.held(cells[rows, end.column], share)
        return within

    def added(
        self,
        cells: Floats,
        within: Floats,
        stacked: StackedPrediction,
        spread: Floats,
        parts: Parts,
    ) -> tuple[Floats, Floats, Floats]:
        """What to add to the mean and the variance that were predicted `within`, and the spread."""
        encoder, mean, scale, transform = parts
        unknown = scale.beyond_data(stacked) + _of_unknown_cells(within, stacked, encoder, mean)
        if not (past := self._past(cells)):
            return np.zeros(spread.shape), unknown, spread
        level, spread = stacked.mean.copy(), spread.copy()
        variance, trend, doubt, rise = np.zeros((4, *level.shape))
        for end, rows in past:
            by_trend, of_trend = end.beyond(cells[rows, end.column])
            trend[rows] += by_trend
            doubt[rows] += of_trend
            reach = end.reach(cells[rows, end.column])
            rise[rows] += (end.slope - np.sign(end.slope) * end.bend * reach) * reach
        held = np.flatnonzero((np.abs(within - cells) > 0).any(axis=1))
        if len(held) and self.by_kernel and (kernel := mean.find(KernelRidge)):
            really = np.asarray(kernel.predict(encoder.transform(cells[held])).spread)
            variance[held] = (really**2 - stacked.spread_signals[kernel.name][held] ** 2).clip(0)
        elif len(held):
            # In pieces, so that the anchors take no more memory than the rows themselves
            for some in np.array_split(held, ceil(len(held) / (1 + len(cells) / len(ANCHORS)))):
                at_edges = self._at_edges(cells[some], rise[some], parts)
                level[some], variance[some], spread[some] = at_edges
            own = (part[held] for part in (level, spread, trend, doubt))
            trend[held], doubt[held] = _kept_in_flats(transform, *own)
        return level - stacked.mean + trend, variance + unknown + doubt, spread

    def _at_edges(self, cells: Floats, rise: Floats, parts: Parts) -> tuple[Floats, Floats, Floats]:
        """The mean, its variance and the spread over the anchors, less the lines' `rise` over them.

        The very last rows may be unusual, such as Christmas, or at one phase of an unknown season.
        """
        encoder, mean, scale, _ = parts
        anchored = np.vstack([self.held_within(cells, share) for share in ANCHORS])
        inputs = encoder.inputs(anchored, calendar=np.tile(cells, (len(ANCHORS), 1)))
        stacked, shape = mean.predict(inputs), (len(ANCHORS), *rise.shape)
        levels = stacked.mean.reshape(shape) + ANCHORS[:, None, None] * rise
        spreads = scale.predict(inputs.X, stacked).reshape(shape)
        return levels.mean(axis=0), levels.var(axis=0, ddof=1), np.median(spreads, axis=0)

    def widened(self, mixture: Mixture, extra_variance: Floats) -> Mixture:
        added = extra_variance[:, None] / mixture.shape.diagonal(axis1=1, axis2=2)
        spread = self.scale_factor * np.sqrt(mixture.spread**2 + added)
        return Mixture(mixture.log_weights, mixture.loc, spread, mixture.shape, mixture.df)

    def corrected(self, mixture: Mixture, shift: Floats) -> Mixture:
        """Shifted, and stretched round its mean as far as the stream's coverage asks."""
        if (factor := self.scale_correction) is None or not len(mixture):
            return mixture.rescaled(shift, np.ones(1), None)
        return mixture.rescaled(shift + (1 - factor) * mixture._mean(), factor, None)

    def _past(self, cells: Floats) -> list[tuple[BoundaryTrend, np.ndarray]]:
        """The ends that any row lies past, each with a mask of those rows."""
        columns, last, side = self._ends
        past = cells.take(columns, axis=1) * side > last
        if not np.count_nonzero(past):
            return []
        return [(self.boundaries[e], past[:, e]) for e in np.flatnonzero(past.any(axis=0))]

    @cached_property
    def _ends(self) -> tuple[Ints, Floats, Floats]:
        """Their columns, their last values times their sides, and those sides as signs."""
        ends = [(end.column, end.last, np.sign(end.unit)) for end in self.boundaries]
        columns, last, side = np.reshape(ends, (-1, 3)).T
        return columns.astype(np.int64), last * side, side


def _kept_in_flats(
    transform: ResponseTransform, level: Floats, spread: Floats, trend: Floats, doubt: Floats
) -> tuple[Floats, Floats]:
    """The trend and its variance, as far as the response itself has earned them.

    Within a flat of the map, as where a count has died out, the latent line moves but the response
    does not. So only a trend that is beyond doubt counts there, and doubt alone leads no row out.
    """
    free = transform.off_flats(level, spread)
    sure = np.sign(trend) * np.sqrt(np.maximum(trend**2 - doubt, 0))
    trend = sure + free * (trend - sure)
    free = np.maximum(free, transform.off_flats(level + trend, spread))
    return trend, doubt * free / (free + (1 - free) * doubt / spread**2 + 1e-300)


def new_error_ratio(n_effective: float, n_rows: int) -> float:
    """The size of new errors over that of held-out ones.

    The folds' average errs less than each fold, but the same errors also chose ridges and weights.
    A few independent rows give wide mixtures by themselves, but a few large groups do not.
    """
    return BAGGING_GAIN + SELECTION_COST / max(n_effective, 30 * n_effective / n_rows, 6)


def _of_unknown_cells(
    cells: Floats, stacked: StackedPrediction, encoder: Encoder, mean: StackedMean
) -> Floats:
    """The variance of the mean over what a row's gaps and new levels could be."""
    if not np.count_nonzero(unknown := encoder.unknown(cells)):
        return np.zeros(stacked.mean.shape)
    variance = np.minimum(unknown @ encoder.effects, 1)
    unknown &= np.isin(np.arange(cells.shape[1]), encoder.unfamiliar)
    if len(rows := np.flatnonzero(unknown.any(axis=1))):
        for values in encoder.imputation_grid:
            moved = mean.predict(encoder.inputs(np.where(unknown[rows], values, cells[rows]))).mean
            variance[rows] += (moved - stacked.mean[rows]) ** 2 / len(encoder.imputation_grid)
    return variance

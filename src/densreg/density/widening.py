"""All that makes a prediction wider than the held-out errors were.

A row that is unlike the training rows gets more variance, and every row gets a factor on its
spread, which a stream corrects by its own coverage.

Random folds only measure interpolation, so each end of each input is measured apart. Its outer rows
are held out at several cuts, and forecast from the rest by a level and by lines through the last
rows. The forecasts' errors choose among these, and give the variance to add at each distance.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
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
from densreg.distributions.mixture import Mixture
from densreg.io.records import stored

MIN_TREND_ROWS = 20
SLOPE_LAG = 0.2
"""A slope is that of its window's middle, and this is about the window's length."""
MARGIN_ROWS = 3
"""Random folds have tested the learners about this many rows' way past the range."""
MAX_TREND_DISTANCE, MAX_DISTANCE_PAST = 30.0, 1e6
N_PROBES = 500
MAX_EFFECT_BINS, ROWS_FOR_EFFECT_BIN = 24, 10
MIN_TREND_LEVELS, MIN_WINDOW_ROWS = 3, 6
TREND_CUTS = np.array([0.5, 0.58, 0.66, 0.74, 0.82, 0.88, 0.94])
"""The shares of the rows that lie before each cut."""
TREND_HORIZON = 0.3
"""Distances are in units of the input's range."""
TREND_WINDOWS = 0.5 ** np.arange(5)
"""The shares of the rows before a cut through which a line is drawn."""
EFFECTIVE_FORECASTS = 20
"""The cuts overlap, and errors last, so all forecasts count for only this many tests."""
DISTANCE_BANDS = np.array([0, 0.05, 0.15, 0.4, 1])
"""The shares of the forecasts, nearest first, that bound each measure of their error."""
FEW_CUTS_INFLATION = 1.5
"""The cuts tell a variance about as well as five values: this is (t₅ / z)² at the 90% level."""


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
    """The learners see no value past this one, which is a little past the last."""
    farthest_trend: float
    slope: Annotated[Floats, "m"]
    slope_variance: Annotated[Floats, "m"]
    bend: Annotated[Floats, "m"]
    """The size of the u² term in the outer half. If it carries on, it is the line's error."""
    distances: Annotated[Floats, "bands"]
    variances: Annotated[Floats, "bands m"]
    """By how much the squared errors at those distances exceeded the ones within the range."""

    def __post_init__(self) -> None:
        if not (self.unit and len(self.distances) and np.all(self.distances > 0)):
            raise ValueError("an input's end has no range or no distances")

    @classmethod
    def both(cls, column: int, x: Floats, effect: Floats, weights: Floats) -> list[Self]:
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
            last, inner = place[order[[-1, -1 - MARGIN_ROWS]]]
            ends = np.array([last, 2 * last - inner])
            trend = _held_out_trend((place[order] - last) / unit, effect[order], weights[order])
            last, limit = (np.exp(ends) if logged else ends).tolist()
            edges.append(cls(column, logged, float(unit), last, limit, MAX_TREND_DISTANCE, *trend))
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
        return self.slope * followed, variance

    def _distance(self, x: Floats, start: float) -> Floats:
        with np.errstate(over="ignore"):
            way = np.log(np.maximum(x, 1e-300)) - np.log(start) if self.logged else x - start
            farthest = (
                1 if self.logged and self.unit < 0 else MAX_DISTANCE_PAST
            )  # 0 is not infinitely far
            return np.clip(way / self.unit, 0, farthest)[:, None]

    def probes(self, cells: Floats, size: int) -> Floats:
        """The outermost rows, moved to the edge and then LAG inside it, (2, size, p)."""
        outermost = np.argsort(-np.sign(self.unit) * cells[:, self.column], kind="stable")[:size]
        probes, back = np.array([cells[outermost]] * 2), np.array([[0], [SLOPE_LAG * self.unit]])
        probes[..., self.column] = self.last / np.exp(back) if self.logged else self.last - back
        return probes

    def with_slope_variance(self, means: Floats) -> Self:
        """Add how far the learners' slopes, from their `means` at the probes, are from this one."""
        differences = (means[0] - means[1]) / SLOPE_LAG - self.slope
        return replace(self, slope_variance=self.slope_variance + np.mean(differences**2, axis=0))


def fit_boundaries(
    cells: Floats, train: TrainingSet, encoder: Encoder, mean: StackedMean
) -> list[BoundaryTrend]:
    """Both ends of every number and date, from a training set's cells and its encoded form."""
    if (linear := mean.find(ElasticNet)) is None:
        return []
    ordered = np.setdiff1d(np.arange(cells.shape[1]), encoder.texts).tolist()
    effects = _partial_residuals(train, linear, [encoder.positions_of(k) for k in ordered])
    ends = [
        end
        for k, effect in zip(ordered, effects, strict=True)
        for end in BoundaryTrend.both(k, cells[:, k], effect, train.weights)
    ]
    if not ends:
        return []
    # One slope serves all rows, though an interaction gives each its own.
    size = int(np.clip(N_PROBES // len(ends), 2, 20))
    probes = np.array([end.probes(cells, size) for end in ends])
    same_days = np.repeat(probes[:, :1], 2, axis=1)
    inputs = encoder.inputs(*(each.reshape(-1, cells.shape[1]) for each in (probes, same_days)))
    means = mean.predict(inputs).mean.reshape(*probes.shape[:3], -1)
    return [end.with_slope_variance(at_probes) for end, at_probes in zip(ends, means, strict=True)]


class _RunningSums(NamedTuple):
    """Running weighted sums of 1, u, u², y and uy, which give any window's line at once."""

    w: Floats
    u: Floats
    uu: Floats
    y: Floats
    uy: Floats

    @classmethod
    def of(cls, u: Floats, Y: Floats, weights: Floats) -> Self:
        w, u = weights[:, None], u[:, None]
        terms = w, w * u, w * u * u, w * Y, w * u * Y
        return cls(*(np.vstack([0 * term[:1], np.cumsum(term, axis=0)]) for term in terms))

    def between(self, start: Ints, stop: Ints) -> Self:
        """The weights' sums and the others' means, over the rows from `start` up to `stop`."""
        w, *others = (total[stop] - total[start] for total in self)
        return type(self)(w, *(total / np.maximum(w, 1e-300) for total in others))

    def lines(self, u: Floats, stop: int) -> tuple[Floats, Floats]:
        """The slopes of a level and of each window's line, and their variances for unit noise."""
        sizes = np.maximum(TREND_WINDOWS * stop, MIN_WINDOW_ROWS).astype(int)
        # A window reaches back to another value of u.
        starts = np.clip(stop - sizes, 0, max(np.searchsorted(u, u[stop - 1]) - 1, 0))
        means = self.between(np.searchsorted(u, u[starts]), np.array([stop]))
        spread = means.uu - means.u**2
        spread = np.where(spread > 1e-12, spread, np.inf)
        slopes, variances = (means.uy - means.u * means.y) / spread, 1 / (means.w * spread + 1e-300)
        return np.vstack([0 * slopes[:1], slopes]), np.vstack([0, variances])


def _held_out_trend(u: Floats, Y: Floats, weights: Floats) -> tuple[Floats, ...]:
    """Find an edge's slope, its variance, the bend and the errors' growth. u rises from −1 to 0."""
    n, sums = len(u), _RunningSums.of(u, Y, weights)
    span, usual = _level_span(u, Y, weights, sums)
    stops = np.searchsorted(u, u[(TREND_CUTS * n).astype(int)], "right")
    stops = np.unique(np.minimum(stops, np.searchsorted(u, 0)))
    distances, errors, counts = [], [], []
    for stop in stops:
        ahead = slice(stop, np.searchsorted(u, max(u[stop - 1] + TREND_HORIZON, u[stop]), "right"))
        level = sums.between(np.array([max(stop - span, 0)]), np.array([stop]))
        forecasts = level.y + sums.lines(u, stop)[0][:, None] * (u[ahead, None] - level.u)
        distances.append(u[ahead] - u[stop - 1])
        errors.append(Y[ahead] - forecasts)
        counts.append(weights[ahead])
    distance, error, count = np.hstack(distances), np.hstack(errors), np.hstack(counts)

    # Each candidate's weight is its likelihood, (mean squared error)^(−EFFECTIVE_FORECASTS/2).
    losses = np.average(error**2, axis=1, weights=count) + 1e-300
    shares = (losses.min(axis=0) / losses) ** (EFFECTIVE_FORECASTS / 2)
    shares /= shares.sum(axis=0)
    slopes, variances = sums.lines(u, n)
    slope = np.sum(shares * slopes, axis=0)
    slope_variance = np.sum(shares * ((slopes - slope) ** 2 + variances * usual), axis=0)

    squares, order = np.sum(shares[:, None] * error, axis=0) ** 2, np.argsort(distance)
    bands = np.split(order, np.unique(np.ceil(DISTANCE_BANDS * len(order)).astype(int))[1:-1])
    knots = np.array([np.sqrt(np.mean(distance[band] ** 2)) for band in bands]).clip(1e-9)
    excess = [
        # Less one standard error, so that noise alone adds little.
        np.average(squares[band], axis=0, weights=count[band])
        - usual * (1 + (2 / len(band)) ** 0.5)
        for band in bands
    ]
    growth = FEW_CUTS_INFLATION * np.maximum.accumulate(np.maximum(excess, 0))
    return slope, slope_variance, _bend(u, Y, weights), knots, growth


def _bend(u: Floats, Y: Floats, weights: Floats) -> Floats:
    """The size of a parabola's u² term over the outer half of the range, less its noise."""
    outer = u >= min(-0.5, np.unique(u)[-MIN_TREND_LEVELS])
    root = np.sqrt(weights[outer] / weights[outer].mean())[:, None]
    design, Y = np.vander(u[outer], 3) * root, Y[outer] * root
    solver = np.linalg.pinv(design)
    noise = np.sum((Y - design @ (solver @ Y)) ** 2, axis=0) / max(len(Y) - 3, 1)
    return np.sqrt(np.maximum((solver[0] @ Y) ** 2 - 9 * noise * (solver[0] @ solver[0]), 0))


def _level_span(u: Floats, Y: Floats, weights: Floats, sums: _RunningSums) -> tuple[int, Floats]:
    """The number of last rows whose mean best predicts the next, and its squared error."""
    n, slope = len(u), sums.lines(u, len(u))[0][1]
    rows, spans = np.arange(n // 2, n), 4 ** np.arange(int(np.log(n // 2) / np.log(4)) + 1)
    level = sums.between(rows - spans[:, None], rows[None])
    errors = Y[rows] - level.y - slope * (u[rows, None] - level.u)
    losses = np.average(errors**2, axis=1, weights=weights[rows])
    best = np.argmin(np.log(losses + 1e-300).sum(axis=1))
    return int(spans[best]), losses[best]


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


@stored("Widening")
@dataclass(frozen=True)
class Widening:
    boundaries: list[BoundaryTrend]
    scale_factor: float
    """The size of new errors over that of held-out ones."""
    monitor: CoverageMonitor | None = None
    scale_correction: Annotated[Floats, "m"] | None = None

    def as_fitted(self) -> Self:
        """Without what a stream has added, and no surer than the held-out errors."""
        return type(self)(self.boundaries, max(self.scale_factor, 1))

    def held_within(self, cells: Floats) -> Floats:
        """The cells as the learners may see them: none far past its column's range."""
        within = cells.copy()
        for end, rows in self._past(cells):
            hold = np.minimum if end.unit > 0 else np.maximum
            within[rows, end.column] = hold(cells[rows, end.column], end.limit)
        return within

    def added(
        self,
        cells: Floats,
        within: Floats,
        stacked: StackedPrediction,
        parts: tuple[Encoder, StackedMean, ScaleModel],
    ) -> tuple[Floats, Floats]:
        """What to add to the mean and to the variance that were predicted `within`, (n, m) each."""
        encoder, mean, scale = parts
        shift, variance = np.zeros((2, *stacked.mean.shape))
        for end, rows in self._past(cells):
            by_trend, of_trend = end.beyond(cells[rows, end.column])
            shift[rows] += by_trend
            variance[rows] += of_trend
        variance += scale.beyond_data(stacked) + _of_unknown_cells(within, stacked, encoder, mean)
        held = np.flatnonzero((np.abs(within - cells) > 0).any(axis=1))
        if len(held) and (kernel := mean.find(KernelRidge)):
            # At the limit, the kernel cannot tell how far out the row really lies.
            really = kernel.predict(encoder.transform(cells[held])).spread
            assert really is not None
            variance[held] += np.maximum(
                really**2 - stacked.spread_signals[kernel.name][held] ** 2, 0
            )
        return shift, variance

    def widened(self, mixture: Mixture, extra_variance: Floats) -> Mixture:
        added = extra_variance[:, None] / np.linalg.diagonal(mixture.shape)
        spread = self.scale_factor * np.sqrt(mixture.spread**2 + added)
        return Mixture(mixture.log_weights, mixture.loc, spread, mixture.shape, mixture.df)

    def corrected(self, mixture: Mixture, shift: Floats) -> Mixture:
        """Shifted, and stretched round its mean as far as the stream's coverage asks."""
        if (factor := self.scale_correction) is None or not len(mixture):
            return mixture.rescaled(shift, np.ones(1), None)
        return mixture.rescaled(shift + (1 - factor) * mixture.mean(), factor, None)

    def _past(self, cells: Floats) -> list[tuple[BoundaryTrend, np.ndarray]]:
        """The ends that any row lies past, each with a mask of those rows."""
        columns, last, side = self._ends
        past = (cells[:, columns.astype(int)] - last) * side > 0
        return [(self.boundaries[e], past[:, e]) for e in np.flatnonzero(past.any(axis=0))]

    @cached_property
    def _ends(self) -> Floats:
        ends = [(end.column, end.last, np.sign(end.unit)) for end in self.boundaries]
        return np.reshape(ends, (-1, 3)).T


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
    unknown = encoder.unknown(cells)
    variance = np.minimum(unknown @ encoder.effects, 1)
    unknown &= np.isin(np.arange(cells.shape[1]), encoder.unfamiliar)
    if len(rows := np.flatnonzero(unknown.any(axis=1))):
        for values in encoder.imputation_grid:
            moved = mean.predict(encoder.inputs(np.where(unknown[rows], values, cells[rows]))).mean
            variance[rows] += (moved - stacked.mean[rows]) ** 2 / len(encoder.imputation_grid)
    return variance

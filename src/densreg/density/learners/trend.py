"""The trend at the end of one input, and how the errors of following it grow.

The outer rows are held out at several cuts, and forecast from the rest by a level and by lines
through the last rows. The forecasts' errors choose among these, and give the variance to add at
each distance.
"""

from typing import NamedTuple, Self

import numpy as np

from densreg._typing import Floats, Ints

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


def held_out_trend(u: Floats, Y: Floats, weights: Floats) -> tuple[Floats, ...]:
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

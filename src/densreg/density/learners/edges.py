"""Past the range of an input: the trend that carries on, and how the errors grow.

Random folds only measure interpolation, so each end of each input is measured apart: see `trend`.
"""

from dataclasses import dataclass, replace
from typing import Annotated, Self

import numpy as np

from densreg._typing import Floats
from densreg.density.learners.trend import MIN_TREND_LEVELS, held_out_trend
from densreg.density.responses.outliers import body_range, inlier_range
from densreg.io.records import stored

MIN_TREND_ROWS = 20
SLOPE_LAG = 0.2
"""A slope is that of its window's middle, and this is about the window's length."""
MARGIN_ROWS = 3
"""Random folds have tested the learners about this many rows' way past the range."""
MAX_TREND_DISTANCE, MAX_DISTANCE_PAST = 30.0, 1e6


@stored("Edge")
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
            trend = held_out_trend((place[order] - last) / unit, effect[order], weights[order])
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

    def doubted(self, means: Floats) -> Self:
        """Add how far the learners' slopes, from their `means` at the probes, are from this one."""
        differences = (means[0] - means[1]) / SLOPE_LAG - self.slope
        return replace(self, slope_variance=self.slope_variance + np.mean(differences**2, axis=0))


def extrapolated(
    edges: list[BoundaryTrend], cells: Floats, m: int
) -> tuple[Floats, Floats, Floats]:
    """The cells held within their limits, and what to add to each row's mean and variance."""
    shift, variance, within = np.zeros((len(cells), m)), np.zeros((len(cells), m)), cells.copy()
    ends = np.array([(edge.last, np.sign(edge.unit)) for edge in edges]).reshape(-1, 2)
    past = (cells[:, [edge.column for edge in edges]] - ends[:, 0]) * ends[:, 1] > 0
    for e in np.flatnonzero(past.any(axis=0)):
        edge, rows = edges[e], past[:, e]
        x = cells[rows, edge.column]
        within[rows, edge.column] = (np.minimum if edge.unit > 0 else np.maximum)(x, edge.limit)
        more_shift, more_variance = edge.beyond(x)
        shift[rows] += more_shift
        variance[rows] += more_variance
    return within, shift, variance


def _explained_by_line(x: Floats, Y: Floats) -> float:
    """The sum of squares that a line explains."""
    x = (x - x.mean()) / np.ptp(x)
    return float(np.sum((x @ Y) ** 2) / (x @ x))

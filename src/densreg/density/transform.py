"""Between the responses and the standardised latent lines on which the mixtures live."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.optimize import minimize
from scipy.special import expit, log_expit, ndtr, ndtri

from densreg._random import stream
from densreg._typing import Floats, Ints
from densreg.density.learners.base import TrainingSet
from densreg.density.learners.encoding import Encoder
from densreg.density.learners.linear import ElasticNet
from densreg.density.learners.trees import Forest
from densreg.density.variables import Variables
from densreg.distributions.base import Explicit
from densreg.distributions.censored import normal_within
from densreg.distributions.mapped import latent_cells, mapped
from densreg.distributions.maps import EXPONENTIAL, IDENTITY, Map, Warp, to_root
from densreg.distributions.mixture import Mixture
from densreg.estimators.scaling import Scaler
from densreg.estimators.target_types import COUNT, TargetType
from densreg.io.records import stored

UNREACHED_BOUND = 3.0
"""A bound that no row reaches lies this far past the last value on the latent line."""
HEAPED_ROWS, HEAPED_SHARE = 20, 0.02
"""A count that is this common gets a cell of its own size, as round numbers often are."""
SUBDIVISIONS, CURVE_KNOTS = 8, 160
MIN_KNOTS_FOR_CURVES = 5
MIN_GAP_ROWS = 20
MIN_GAP_SHARE, OPENED_GAP = 0.2, 8.0
"""A gap takes this share of the roots' range. Opened, it is this wide on the latent line."""


def candidate_warps(y: Floats, weights: Floats, kind: TargetType) -> Iterator[tuple[Warp, int]]:
    """The normal scores, and then the values themselves, their root and their logarithm.

    Normal scores suit any shape, but bend a strong, plain dependence on the inputs. With each map
    comes the number of its knots that the rows placed.
    """
    low, high = (end if np.isfinite(end) else None for end in kind.limits)
    frame = Warp(low, high, kind.name == COUNT, *np.array([[0.0, 1.0]] * 2))
    edges, scores = normal_scores(y, weights, frame)
    roots, density = to_root(edges, low, high), np.exp(-(scores**2) / 2)
    yield _through(roots, _opened(roots, scores, density), frame), len(roots)
    if len(edges) < MIN_KNOTS_FOR_CURVES:
        return

    ends = [(end, side) for end, side in ((low, 1), (high, -1)) if end is not None]
    distances = np.min([side * (y - end) for end, side in ends], axis=0)
    inside = distances[distances > 0]
    pad = np.quantile(inside, 0.05) / 2 if distances.min() == 0 else inside.min() / 1e3
    for curve, reach in (
        (lambda v: v, 1e3),
        (lambda v: to_root(v, low, high), 1),
        (lambda v: sum(side * np.log(side * (v - end) + pad) for end, side in ends), 3),
    ):
        farthest = np.ptp(frame.limits) / 2 if len(ends) == 2 else reach * inside.max()
        steps = np.append(0, np.geomspace(min(pad, farthest) / 10, farthest, CURVE_KNOTS))
        grid = np.unique([end + side * steps for end, side in ends])
        # The line that best turns the curve into the scores, where the rows are
        centre = np.average(curve(edges), weights=density)
        at = curve(edges) - centre
        slope = np.sum(density * at * scores) / np.sum(density * at**2)
        knots = np.asarray(np.average(scores, weights=density) + slope * (curve(grid) - centre))
        yield rising(to_root(grid, low, high), knots, frame), 0


def normal_scores(y: Floats, weights: Floats, frame: Warp) -> tuple[Floats, Floats]:
    """Some values, or the upper edges of some counts, and Φ⁻¹ of the share of rows below each."""
    (low, high), n = frame.limits, len(y)
    values, level = np.unique(y, return_inverse=True)
    masses = np.bincount(level, weights) / weights.sum() if n else np.empty(0)
    own_share = np.where(frame.whole | (values == low), 1, np.where(values == high, 0, 0.5))
    below = np.cumsum(masses) - (1 - own_share) * masses

    # One knot for each step of the inner values' own normal scores, however rare those values are
    inner = masses * ((low < values) & (values < high))
    n_inner = np.count_nonzero((low < y) & (y < high))
    ranks = (np.cumsum(inner) - inner / 2) / max(inner.sum(), 1e-300)
    step = np.round(ndtri((n_inner * ranks + 3) / (n_inner + 6)) * n_inner**0.25 / 2.5 + 0.5)
    kept = (np.diff(step, prepend=step[:1]) > 0) | (inner == 0)
    kept |= frame.whole & (masses >= max(HEAPED_ROWS / max(n, 1), HEAPED_SHARE))
    gaps = np.flatnonzero(_gaps(to_root(values, frame.low, frame.high)) & (n_inner >= MIN_GAP_ROWS))
    kept[gaps] = kept[gaps + 1] = True
    kept[:1] = kept[-1:] = True
    edges, below = values[kept] + frame.whole / 2, below[kept]
    if frame.whole and n and values[0] > 0:
        edges, below = np.append(values[0] - 0.5, edges), np.append(0, below)
    # Two bounds with no row between them still lie apart.
    return edges, ndtri((n * below + np.linspace(0.45, 0.55, len(below))) / (n + 1))


def _gaps(roots: Floats) -> np.ndarray:
    return np.diff(roots) > MIN_GAP_SHARE * (roots[-1:] - roots[:1])


def _opened(roots: Floats, scores: Floats, density: Floats) -> Floats:
    """Normal scores close a gap between two kinds of row, and predictions would leak across it."""
    gaps = _gaps(roots) & (np.abs(scores[1:]) < 2) & (np.diff(scores) < 0.2)
    gaps[:1] = gaps[-1:] = False  # the rows at a bound have all the room that they need
    if not gaps.any():
        return scores
    opened = scores + OPENED_GAP * np.cumsum(np.append(0, gaps))
    opened -= np.average(opened, weights=density)
    return opened / np.sqrt(np.average(opened**2, weights=density))


def _through(roots: Floats, scores: Floats, frame: Warp) -> Warp:
    """A smooth map through these knots, which goes on to the bounds or into a tail."""
    first, last = to_root(np.array(frame.limits), frame.low, frame.high)
    if not len(roots):
        roots, scores = np.array([first if np.isfinite(first) else last]), np.zeros(1)
    if -np.inf < first < roots[0]:
        roots, scores = np.append(first, roots), np.append(scores[0] - UNREACHED_BOUND, scores)
    if roots[-1] < last < np.inf:
        roots, scores = np.append(roots, last), np.append(scores, scores[-1] + UNREACHED_BOUND)
    if len(roots) > 1:
        knots = rising(roots, scores, frame)
        places = np.linspace(0, len(knots.roots) - 1, SUBDIVISIONS * (len(knots.roots) - 1) + 1)
        dense = np.interp(places, np.arange(len(knots.roots)), knots.roots)
        slopes = (
            _tail_slope(knots.roots[::-1], knots.knots[::-1]),
            _tail_slope(knots.roots, knots.knots),
        )
        roots, scores = dense, PchipInterpolator(knots.roots, knots.knots)(dense)
    else:
        slopes = 1.0, 1.0
    if first == -np.inf:
        roots, scores = np.append(roots[0] - slopes[0], roots), np.append(scores[0] - 1, scores)
    if last == np.inf:
        roots, scores = np.append(roots, roots[-1] + slopes[1]), np.append(scores, scores[-1] + 1)
    return rising(roots, scores, frame)


def _tail_slope(roots: Floats, scores: Floats) -> float:
    """The steepest chord to the last knot, as the last two alone may lie close by chance."""
    return float(np.max((roots[-1] - roots[:-1]) / (scores[-1] - scores[:-1])))


def rising(roots: Floats, knots: Floats, frame: Warp) -> Warp:
    """Leave out the knots that rounding has merged with an earlier one."""
    both = np.array([roots, knots])
    rises = np.all(both[:, 1:] > np.maximum.accumulate(both, axis=1)[:, :-1], axis=0)
    return replace(frame, roots=roots[np.append(True, rises)], knots=knots[np.append(True, rises)])


KNOT_SLACK = 0.25
"""A knot stays where it is if its share of the rows is right to this many standard errors."""
LAST_CELL_WIDTH = 50.0
"""The width of a likely last count's cell on the latent line."""
TAIL_INDEX = 3
"""Past the largest value, the share of the rows above y falls at least as y to minus this."""


def with_shares_of(y: Floats, weights: Floats, warp: Warp, draws: Floats) -> Warp:
    """Move the knots until latent `draws`, (n, k), have about the same shares of values as y."""
    edges, scores = normal_scores(y, weights, warp)
    old = np.interp(to_root(edges, warp.low, warp.high), warp.roots, warp.knots)
    below, weights = ndtr(scores), np.broadcast_to(weights[:, None], draws.shape)
    slack = np.full(len(below), KNOT_SLACK)
    slack[1:-1] += 3 * (below * (1 - below))[1:-1]  # or noise would roughen a smooth map's middle
    slack *= np.sqrt(below * (1 - below) / len(y))
    levels = np.clip([below - slack, below + slack], 0, 1)
    new = np.clip(old, *np.quantile(draws, levels, weights=weights, method="inverted_cdf"))
    knots = warp.knots + np.interp(warp.knots, old, new - old)
    return rising(warp.roots, 0.99 * knots + 0.01 * warp.knots, warp)  # no piece becomes flat


def with_tamed_tail(y: Floats, warp: Warp, grid: Floats, above: Floats) -> Warp:
    """Cap the upper tail, given the share of the predictions that lie `above` each latent value."""
    if warp.low is None or warp.high is not None or y.max() == warp.low:
        return warp
    top = y.max() + warp.whole / 2
    if warp.whole and np.sum(y == y.max()) >= max(HEAPED_ROWS, HEAPED_SHARE * len(y)):
        # So many rows stop at one count, as at 1 of a yes or no, that it is likely the last.
        last_cell = to_root(top - np.array([0.5, 0]), warp.low, None)
        roots = np.union1d(warp.roots, last_cell)
        knots = np.interp(roots, warp.roots, warp.knots) + np.interp(
            roots, last_cell, [0, LAST_CELL_WIDTH]
        )
        return rising(roots, knots, warp)
    start, log_above = warp.latent(np.array(y.max())), np.log(above + 1e-300)
    knots = np.union1d(warp.knots, np.append(grid[grid > start], start))
    fall = np.interp(start, grid, log_above) - np.interp(knots, grid, log_above)
    cap = np.sqrt(top - warp.low) * np.exp(fall / (2 * TAIL_INDEX))
    roots = to_root(warp.unrounded(knots), warp.low, None)
    return rising(np.where(knots > start, np.minimum(roots, cap), roots), knots, warp)


MAX_ROWS_FOR_WARP = 2000
ASTRAY_SHARE = 0.02
"""The share of the rows on which the quick regression may fail at no great cost, as at a step."""


def chosen_warp(train: TrainingSet, kind: TargetType) -> Warp:
    """The map under which a quick regression best predicts held-out rows of one response."""
    train = train.of_rows(np.flatnonzero(~np.isnan(train.Y[:, 0])))
    warps, n_fitted = zip(*candidate_warps(train.Y[:, 0], train.weights, kind), strict=True)
    if (
        len(warps) == 1
        or not (train := train.of_rows(np.arange(len(train.Y))[:MAX_ROWS_FOR_WARP])).folds.usable
    ):
        return warps[0]
    y = train.Y[:, 0]
    low, high = latent_cells(warps, np.tile(train.Y, len(warps)))
    middles = normal_within(low, high, 0.5)
    train = train._replace(Y=(middles - middles.mean(axis=0)) / middles.std(axis=0).clip(1e-9))
    train = train._replace(X=Encoder.fit(train)[1])
    means = np.dstack(
        [Forest.grow(train, 3, per_fold=3)[1].mean, ElasticNet.fit(train).held_out.mean]
    )
    scores = [_log_score(warp, y, means[:, k], train.weights) for k, warp in enumerate(warps)]
    return warps[int(np.argmax(scores - np.array(n_fitted) / len(y)))]


def _log_score(warp: Warp, y: Floats, means: Floats, weights: Floats) -> float:
    """The best mean log score of y, if its latent value is logistic round a line in the means."""
    (low, high), design = warp.cell(y), np.column_stack([np.ones(len(y)), means])

    def logistic(centre: Floats | float, precision: float) -> Floats:
        # Λ(b) − Λ(a) = Λ(b) Λ(−a) (1 − exp(a − b)), and the density is Λ(b) Λ(−b) over the scale
        rest = np.where(low == high, precision, -np.expm1((low - high) * precision))
        ends = log_expit((high - centre) * precision) + log_expit((centre - low) * precision)
        return ends + np.log(rest + 1e-300)

    astray = np.log(ASTRAY_SHARE) + logistic(0, 1)

    def loss(theta: Floats) -> float:
        usual = np.log1p(-ASTRAY_SHARE) + logistic(design @ theta[1:], np.exp(theta[0]))
        return -float(np.average(np.logaddexp(usual, astray), weights=weights))

    middle = normal_within(low, high, 0.5)
    line = np.linalg.lstsq(design, middle)[0]
    start = -np.log(np.median(np.abs(middle - design @ line)) + 1e-4)
    limits = [(-9, 12)] + [(None, None)] * len(line)
    found = minimize(loss, [start, *line], method="L-BFGS-B", bounds=limits)
    return float(np.average(warp.log_slope(y), weights=weights) - found.fun)


MAX_LATENT = 1e50
"""In standard deviations. A mixture ignores a row long before this, but must square it."""
N_MATCHING_DRAWS, MIN_MATCHING_DRAWS, MIN_MATCHING_ROWS = 200_000, 30, 30
TAIL_GRID = np.geomspace(1, 1000, 32)
"""Where the predictions' upper tail is looked at, in standard deviations."""
UNKNOWN_SCALE = 1e6
"""The spread of a real response that has no value yet."""


@stored("ResponseTransform")
@dataclass(frozen=True)
class ResponseTransform:
    """It takes responses as they are stored, where a positive one is already logged."""

    warps: list[Warp | None]
    """The map of each response that has a bound."""
    scaler: Scaler

    def __post_init__(self) -> None:
        if len(self.warps) != len(self.scaler.centre):
            raise ValueError("the responses and their maps differ in number")

    @classmethod
    def fit(
        cls, train: TrainingSet, variables: Variables, kept: Self | None
    ) -> tuple[Self, TrainingSet]:
        """Learn the maps and the scaling, unless they are `kept`, and guess the latent Y."""
        warps = (
            kept.warps
            if kept
            else [
                chosen_warp(train._replace(Y=train.Y[:, [t]]), kind) if kind.has_atoms else None
                for t, kind in enumerate(variables.types)
            ]
        )
        # First guesses know nothing of the inputs. An empty cell gets another row's value.
        rng = stream(train.seed, "guesses")
        Y = normal_within(*latent_cells(_maps(warps), train.Y), rng.random(train.Y.shape))
        for t, gaps in enumerate(np.isnan(train.Y).T):
            if not gaps.all():
                Y[gaps, t] = rng.choice(Y[~gaps, t], gaps.sum())
            elif not (warps[t] or t in variables.logged):
                Y[gaps, t] *= UNKNOWN_SCALE

        scaler = Scaler.from_rows(Y)
        # A constant has no spread to be measured by, but it has a size.
        sized = (np.ptp(Y, axis=0) == 0) & (scaler.centre != 0)
        sized[variables.logged] = False
        transform = kept or cls(
            warps, replace(scaler, scale=np.where(sized, abs(scaler.centre), scaler.scale))
        )
        latent = transform.scaler.transform(Y).clip(-MAX_LATENT, MAX_LATENT)
        return transform, train._replace(Y=latent)

    @classmethod
    def identity(cls, n_responses: int) -> Self:
        return cls([None] * n_responses, Scaler(np.zeros(n_responses), np.ones(n_responses)))

    def matched(self, train: TrainingSet, predictions: Iterable[tuple[Ints, Mixture]]) -> Self:
        """Correct the maps by how these rows, as stored, were predicted without themselves."""
        (n, m), warps = train.Y.shape, list(self.warps)
        counted = train.weights[:, None] * ~np.isnan(train.Y)
        warped = [
            t for t in range(m) if warps[t] and np.count_nonzero(counted[:, t]) >= MIN_MATCHING_ROWS
        ]
        if not warped:
            return self
        draws, above = (
            np.empty((max(N_MATCHING_DRAWS // n, MIN_MATCHING_DRAWS), n, len(warped))),
            0.0,
        )
        for rows, mixture in predictions:
            part = mixture.marginal(warped)
            draws[:, rows] = part.rvs(len(draws), train.seed + int(rows[0]))
            log_odds = np.array([part.log_odds(np.full((1, len(warped)), x)) for x in TAIL_GRID])
            above += np.sum(expit(-log_odds) * counted[rows][:, warped], axis=1)
        for t, standard, tail in zip(warped, draws.T, np.transpose(above), strict=True):
            warp, there = warps[t], counted[:, t] > 0
            assert warp
            y, centre, scale = train.Y[there, t], self.scaler.centre[t], self.scaler.scale[t]
            warp = with_shares_of(y, counted[there, t], warp, centre + scale * standard[there])
            warps[t] = with_tamed_tail(y, warp, centre + scale * TAIL_GRID, tail)
        return replace(self, warps=warps)

    def guesses(self, Y: Floats) -> Floats:
        """Plain latent values for a few rows: the middle of each interval."""
        low, high = self.censoring_intervals(Y)
        return normal_within(low, high, 0.5)

    def censoring_intervals(self, Y: Floats) -> Floats:
        """The ends of the interval in which each latent value lies, (2, n, m)."""
        ends = np.array(latent_cells(_maps(self.warps), Y))
        return np.where(
            np.isinf(ends), ends, self.scaler.transform(ends).clip(-MAX_LATENT, MAX_LATENT)
        )

    def restored(self, mixture: Mixture, variables: Variables) -> Explicit:
        """The distribution in the user's units."""
        maps, names = _maps(self.warps), variables.columns.responses
        for t in variables.logged:
            maps[t] = EXPONENTIAL
        return mapped(mixture.rescaled(self.scaler.centre, self.scaler.scale, names), maps)


def _maps(warps: list[Warp | None]) -> list[Map]:
    return [warp or IDENTITY for warp in warps]

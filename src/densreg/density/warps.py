"""The maps from a latent line that respect a response's support: candidates, and their correction.

Only a declared bound is hard. A learnt limit is a *wall*: a stretch of the line that belongs to the
last value, and is longer the more rows vouch for it. A value past it stays possible.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.special import logit, ndtri

from densreg._arrays import to_root
from densreg._typing import Floats
from densreg.density.support import MIN_GAP_SHARE, Support
from densreg.distributions.maps import LINEAR, LOG_SCALE, ROOT_SCALE, Warp

MAX_WALL = 1000.0
"""In standard deviations. A natural limit gets all of it."""
OPENED_GAP = 8.0
"""In standard deviations of the values on its sides."""
EDGE_SLACK, SMOOTH_SLACK = 0.25, 1.3
"""A knot stays if its share is right to this many standard errors."""
TAIL_INDEX = 4
"""Past the last value, the share of the rows falls at least as their distance to minus this."""
TAIL_STEPS = np.geomspace(0.05, 3000, 14)
"""Where the predictions' tails are looked at, in standard deviations past the last value."""
MAX_SUMMED_CELLS = 64

Curve = tuple[Floats, Floats]
"""The knots and the heights of a map."""
ENDS = (0, -1), (-1, 1)
"""The index of each end, and the direction that leads out of it."""


def links(support: Support) -> Iterator[tuple[str, Warp]]:
    """Maps that make the response roughly standard normal, each with its name.

    Normal scores suit any shape, but bend a strong, plain dependence on the inputs. So the values
    themselves are tried too and, beside a limit, their root and their logarithm.
    """
    heights, shares, _ = support.landmarks
    (low, high), scores, atoms = support.limits, ndtri(shares), support.values[support.is_atom]
    # The atoms' flats are taken out, and put back once the rest is a smooth curve.
    edges = (support.below + np.outer([0, 1], support.masses))[:, support.is_atom]
    widths = np.diff(ndtri(support.off_the_ends(edges)), axis=0)[0].clip(1e-3)
    widths *= 0.7 if support.lattice else 1  # there the cell itself keeps the rest
    heights, first = np.unique(heights, return_index=True)
    pull = np.maximum.reduceat(np.exp(-(scores**2) / 2), first)
    scores = scores[first] - (heights[:, None] > atoms) @ widths
    scores = np.maximum.accumulate(scores) + 1e-6 * np.arange(len(scores))
    grid, flats = _grid(support, heights), dict(zip(atoms, widths, strict=True))
    # Normal scores close a gap between two kinds of row, and predictions would leak across it.
    is_gap = (np.diff(heights) > MIN_GAP_SHARE * np.ptp(heights)) & (np.diff(scores) < 0.2)
    opened = scores + OPENED_GAP * np.cumsum(np.r_[0, is_gap & (pull[1:] > 0.1)])
    if opened[-1] > scores[-1]:
        opened -= np.average(opened, weights=pull)
        opened /= np.sqrt(np.average(opened**2, weights=pull))
    yield "scores", _finished(support, (_through(support, heights, opened, grid), grid), flats)

    inside = (low <= heights) & (heights <= high)
    for name, curve in _curves(support).items() if inside.sum() > 3 else ():
        # The line that best turns the curve into the scores, where the rows are
        at, weights = curve(heights[inside]), pull[inside] / pull[inside].sum()
        centre, own = weights @ at, grid[[0, -1]] if name == "identity" else grid
        slope = (weights * (at - centre)) @ scores[inside] / (weights @ (at - centre) ** 2)
        knots = weights @ scores[inside] + slope * (curve(own) - centre)
        yield name, _finished(support, (knots, own), flats)


def straight(support: Support) -> Warp:
    """The identity, as a map that can round and be corrected."""
    ends = support.values[[0, -1]] + np.array([-1, 1]) * _span(support)
    return Warp(ends, ends, lattice=support.lattice)


def _span(support: Support) -> float:
    return float(np.ptp(support.values) or abs(support.values[0]) or 1)


def _curves(support: Support) -> dict[str, Callable[[Floats], Floats]]:
    curves: dict[str, Callable[[Floats], Floats]] = {"identity": lambda y: y}
    low, high = (end if np.isfinite(end) else None for end in support.limits)
    if ends := [(end, side) for end, side in ((low, 1), (high, -1)) if end is not None]:
        gaps = np.min([side * (support.values - end) for end, side in ends], axis=0)
        rows = np.repeat(gaps, support.counts.clip(1).astype(int))
        # The logarithm of a value on its limit must be finite.
        pad = np.quantile(rows[rows > 0], 0.05) / 2 if gaps.min() <= 0 < gaps.max() else 1e-300
        curves["root"] = lambda y: to_root(y, low, high)
        curves["log"] = lambda y: np.sum([s * np.log(s * (y - end) + pad) for end, s in ends], 0)
    return curves


def _grid(support: Support, heights: Floats) -> Floats:
    """Heights close enough for a broken line to stand for a curve, out to the limits."""
    (low, high), span = support.limits, _span(support)
    parts = [heights, support.values[[0, -1]], np.linspace(heights[0], heights[-1], 100)]
    for end, side in ENDS:
        if np.isinf(limit := support.limits[end]):
            parts.append(support.values[end] + side * span * np.geomspace(0.01, 1e4, 100))
            continue
        gaps = np.abs(support.values - limit)
        nearest = max(gaps[gaps > 0].min(initial=min(span, high - low) / 2), 1e-9 * abs(limit))
        parts.append(limit - side * np.geomspace(1e-3 * nearest, nearest, 30))
        parts.append(limit - side * np.geomspace(nearest, gaps.max() or span, 300))
    grid = np.unique(np.concatenate(parts))
    grid = grid[((low < grid) & (grid < high)) | np.isin(grid, support.values)]
    # Heights that differ only by rounding would be taken for an atom.
    is_twin = np.diff(grid) < 1e-12 * np.abs(grid[1:])
    return grid[~(np.r_[is_twin, False] | np.r_[False, is_twin]) | np.isin(grid, support.values)]


def _through(support: Support, heights: Floats, scores: Floats, grid: Floats) -> Floats:
    """The knots of a smooth curve through these points, which goes on into both tails."""
    knots, slopes = np.full(len(grid), scores[0]), np.full(2, 1 / _span(support))
    if len(heights) > 1:
        # A skewed response is smoother in its logarithm.
        unit = np.quantile(np.abs(heights[heights != 0]), 0.25)
        curve = PchipInterpolator(np.arcsinh(heights / unit), scores)
        knots = curve(np.arcsinh(grid.clip(heights[0], heights[-1]) / unit))
        # The flattest chord to each end, as the last two points alone may lie close by chance
        slopes[0] = np.min((scores[1:] - scores[0]) / (heights[1:] - heights[0]))
        slopes[1] = np.min((scores[-1] - scores[:-1]) / (heights[-1] - heights[:-1]))
    for end, side in ENDS:
        limit, past = support.limits[end], side * (grid - heights[end]) > 0
        distance, gap = slopes[end] * np.abs(grid[past] - heights[end]), abs(limit - heights[end])
        if np.isfinite(limit) and limit not in grid:  # it is neared, but never reached
            distance = max(slopes[end] * gap, 0.5) * np.log(gap / np.abs(grid[past] - limit))
        knots[past] += side * distance
    return knots


def _finished(support: Support, curve: Curve, flats: dict[float, float]) -> Warp:
    """Give a smooth curve its atoms, its walls and its bounds."""
    is_bent, curve = len(curve[0]) > 2, _rising(curve)
    for value, width in flats.items():
        curve = _with_flat(curve, value, width)
    for end, side in ENDS:
        last, limit, bound = support.values[end], support.limits[end], support.bounds[end]
        wall = min((max(support.counts[end] - 2, 0) / 3) ** 3, MAX_WALL)
        wall = MAX_WALL if last == limit else wall
        if wall and last != bound and (support.lattice or support.is_atom[end]):
            curve = _with_flat(curve, last, side * wall)
        # A natural limit that no row reaches is neared for ever, unless a straight line passes it.
        # A bound needs no wall, as a later value may lie on it.
        if np.isfinite(limit) and last != limit and (is_bent or limit == bound):
            curve = _extended(curve, end, side * (0.01 if limit == bound else MAX_WALL), limit)
        if curve[1][end] == limit != bound:
            curve = _extended(curve, end, side, limit + side * _span(support) / 10)
    low, high = (float(end) if np.isfinite(end) else None for end in support.bounds)
    scale = ROOT_SCALE if is_bent and (low, high) != (None, None) else LINEAR
    return Warp(*_trimmed(curve), low, high, scale, support.lattice)


def probes(support: Support, warp: Warp, unit: float) -> Floats:
    """The latent values at which `matched` needs the predictions, whose spread is about `unit`."""
    at = _latent_landmarks(support, warp)
    at = at[np.isfinite(at)] if np.isfinite(at).any() else np.zeros(1)
    # The tails start on this side of any wall.
    inner = np.r_[np.median(at), at[np.abs(at - np.median(at)) < 10 * unit]]
    steps = unit * TAIL_STEPS
    return np.unique(np.r_[at, inner.min() - steps, inner.max() + steps])


def _latent_landmarks(support: Support, warp: Warp) -> Floats:
    heights, unrounded = support.landmarks.heights, replace(warp, lattice=None, summed=[])
    starts_atom = np.append(np.diff(heights) == 0, False)
    return np.where(starts_atom, unrounded.latent_below(heights), unrounded.latent(heights))


def matched(support: Support, warp: Warp, at: Floats, log_odds: Floats) -> Warp:
    """Correct a map by the held-out predictions' pooled log odds `at` its probes.

    The mixtures' tails are heavy on purpose. Left alone, they would make a rare value too common,
    and a large one far too large. So the knots move until the predictions together have about the
    rows' own shares, and then the tails are bent in.
    """
    old, n = _latent_landmarks(support, warp), support.n_rows
    log_odds = np.maximum.accumulate(log_odds) + 1e-9 * np.arange(len(at))
    _, shares, is_edge, old = (each[np.isfinite(old)] for each in (*support.landmarks, old))
    if len(old) and warp.scale != LOG_SCALE:  # a logarithm was asked for as it is
        nearer = np.minimum(shares, 1 - shares)
        # The last rows of an open tail weigh most in the mean, and it would use any slack there.
        is_open = np.isinf(support.limits)[(shares > 0.5).astype(int)]
        slack = np.where(is_edge, EDGE_SLACK, SMOOTH_SLACK) * support.standard_errors(shares)
        slack *= np.where(is_open | is_edge, -np.expm1(-n * nearer / 10), 1)
        slack *= np.where(is_open & (is_edge == 0), 0.2 + 1.1 * np.sqrt(nearer), 1)
        levels = logit(shares + np.outer([-1, 1], np.minimum(slack, 0.8 * nearer)))
        least, most = np.interp(levels, log_odds, at)
        # The chance past an end is only ever lowered.
        least[n * shares < 1], most[n * (1 - shares) < 1] = -np.inf, np.inf
        warp = _moved(warp, old, np.sort(np.clip(old, least, most)), is_edge)
    for end, side in ENDS:
        if np.isinf(support.limits[end]):
            log_tail = -np.logaddexp(0, side * log_odds)
            warp = _tamed(support, warp, side, (side * at)[::side], log_tail[::side])
    return warp


def _moved(warp: Warp, old: Floats, new: Floats, is_edge: np.ndarray) -> Warp:
    """With these latent values moved, and those between along a curve, so that no density jumps."""
    in_cell = is_edge[1:] & is_edge[:-1]
    bends = ~in_cell & (np.convolve(new != old, np.ones(4))[2:-2] > 0)
    knots, heights = _with_knots(warp, np.append(old, np.linspace(old[:-1], old[1:], 9)[:, bends]))
    old, first = np.unique(old, return_index=True)
    # Two more points at each end make the curve's slope 1 there.
    old, new = (np.r_[x[0] - 2, x[0] - 1, x, x[-1] + 1, x[-1] + 2] for x in (old, new[first]))
    inside = knots.clip(old[0], old[-1])
    # The factor keeps any piece from becoming a jump.
    return _reshaped(warp, (knots + 0.99 * (PchipInterpolator(old, new)(inside) - inside), heights))


def _tamed(support: Support, warp: Warp, side: int, out: Floats, log_tail: Floats) -> Warp:
    """Cap a tail, given the predictions' share past each distance `out` along the line."""
    last = replace(warp, lattice=None, summed=[]).latent(support.values[::side][-1:])[0]
    level = np.log(0.5 / support.n_rows)
    start = max(side * last, np.interp(-level, -log_tail, out))
    knots, heights = _with_knots(warp, side * np.append(out[out > start], start))
    past = side * knots > start
    centre = support.values[np.searchsorted(support.below[1:], 0.5, "right")]
    reach = abs(warp.unrounded(np.array(side * start)) - centre) or _span(support)
    fall = max(level, np.interp(start, out, log_tail)) - np.interp(
        side * knots[past], out, log_tail
    )
    # The last term keeps the map rising where the predictions' tail can no longer be told.
    cap = reach * (np.exp(fall / TAIL_INDEX) + (side * knots[past] - start) / np.ptp(out))
    heights[past] = centre + side * np.minimum(side * (heights[past] - centre), cap)
    return _reshaped(warp, (knots, heights))


def with_cells(support: Support, warp: Warp, point_width: float) -> Warp:
    """Note which of a lattice's cells are wider than a point, and so matter to the answers."""
    if not (lattice := warp.lattice):
        return warp
    values, step = support.values, lattice.step
    is_wide = warp.latent(values) - warp.latent_below(values) >= point_width
    # An atom or a wall is summed anyway, and says nothing of the cells round it.
    wide = values[is_wide & (is_wide.all() | ~np.isin(values, warp.flats[:, 2]))]
    run = np.empty(0)
    if len(wide):
        first = max(values[0], wide[0] - step * MAX_SUMMED_CELLS / 4)
        run = first + step * np.arange(
            min(np.rint((wide[-1] - first) / step) + 2, MAX_SUMMED_CELLS)
        )
    summed = lattice.nearest(run[run <= warp.limits[1]]).tolist()
    return replace(warp, point_width=min(warp.point_width, point_width), summed=summed)


def _with_flat(curve: Curve, value: float, width: float) -> Curve:
    """Give a value this much more of the line, by moving the part above it up, or below it down."""
    knots, heights = curve
    if value not in heights:
        place, x = np.searchsorted(heights, value), np.interp(value, heights, knots)
        knots, heights = np.insert(knots, place, x), np.insert(heights, place, value)
    first, last = np.flatnonzero(heights == value)[[0, -1]]
    moved = np.r_[knots[: first + 1] + min(width, 0), knots[last:] + max(width, 0)]
    return _rising((moved, np.r_[heights[: first + 1], heights[last:]]))


def _extended(curve: Curve, end: int, step: float, height: float) -> Curve:
    """With one more knot, a step past the first or the last."""
    (knots, heights), place = curve, len(curve[0]) * -end
    return np.insert(knots, place, knots[end] + step), np.insert(heights, place, height)


def _with_knots(warp: Warp, more: Floats) -> Curve:
    """The same map, with a knot at each of these places too."""
    knots = np.union1d(warp.knots, more)
    heights = warp.unrounded(knots)
    heights[np.isin(knots, warp.knots)] = warp.heights
    is_twin = np.abs(knots[:, None] - warp.knots).min(axis=1) < 1e-9 * (1 + np.abs(knots))
    kept = ~is_twin | np.isin(knots, warp.knots)
    return knots[kept], heights[kept]


def _rising(curve: Curve) -> Curve:
    """Leave out the knots that rounding has merged with an earlier one, but keep the last."""
    knots, heights = curve
    kept = np.flatnonzero(np.append(True, knots[1:] > np.maximum.accumulate(knots)[:-1]))
    return knots[kept], heights[np.append(kept[:-1], -1)]


def _trimmed(curve: Curve) -> Curve:
    """Without the knots inside a flat, or past the start of a bound's."""
    knots, heights = curve
    rises = np.diff(heights) > 0
    kept = np.r_[rises, False] | np.r_[False, rises]
    return knots[kept], heights[kept]


def _reshaped(warp: Warp, curve: Curve) -> Warp:
    knots, heights = _trimmed(_rising((curve[0], np.maximum.accumulate(curve[1]))))
    return replace(warp, knots=knots, heights=heights)

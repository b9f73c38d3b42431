"""The Student t's formulas, and the distribution functions and quantiles of its mixtures.

Infinite degrees of freedom give the normal. Mixtures are evaluated on the scale of log F/(1 − F),
which keeps both tails precise and is nearly linear in y, so that Halley's method needs about one
step from the neighbouring solution. The t's log tail is a cubic spline in |t|, with a relative
error under 1e-7 down to a tail of 1e-16. Its cells are cut at the leading bits of 1 + |t|, so that
a tail takes neither a logarithm nor an exponential.
"""

import math
from functools import lru_cache

import numpy as np
from scipy.special import betaln, gammaln, ndtr, stdtr

from densreg._compiled import compiled
from densreg._typing import Floats, Ints

NORMAL_DF = 1e15
"""Stands in for infinity, so that one formula serves both families to rounding."""
MAX_LOG_ODDS = -math.log(1e-16)
CELL_BITS, N_OCTAVES = 6, 23
"""Each doubling of 1 + |t| has 2⁶ cells. Past the last of them, the tail is a power law."""
LAST_SPLINE_T = 2.0**N_OCTAVES - 1
MIN_T_TAIL = 1e-300
GOLDEN_STEP = (math.sqrt(5) - 1) / 2
MAX_HALLEY_STEPS = 2200  # enough to cross the whole range of doubles by doubling, then halving
MAX_NEIGHBOUR_GAP = 3.0
"""In log odds. From a root that is further off, the moments give the better guess."""
LOG_ODDS_PER_DEVIATION = 1.8
"""As of a logistic distribution."""
SKETCH_SIZE = 2048
"""The components from which the first guesses at a far larger mixture's quantiles come."""


def student_logpdf(distance: Floats, log_det: Floats, df: Floats, m: int) -> Floats:
    """The log density, from the squared Mahalanobis distance and the scale's log determinant."""
    # log Γ((df + m)/2) − log Γ(df/2), in a form that does not cancel when df is large
    log_ratio = gammaln(m / 2) - betaln(df / 2, m / 2)
    return log_ratio - (m * np.log(np.pi * df) + log_det + (df + m) * np.log1p(distance / df)) / 2


def student_cdf(t: Floats, df: Floats) -> Floats:
    return ndtr(t) if np.all(df == NORMAL_DF) else stdtr(df, t)


def log_sum_exp(terms: Floats) -> Floats:
    """Over the last axis. SciPy's takes ten times as long on the few rows of an online update."""
    top = np.maximum(terms.max(axis=-1), -np.finfo(float).max)
    with np.errstate(divide="ignore"):
        return top + np.log(np.exp(terms - top[..., None]).sum(axis=-1))


def mixture_log_odds(weights: Floats, loc: Floats, scale: Floats, df: Floats, y: Floats) -> Floats:
    """log F(y)/(1 − F(y)) for weights (n, K), loc and scale (n, K, m), df (K,), y (..., n, m)."""
    packed, values = _packed(weights, loc, scale, df), np.array(y, float, order="C", ndmin=3)
    log_odds = np.reshape([_evaluate_all(*packed, each) for each in values], y.shape)
    return np.clip(log_odds, -MAX_LOG_ODDS, MAX_LOG_ODDS)


def mixture_quantiles(
    weights: Floats, loc: Floats, scale: Floats, df: Floats, log_odds: Floats
) -> Floats:
    """The y, (n, k, m), at which each marginal has the given log odds, (n, k, m)."""
    targets = np.array(log_odds.swapaxes(1, 2), dtype=float, order="C")
    order = np.argsort(targets, axis=-1)
    components, splines, which = _packed(weights, loc, scale, df)
    roots = np.full(targets.shape, np.nan)
    # Many targets lie close enough together to be each other's first guesses.
    if len(df) >= 4 * SKETCH_SIZE and targets.shape[-1] <= 4:
        _invert_all(*_sketch(components, splines, which), targets, order, roots)
    _invert_all(components, splines, which, targets, order, roots)
    return roots.swapaxes(1, 2)


def _sketch(components: Floats, splines: Floats, which: Ints) -> tuple[Floats, Floats, Ints]:
    """A smaller mixture like `_packed`'s: a systematic sample by the rows' mean weights."""
    weights = components[:, 0, :, 0].sum(axis=0)
    edges = np.cumsum(weights)
    # Uneven steps, so that they cannot keep meeting the same component of each Gibbs draw.
    places = (
        np.arange(SKETCH_SIZE) + np.arange(1, SKETCH_SIZE + 1) * GOLDEN_STEP % 1
    ) / SKETCH_SIZE
    chosen = np.searchsorted(edges, places * edges[-1]).clip(max=len(edges) - 1)
    sample = np.ascontiguousarray(components[:, :, chosen])
    shares = sample[..., 0] / np.maximum(weights[chosen], MIN_T_TAIL) + MIN_T_TAIL
    sample[..., 0] = shares / shares.sum(axis=-1, keepdims=True)
    return sample, splines, which[chosen]


def student_below(t: Floats, df: Floats, component: Ints) -> Floats:
    """P(T < t) for T with df[component], which is broadcast against t."""
    splines, which = _splines(df)
    return _cdf(splines, np.broadcast_to(which[component], t.shape).ravel(), t.ravel()).reshape(
        t.shape
    )


def student_between(
    low: Floats, high: Floats, df: Floats, component: Ints
) -> tuple[Floats, Floats]:
    """P(T < low) and P(low < T < high), for low ≤ −|high|."""
    below, upto = (student_below(end, df, component) for end in (low, high))
    return below, np.maximum(upto - below, 0)


@compiled(error_model="numpy", fastmath={"contract"})
def _cdf(splines: Floats, which: Ints, t: Floats) -> Floats:
    below = np.empty(len(t))
    for i in range(len(t)):
        tail = _tail(splines, which[i], abs(t[i]))[0]
        below[i] = tail if t[i] < 0 else 1 - tail
    return below


def _packed(weights: Floats, loc: Floats, scale: Floats, df: Floats) -> tuple[Floats, Floats, Ints]:
    """Weight, location and 1/scale side by side, (n, m, K, 3); the splines; each component's."""
    n, size, m = loc.shape
    components = np.empty((n, m, size, 3))
    components[..., 0] = weights[:, None]
    components[..., 1] = loc.swapaxes(1, 2)
    components[..., 2] = 1 / scale.swapaxes(1, 2)
    return components, *_splines(df)


def _splines(df: Floats) -> tuple[Floats, Ints]:
    """The spline of each distinct value, and each value's place among them."""
    distinct, which = np.unique(df, return_inverse=True)
    return _stacked_splines(*distinct.tolist()), which


@lru_cache(maxsize=8)
def _stacked_splines(*df: float) -> Floats:
    return np.stack([_tail_spline(value) for value in df])


@lru_cache(maxsize=1024)
def _tail_spline(df: float) -> Floats:
    """For each cell: its first t, P(T < −t) there, and the cubic by which its logarithm goes on."""
    octave, step = np.divmod(np.arange((N_OCTAVES << CELL_BITS) + 1), 1 << CELL_BITS)
    t = np.ldexp(1 + step / (1 << CELL_BITS), octave) - 1
    tail = stdtr(df, -t)
    value = np.log(np.maximum(tail, MIN_T_TAIL))
    log_density = student_logpdf(t**2, np.zeros(()), np.asarray(df), 1)
    slope = np.where(tail > MIN_T_TAIL, -np.exp(log_density - value), 0)
    width, left, right = np.diff(t), slope[:-1], slope[1:]
    rise = np.diff(value) / width
    bends = (3 * rise - 2 * left - right) / width, (left + right - 2 * rise) / width**2
    return np.column_stack([t, np.exp(value), slope, *(np.append(bend, 0) for bend in bends)])


@compiled(inline="always", error_model="numpy", fastmath={"contract"})
def _tail(splines: Floats, which: int, t: float) -> tuple[float, float, float]:
    """P(T < −t) for t ≥ 0, and the first two derivatives of its logarithm."""
    if not t < LAST_SPLINE_T:
        power = splines[which, -1, 2] * LAST_SPLINE_T
        tail = splines[which, -1, 1] * (t / LAST_SPLINE_T) ** power if t < np.inf else 0.0
        return tail, power / t, 0.0
    cell = (np.float64(1 + t).view(np.int64) >> (52 - CELL_BITS)) - (1023 << CELL_BITS)
    i, j = np.uint64(which), np.uint64(cell)  # which spares the checks for a negative index
    s, b, c, d = t - splines[i, j, 0], splines[i, j, 2], splines[i, j, 3], splines[i, j, 4]
    # exp(−8x) = 1/exp(x)⁸, and within a cell x is small enough for five terms of its series.
    x = s * (b + s * (c + s * d)) * -0.125
    root = 1 + x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120)))))
    return splines[i, j, 1] / root**8, b + s * (2 * c + 3 * s * d), 2 * c + 6 * s * d


@compiled(error_model="numpy", fastmath={"contract"})
def _evaluate(
    components: Floats, splines: Floats, which: Ints, y: float
) -> tuple[float, float, float]:
    """The log odds of one mixture at y, their slope, and their curvature over that slope."""
    below = above = MIN_T_TAIL
    density = rise = 0.0
    for j in range(len(components)):
        weight, rate = components[j, 0], components[j, 2]
        t = (y - components[j, 1]) * rate
        tail, first, second = _tail(splines, which[j], abs(t))
        tail *= weight
        density -= tail * first * rate
        rise += tail * (first * first + second) * rate * (rate if t < 0 else -rate)
        below += tail if t < 0 else weight - tail
        above += weight - tail if t < 0 else tail
    slope = density / (below * above)
    return math.log(below / above), slope, rise / density - slope * (above - below)


@compiled(error_model="numpy")
def _evaluate_all(components: Floats, splines: Floats, which: Ints, y: Floats) -> Floats:
    log_odds = np.empty_like(y)
    for i in range(y.shape[0]):
        for t in range(y.shape[1]):
            log_odds[i, t] = _evaluate(components[i, t], splines, which, y[i, t])[0]
    return log_odds


@compiled(error_model="numpy")
def _invert_all(
    components: Floats, splines: Floats, which: Ints, targets: Floats, order: Ints, roots: Floats
) -> None:
    for i in range(targets.shape[0]):
        for t in range(targets.shape[1]):
            _invert(components[i, t], splines, which, targets[i, t], order[i, t], roots[i, t])


@compiled(error_model="numpy")
def _invert(
    components: Floats, splines: Floats, which: Ints, targets: Floats, order: Ints, roots: Floats
) -> None:
    """Halley's method within a bracket, for one mixture's targets in rising order.

    `roots` comes with a first guess at each, or with NaN to start from a near root or the moments.
    """
    centre = sharpest = deviation = 0.0
    for j in range(len(components)):
        centre += components[j, 0] * components[j, 1]
        sharpest = max(sharpest, components[j, 2])
    for j in range(len(components)):  # about the mean absolute deviation
        deviation += components[j, 0] * max(abs(components[j, 1] - centre), 1 / components[j, 2])
    # After a step this small, the error that is left is about its cube.
    tolerance = 2e-3 / sharpest
    y = value = slope = bend = np.nan
    for index in order:
        if math.isfinite(roots[index]) or not abs(targets[index] - value) < MAX_NEIGHBOUR_GAP:
            guess = centre + targets[index] * deviation / LOG_ODDS_PER_DEVIATION
            y = roots[index] if math.isfinite(roots[index]) else guess
            value, slope, bend = _evaluate(components, splines, which, y)
        low, high, reach, last_step = -np.inf, np.inf, 2 * deviation, np.inf
        for _ in range(MAX_HALLEY_STEPS):
            step = (targets[index] - value) / slope if value != targets[index] else 0.0
            if abs(step * bend) < 1:  # otherwise Newton's step is the safer
                step /= 1 + step * bend / 2
            if abs(step) <= tolerance:
                break
            if value < targets[index]:
                low = y
            else:
                high = y
            if high - low == np.inf:
                if not abs(step) <= reach or slope <= 0:
                    step = reach if value < targets[index] else -reach
                    reach *= 2
            elif not (low < y + step < high and abs(step) < last_step / 2):
                step = (low + high) / 2 - y
            if y + step == y:
                break
            y, last_step = y + step, abs(step)
            value, slope, bend = _evaluate(components, splines, which, y)
        roots[index] = y + step

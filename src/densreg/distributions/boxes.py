"""The probability of a box under mixtures of multivariate t, and the box of a given probability.

Each component's marginals bound its probability from both sides, and the bounds meet when only
one response is limited. The gap between them is integrated by Genz's separation of variables on
fixed Sobol points, which the components share by the width of their gaps.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtr, ndtri

from densreg._typing import Floats, Ints
from densreg.distributions.points import LARGE_DF, DistanceQuantiles, share_out, sobol_points
from densreg.distributions.student import student_cdf

N_BOX_POINTS = 2048
MAX_SECANT_STEPS = 8


def box_probability(
    weights: Floats, low: Floats, high: Floats, shape: Floats, df: Floats
) -> Floats:
    """The probability that each row's mixture gives to its box, (n,).

    `weights` is (n, K), and the limits are in each component's marginal t units, (n, K, m).
    """
    high = np.maximum(low, high)
    sign, near, far = mirrored(low, high)
    start = student_cdf(near, df[:, None])
    inside = np.maximum(student_cdf(far, df[:, None]) - start, 0)
    most = inside.min(axis=2)
    least = np.clip(1 - (1 - inside).sum(axis=2), 0, most)
    limited = np.any((low > -np.inf) | (high < np.inf), axis=1)
    open_rows = (limited.sum(axis=1) > 1) & ((weights * (most - least)).sum(axis=1) > 1e-300)

    probability = (weights * most).sum(axis=1)
    if open_rows.any():
        separation = _Separation(shape, df)
        for i in np.flatnonzero(open_rows):
            gap = weights[i] * (most[i] - least[i])
            shares = gap ** (2 / 3)
            component, place = share_out(shares, N_BOX_POINTS)
            mass = np.cbrt(gap)[component]
            sides = np.stack([near[i], far[i], sign[i], start[i], inside[i]])
            rest, stretch = separation.rest(sides, limited[i], component, place)
            mass *= stretch
            floor, ceiling = least[i, component], most[i, component]
            filled = mass @ ((ceiling * rest - floor) / (ceiling - floor)) / mass.sum()
            probability[i] = weights[i] @ least[i] + gap.sum() * np.clip(filled, 0, 1)
    return np.minimum(probability, 1)


def mirrored(low: Floats, high: Floats) -> tuple[Floats, Floats, Floats]:
    """A sign that turns each interval to the left, where small tails are precise; its new ends."""
    return np.where(low > -high, -1.0, 1.0), np.minimum(low, -high), np.minimum(high, -low)


class _Separation:
    """Takes the responses one at a time, each within its limits and given those before it."""

    def __init__(self, shape: Floats, df: Floats) -> None:
        scale = np.sqrt(np.linalg.diagonal(shape))
        self._correlation = shape / (scale[:, :, None] * scale[:, None])
        self._df = np.minimum(df, LARGE_DF)
        self._squared_t, self._chi_squared = (
            DistanceQuantiles(df, 1),
            DistanceQuantiles(np.inf, self._df + 1),
        )

    def rest(
        self, sides: Floats, limited: np.ndarray, component: Ints, place: Floats
    ) -> tuple[Floats, Floats]:
        """The chance of the other limits at each place within the tightest, and its weight."""
        changes = np.diff(component, prepend=-1) > 0
        used, which = component[changes], np.cumsum(changes) - 1
        responses = np.flatnonzero(limited)
        order = responses[np.argsort(sides[-1, used][:, responses], axis=1, kind="stable")]
        near, far, sign, start, inside = sides[:, used[:, None], order].swapaxes(1, 2)
        correlation = self._correlation[used[:, None, None], order[:, :, None], order[:, None]]
        correlation *= sign.T[:, :, None] * sign.T[:, None]
        root = np.linalg.cholesky(correlation + 1e-12 * np.eye(len(responses))).transpose(1, 2, 0)
        uniform = sobol_points(N_BOX_POINTS, len(responses) - 1)
        # Points crowd towards the first response's limits and towards small χ², which resolves
        # the tails and smooths the integrand.
        stretch = place * (1 - place) * uniform[0]
        place, chi_depth = place**2 * (3 - 2 * place), -np.log1p(-(uniform[0] ** 2))

        # The first response comes from its own t, so that even a far box is always reached.
        # Given that, the divisor is s = √(χ²(df + 1)/(df + t²)), and s times the rest is normal.
        first = self._squared_t.quantile(component, start[0, which] + place * inside[0, which])
        first = np.clip(first, near[0, which], far[0, which]).clip(-1e150, 1e150)
        chi_squared = self._chi_squared.at(component, chi_depth)
        divisor = np.sqrt(chi_squared / (self._df[component] + first**2))

        normal, chance = np.empty((len(responses), N_BOX_POINTS)), np.ones(N_BOX_POINTS)
        normal[0] = first * divisor
        for t in range(1, len(responses)):
            row = root[t, : t + 1].take(which, axis=1)
            centre = np.einsum("sp,sp->p", row[:t], normal[:t])
            ends = ((end[t, which] * divisor - centre) / row[t] for end in (near, far))
            turn, left, right = mirrored(*ends)
            before = ndtr(left)
            within = ndtr(right) - before
            chance *= within
            if t < len(uniform):
                level = before + np.where(turn > 0, uniform[t], 1 - uniform[t]) * within
                normal[t] = turn * ndtri(np.clip(level, 1e-300, 1 - 1e-16))
        return chance, stretch


def joint_miss(held: Callable[[Ints, Floats], Floats], level: float, n: int, m: int) -> Floats:
    """How often each response should miss its central interval, for all to hold at `level`, (n,).

    `held(rows, miss)` is the probability of those rows' boxes. The secant method runs on the scale
    of log(−log p), where it is a line of slope 1 both for independent and for equal responses.
    """
    target = _log_log(level)
    x, rows = np.full(n, target - np.log(m)), np.arange(n)
    last_x, last_error = x.copy(), None
    for _ in range(MAX_SECANT_STEPS):
        error = _log_log(held(rows, -np.expm1(-np.exp(x[rows])))) - target
        slope = 1 if last_error is None else (error - last_error) / (x - last_x)[rows]
        last_x[rows] = x[rows]
        x[rows] = np.minimum(x[rows] - error / np.clip(slope, 0.2, 5), target)
        # After a step this small, what is left is less than the error of the probability.
        unsettled = np.abs(x - last_x)[rows] > 0.01
        rows, last_error = rows[unsettled], error[unsettled]
        if not len(rows):
            break
    return np.maximum(-np.expm1(-np.exp(x)), (1 - level) / m)


def _log_log(probability: Floats | float) -> Floats:
    return np.log(-np.log(np.clip(probability, 1e-300, 1 - 1e-16)))

"""The mean and variance of exp(x) between two limits, for mixtures of univariate t, compiled."""

import math

import numpy as np

from densreg._compiled import compiled
from densreg._typing import Floats
from densreg.distributions.student import student_logpdf

PANEL_NODES, PANEL_WEIGHTS = np.polynomial.legendre.leggauss(6)
MIN_PEAK_DENSITY = 1e-11
MAX_T = 1e8


def exp_moments(
    weights: Floats, loc: Floats, scale: Floats, df: Floats, low: Floats, high: Floats
) -> tuple[Floats, Floats]:
    """The mean and variance of exp(x − high) − 1 given low < x < high, (n, m) each.

    That form neither overflows when x is large nor cancels when its range is narrow. `weights` is
    (n, K), `loc` and `scale` are (n, K, m), and `df` is (K,).
    """
    peaks = weights * np.exp(student_logpdf(np.zeros(()), np.zeros(()), df, 1))
    arrays = peaks, loc - high[:, None], scale, df, low - high
    mass, first, second = _integrate_all(*(np.array(a, dtype=float, order="C") for a in arrays))
    mass[mass == 0] = 1  # the limits are equal to rounding
    return first / mass, np.maximum(second / mass - (first / mass) ** 2, 0)


@compiled(error_model="numpy")
def _integrate_all(peaks: Floats, loc: Floats, scale: Floats, df: Floats, low: Floats) -> Floats:
    n, size, m = loc.shape
    sums = np.zeros((3, n, m))
    for i in range(n):
        for j in range(size):
            if peaks[i, j] > MIN_PEAK_DENSITY:
                # Past this t, the component's weighted density is negligible.
                fall = 2 * math.log(peaks[i, j] / MIN_PEAK_DENSITY) / (df[j] + 1)
                reach = min(math.sqrt(df[j] * math.expm1(fall)), MAX_T)
                for t in range(m):
                    parts = _integrate(loc[i, j, t], scale[i, j, t], df[j], low[i, t], reach)
                    for power in range(3):
                        sums[power, i, t] += peaks[i, j] * parts[power]
    return sums


@compiled(error_model="numpy", fastmath={"contract"})
def _integrate(
    loc: float, scale: float, df: float, low: float, reach: float
) -> tuple[float, float, float]:
    """∫ (eˣ − 1)ᵏ (1 + t²/df)^(−(df + 1)/2) dt over low < loc + scale·t = x < 0; k = 0, 1, 2."""
    mass = first = second = 0.0
    bottom, top = max((low - loc) / scale, -reach), min(-loc / scale, reach)
    steep = 2 / scale
    while top > bottom:
        # Gauss–Legendre panels from the top down, narrow near the peak and where eˣ is large.
        width = min(1.5 + (0.5 * top if top > 0 else -top), steep, top - bottom)
        for k in range(len(PANEL_NODES)):
            t = top - width * (1 + PANEL_NODES[k]) / 2
            weight = PANEL_WEIGHTS[k] * width / 2 * math.exp(-(df + 1) / 2 * math.log1p(t * t / df))
            value = math.expm1(min(loc + scale * t, 0.0))
            mass += weight
            first += weight * value
            second += weight * value * value
        top -= width
        steep *= 1.5
    return mass, first, second

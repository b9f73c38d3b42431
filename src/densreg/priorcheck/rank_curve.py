"""A statistic's log density as a curve in its rank u, fitted to noisy values in bins.

On that scale skew and bounds need no treatment, and the usual laws are short sums of a few terms:
the uniform is a constant, the normal and the lognormal are quadratic in z = Φ⁻¹(u), and the
exponential, logistic and Pareto are linear in log u and log(1 − u). Steps, kinks and dips at any
bin follow the rest. A term enters only on strong evidence, so that a flat density stays flat, and
noise does not rank values that are equally likely.
"""

import numpy as np
from scipy.special import ndtri

from densreg._compiled import compiled
from densreg._typing import Floats

# The gains in χ² that a term must bring. A local term is the best of hundreds.
_FIRST_GAIN = 18.0
_GLOBAL_GAIN = 9.0
_LOCAL_GAIN = 14.0
_MAX_CURVE_TERMS = 30


class RankCurve:
    def __init__(self, ranks: Floats, values: Floats, variances: Floats) -> None:
        """`ranks` are the bins' middles, which rise from 0 to 1."""
        z = self._z = ndtri(ranks)
        ahead, bins, smooth = z - z[:, None], np.arange(len(z)), _smooth_terms(ranks, z)
        kinks = np.maximum(ahead, 0), np.minimum(ahead, 0)
        dips = np.log(np.abs(bins - bins[:, None]) + 0.2).clip(max=np.log(8))
        terms = np.vstack([*smooth, *kinks, ahead > 0, dips, np.eye(len(z))])
        costs = np.where(np.arange(len(terms)) < len(smooth), _GLOBAL_GAIN, _LOCAL_GAIN)
        roots = variances**-0.5
        chosen, coefficients = _stepwise(terms * roots, values * roots, costs)
        local = chosen >= len(smooth)
        self._smooth = list(zip(chosen[~local], coefficients[~local], strict=True))
        # Summed term by term, so that bins with equal terms get exactly equal values.
        self._local = (terms[chosen[local]] * coefficients[local, None]).sum(axis=0)

    def __call__(self, ranks: Floats) -> Floats:
        z = ndtri(ranks)
        terms, curve = _smooth_terms(ranks, z), np.interp(z, self._z, self._local)
        for term, coefficient in self._smooth:
            curve += coefficient * terms[term]
        return curve


def _smooth_terms(ranks: Floats, z: Floats) -> list[Floats]:
    below, above = np.log(ranks), np.log1p(-ranks)
    return [np.ones(len(z)), z, z**2, below, above, below + above]


@compiled()
def _stepwise(terms: Floats, target: Floats, costs: Floats) -> tuple[np.ndarray, Floats]:
    """Least squares that adds the best term, then drops any that it has made needless."""
    chosen = [0]
    for _ in range(_MAX_CURVE_TERMS):
        basis = np.ascontiguousarray(np.linalg.qr(terms[np.array(chosen)].T)[0])
        residual = target - basis @ (basis.T @ target)
        # gain = (tᵀr)² / ‖t − QQᵀt‖²
        sizes = (terms**2).sum(axis=1)
        new = sizes - ((terms @ basis) ** 2).sum(axis=1)
        gains = (terms @ residual) ** 2 / np.where(new > 1e-9 * sizes, new, np.inf)
        # Several smooth terms together often do what one local term does first.
        best = int(np.argmax(np.where(gains > costs, gains / costs**2, 0)))
        if gains[best] <= (_FIRST_GAIN if len(chosen) == 1 else costs[best]):
            break
        chosen.append(best)
        while len(chosen) > 2:
            coefficients, variances = _solve(terms[np.array(chosen)], target)
            worth = (coefficients**2 / variances - costs[np.array(chosen)])[1:]
            if worth.min() >= 0:
                break
            chosen.pop(1 + int(np.argmin(worth)))
    return np.array(chosen), _solve(terms[np.array(chosen)], target)[0]


@compiled()
def _solve(terms: Floats, target: Floats) -> tuple[Floats, Floats]:
    """The coefficients and their variances."""
    basis, triangle = np.linalg.qr(terms.T)
    inverse = np.ascontiguousarray(np.linalg.inv(triangle))
    return inverse @ (np.ascontiguousarray(basis.T) @ target), (inverse**2).sum(axis=1)

"""Values that a statistic takes again and again, and how far their frequencies can be trusted."""

import numpy as np

from densreg._typing import Floats, Ints

_SIGNIFICANT_BITS = 42  # of a value that count, so that 0.1 + 0.2 ties with 0.3
MIN_DRAWS_FOR_ATOM = 4  # draws, among continuous values, whose rounding can tie a few by chance
_SINGLES_A_PAIR = 10
_FREQUENCY_WEIGHTS = np.array([0, 0.01, 0.03, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.97, 0.99])
_MIN_FREQUENCY_GAIN = 4.5  # in held-out log likelihood


def rounded(values: Floats) -> Floats:
    mantissas, exponents = np.frexp(values)
    return np.ldexp(np.rint(mantissas * 2.0**_SIGNIFICANT_BITS), exponents - _SIGNIFICANT_BITS)


def nearest(values: Floats, points: Floats) -> Ints:
    """Each point's nearest among the sorted `values`."""
    return np.searchsorted((values[1:] + values[:-1]) / 2, points)


def is_discrete(counts: Ints) -> bool:
    """Whether even the values that were seen once are atoms, as others were seen twice."""
    return bool(np.sum(counts == 1) <= _SINGLES_A_PAIR * (np.sum(counts == 2) + 1))


def has_atoms(values: Floats) -> bool:
    return bool(np.unique(rounded(values), return_counts=True)[1].max() >= MIN_DRAWS_FOR_ATOM)


def lattice_step(values: Floats) -> float | None:
    """The distance between possible values, if the sorted `values` are evenly spaced ones."""
    gaps = np.diff(values)
    if not len(gaps) or gaps.min() < 1e-9 * gaps.max():
        return None
    steps = gaps / gaps.min()
    return gaps.min() if (np.abs(steps - np.rint(steps)) < 1e-3).all() else None


def frequency_weight(smooth: Floats, counts: Ints) -> float:
    """The w in (1 − w) smooth + w frequency that best predicts each draw from the others."""
    others = (counts - 1) / (counts.sum() - 1)
    scores = np.log(smooth + _FREQUENCY_WEIGHTS[:, None] * (others - smooth) + 1e-300) @ counts
    return (
        _FREQUENCY_WEIGHTS[scores.argmax()]
        if scores.max() > scores[0] + _MIN_FREQUENCY_GAIN
        else 0.0
    )


def blended(log_smooth: Floats, frequencies: Floats, weight: float) -> Floats:
    """The logarithm of that blend."""
    with np.errstate(divide="ignore"):
        return np.logaddexp(np.log1p(-weight) + log_smooth, np.log(weight * frequencies))

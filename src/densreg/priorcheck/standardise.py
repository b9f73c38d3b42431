"""A scale on which a regression can follow statistics across a wide box of hyperparameters.

    z = (u − xᵀb)/exp(xᵀc)

u is the statistic's normal score if it is discrete or has one sign, and otherwise
arcsinh((S − centre)/width). x holds the linear terms of λ in the unit box and, given enough
simulations, the quadratic ones. The paper's model has one noise covariance, so it cannot itself
follow a spread that changes by orders of magnitude. Samples are taken back to S before any density
is estimated.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from math import comb

import numpy as np
import pandas as pd
from scipy.special import ndtri
from sklearn.preprocessing import PolynomialFeatures

from densreg._random import stream
from densreg._typing import Floats
from densreg.priorcheck.margins import has_atoms, is_discrete, lattice_step, nearest, rounded
from densreg.priorcheck.routes import Route
from densreg.priorcheck.space import Space

# A statistic's normal scores among all simulations, and the way back to values that it can take.
#
# A regression may move scores anywhere. Mapped back, they still keep to the statistic's bounds and
# fall on its atoms.


_TAIL_DRAWS = 10  # whose slope goes on past the last one
_TAIL_REACH = 3.0  # in scores


class NormalScores:
    def __init__(self, values: Floats) -> None:
        n = len(values)
        # Ties take their scores in random order, so that an atom fills its stretch of the line.
        order = np.lexsort([stream(0, "ties").random(n), values])
        scores, values = ndtri((np.arange(n) + 0.5) / n), values[order]
        self.scores = scores[order.argsort()]
        """Of the values, in their order."""

        self._distinct, counts = np.unique(rounded(values), return_counts=True)
        self._step = lattice_step(self._distinct) if len(counts) < n else None
        self.discrete = self._step is not None or is_discrete(counts)

        ends, inner = [0, -1], [_TAIL_DRAWS, -1 - _TAIL_DRAWS]
        past = _TAIL_REACH * (values[ends] - values[inner]) / np.abs(scores[ends] - scores[inner])
        self._scores = np.r_[scores[0] - _TAIL_REACH, scores, scores[-1] + _TAIL_REACH]
        self._values = np.r_[values[0] + past[0], values, values[-1] + past[1]]

    def restore(self, scores: Floats) -> Floats:
        values = np.interp(scores, self._scores, self._values)
        if not self.discrete:
            return values
        seen = self._distinct[nearest(self._distinct, values)]
        return seen + self._step * np.rint((values - seen) / self._step) if self._step else seen


_ROWS_A_TERM = 200  # that a quadratic needs
_MAX_POLYNOMIAL_ROWS = 50_000  # to fit; simulations come in random order
_POLYNOMIAL_ROUNDS = 2
_POLYNOMIAL_ERROR_FLOOR = (
    0.2  # of the expected error, so that the logarithm of an exact fit is finite
)


class Arcsinh:
    """Nearly linear across the bulk of the draws under the base prior, and logarithmic past it."""

    def __init__(self, values: Floats, base: Floats) -> None:
        low, self._centre, high = np.quantile(base, [0.05, 0.5, 0.95])
        self._width = (high - low) / 2 or base.std()
        self.scores = np.arcsinh((values - self._centre) / self._width)
        # A little past what was simulated, as sinh would blow up a stray value.
        self._limits = self.scores.min() - 1, self.scores.max() + 1

    def restore(self, scores: Floats) -> Floats:
        return self._centre + self._width * np.sinh(scores.clip(*self._limits))


class Standardiser:
    def __init__(self, space: Space, hyper: pd.DataFrame, statistics: Floats, base: Floats) -> None:
        self._space = space
        self._scales = [_scale(*columns) for columns in zip(statistics.T, base.T, strict=True)]
        self._degree = 2 if len(hyper) >= _ROWS_A_TERM * comb(len(space.names) + 2, 2) else 1
        X, U = self.design(hyper), np.column_stack([scale.scores for scale in self._scales])
        fits = [_fit_column(X[:_MAX_POLYNOMIAL_ROWS], u) for u in U[:_MAX_POLYNOMIAL_ROWS].T]
        self._trend, self._log_spread = np.stack(fits, axis=-1)
        self.standardised = (U - X @ self._trend) / np.exp(X @ self._log_spread)

    def design(self, hyper: pd.DataFrame) -> Floats:
        return PolynomialFeatures(self._degree).fit_transform(self._space.to_unit(hyper) - 0.5)

    def restore(self, x: Floats, sample: Floats) -> Floats:
        """A sample of z at one row of the design, in the statistics' own units."""
        U = x @ self._trend + np.exp(x @ self._log_spread) * sample
        return np.column_stack([each.restore(u) for each, u in zip(self._scales, U.T, strict=True)])


@dataclass(frozen=True)
class StandardisedRoute:
    """A route that was fitted to standardised statistics, in the statistics' own units."""

    standardiser: Standardiser
    route: Route

    def samples(self, candidates: pd.DataFrame) -> Iterator[Floats]:
        fit = self.standardiser
        return map(fit.restore, fit.design(candidates), self.route.samples(candidates))


def _scale(values: Floats, base: Floats) -> NormalScores | Arcsinh:
    bounded = (values >= 0).all() or (values <= 0).all()
    return NormalScores(values) if bounded or has_atoms(values) else Arcsinh(values, base)


def _fit_column(X: Floats, u: Floats) -> Floats:
    """b by weighted least squares and c from the logarithms of its errors, in turn."""
    spread = np.ones(len(u))
    for _ in range(_POLYNOMIAL_ROUNDS):
        trend = np.linalg.lstsq(X / spread[:, None], u / spread)[0]
        errors = np.abs(u - X @ trend)
        floor = _POLYNOMIAL_ERROR_FLOOR * np.median(errors / spread) * spread + 1e-12
        log_spread = np.linalg.lstsq(X, np.log(errors + floor))[0]
        spread = np.exp(X @ log_spread)
    return np.array([trend, log_spread])

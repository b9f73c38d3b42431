"""A scale on which a regression can follow statistics across a wide box of hyperparameters.

    u = arcsinh((S − centre)/width),   z = (u − xᵀb)/exp(xᵀc)

x holds the linear terms of λ in the unit box and, given enough simulations, the quadratic ones.
The paper's model has one noise covariance, so it cannot itself follow a spread that changes by
orders of magnitude. Samples are taken back to S before any density is estimated.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from math import comb
from typing import Self

import numpy as np
import pandas as pd
from sklearn.preprocessing import PolynomialFeatures

from densreg._typing import Floats
from densreg.estimators.scaling import Scaler
from densreg.priorcheck.routes import Route
from densreg.priorcheck.space import Space

_ROWS_A_TERM = 200  # that a quadratic needs
_MOST_ROWS = 50_000  # to fit; simulations come in random order
_ROUNDS = 2
_FLOOR = 0.2  # of the expected error, so that the logarithm of an exact fit is finite


@dataclass(frozen=True)
class Standardiser:
    space: Space
    degree: int
    scaler: Scaler
    trend: Floats
    log_spread: Floats
    limits: Floats
    """The limits of u: a little past what was simulated, as sinh would blow up a stray value."""

    @classmethod
    def fit(cls, space: Space, hyper: pd.DataFrame, statistics: Floats, base: Floats) -> Self:
        """`base` holds draws under the base prior, across whose bulk u is nearly linear."""
        low, centre, high = np.quantile(base, [0.05, 0.5, 0.95], axis=0)
        scaler = Scaler(centre, np.where(high > low, (high - low) / 2, base.std(axis=0)))
        degree = 2 if len(hyper) >= _ROWS_A_TERM * comb(len(space.names) + 2, 2) else 1
        X, U = _design(space, degree, hyper[:_MOST_ROWS]), np.arcsinh(scaler.transform(statistics))
        trend, log_spread = np.stack([_fit_column(X, u) for u in U[:_MOST_ROWS].T], axis=-1)
        limits = np.array([U.min(axis=0) - 1, U.max(axis=0) + 1])
        return cls(space, degree, scaler, trend, log_spread, limits)

    def transform(self, hyper: pd.DataFrame, statistics: Floats) -> Floats:
        X = _design(self.space, self.degree, hyper)
        U = np.arcsinh(self.scaler.transform(statistics))
        return (U - X @ self.trend) / np.exp(X @ self.log_spread)


@dataclass(frozen=True)
class StandardisedRoute:
    """A route that was fitted to standardised statistics, in the statistics' own units."""

    standardiser: Standardiser
    route: Route

    def samples(self, candidates: pd.DataFrame) -> Iterator[Floats]:
        fit = self.standardiser
        X = _design(fit.space, fit.degree, candidates)
        for x, sample in zip(X, self.route.samples(candidates), strict=True):
            U = x @ fit.trend + np.exp(x @ fit.log_spread) * sample
            yield fit.scaler.restore(np.sinh(U.clip(*fit.limits)))


def _design(space: Space, degree: int, hyper: pd.DataFrame) -> Floats:
    return PolynomialFeatures(degree).fit_transform(space.to_unit(hyper) - 0.5)


def _fit_column(X: Floats, u: Floats) -> Floats:
    """b by weighted least squares and c from the logarithms of its errors, in turn."""
    spread = np.ones(len(u))
    for _ in range(_ROUNDS):
        trend = np.linalg.lstsq(X / spread[:, None], u / spread)[0]
        errors = np.abs(u - X @ trend)
        floor = _FLOOR * np.median(errors / spread) * spread + 1e-12
        log_spread = np.linalg.lstsq(X, np.log(errors + floor))[0]
        spread = np.exp(X @ log_spread)
    return np.array([trend, log_spread])

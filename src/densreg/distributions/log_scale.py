"""Responses that are modelled on the log scale."""

from collections.abc import Sequence

import numpy as np

from densreg._typing import Floats
from densreg.distributions.base import Explicit, Rows
from densreg.distributions.exp_moments import exp_moments
from densreg.distributions.mixture import Mixture
from densreg.distributions.points import Shells

CENTRAL = 0.999
MAX_LOG = 700.0
"""Values stay positive and finite."""
MAX_LOG_MOMENT = 350.0
"""Moments stop growing here, at about 1e152, so that a variance is finite."""


class LogScale(Explicit):
    """The distribution of y, where `inner` describes log y at the positions `logged`, else y.

    A Student t on the log scale has no mean, so a logged response's moments are those of its
    central 99.9%. In a covariance, its values outside that range count as its mean.
    """

    def __init__(self, inner: Mixture, logged: Sequence[int]) -> None:
        self.inner = inner
        self.logged = list(logged)
        self.names = inner.names

    def __len__(self) -> int:
        return len(self.inner)

    @property
    def _row_size(self) -> int:
        return self.inner._row_size

    def _take(self, rows: Rows) -> "LogScale":
        return LogScale(self.inner._take(rows), self.logged)

    def _select(self, responses: list[int]) -> Explicit:
        return self._around(self.inner._select(responses), responses)

    def _check_given(self, given: list[int], values: Floats) -> None:
        super()._check_given(given, values)
        impossible = (values <= 0) & np.isin(given, self.logged)
        if impossible.any():
            row, t = np.argwhere(impossible)[0]
            raise ValueError(
                f"{self.names[given[t]]!r} is modelled on the log scale, so its given values must "
                f"be positive, but row {row} has {values[row, t]:g}."
            )

    def _condition(self, given: list[int], values: Floats) -> Explicit:
        x = np.log(values, out=values.copy(), where=np.isin(given, self.logged))
        rest = [t for t in range(len(self.names)) if t not in given]
        return self._around(self.inner._condition(given, x), rest)

    def _around(self, inner: Mixture, responses: list[int]) -> Explicit:
        """Wrap a mixture over some of the responses, if any of them is logged."""
        logged = [place for place, t in enumerate(responses) if t in self.logged]
        return LogScale(inner, logged) if logged else inner

    def _log(self, y: Floats) -> Floats:
        """Convert from the user's units to the mixture's, with −inf for y ≤ 0."""
        x = np.array(y, dtype=float)
        with np.errstate(divide="ignore"):
            x[..., self.logged] = np.log(np.maximum(x[..., self.logged], 0))
        return x

    def _exp(self, x: Floats) -> Floats:
        y = x.copy()
        y[..., self.logged] = np.exp(np.clip(x[..., self.logged], -MAX_LOG, MAX_LOG))
        return y

    def _logpdf(self, y: Floats) -> Floats:
        x = self._log(y)
        return self.inner._logpdf(x) - np.where(np.isinf(x), 0, x)[:, self.logged].sum(axis=1)

    def _marginal_cdf(self, y: Floats) -> Floats:
        return self.inner._marginal_cdf(self._log(y))

    def _log_odds(self, y: Floats) -> Floats:
        return self.inner._log_odds(self._log(y))

    def _from_log_odds(self, log_odds: Floats) -> Floats:
        return self._exp(self.inner._from_log_odds(log_odds))

    def _probability(self, lower: Floats, upper: Floats) -> Floats:
        return self.inner._probability(self._log(lower), self._log(upper))

    def _joint_miss(self, level: float) -> Floats:
        return self.inner._joint_miss(level)

    def _pvalue(self, y: Floats) -> Floats:
        return self.inner._pvalue(self._log(y))

    def _draw(self, size: int, rng: np.random.Generator) -> Floats:
        return self._exp(self.inner._draw(size, rng))

    def _central(self) -> tuple[Floats, Floats, Floats, Floats]:
        """The ends of the logged responses' central range, and their `exp_moments` within it."""
        logs = self.inner._select(self.logged)
        low, high = logs._central_box(np.full(len(self), 1 - CENTRAL)).swapaxes(0, 1)
        moments = exp_moments(logs._weights, logs.loc, logs._marginal_scale, logs.df, low, high)
        return low, high, *moments

    def _mean(self) -> Floats:
        _, high, shortfall, _ = self._central()
        mean = self.inner._mean()
        mean[:, self.logged] = _times_exp(1 + shortfall, high)
        return mean

    def _std(self) -> Floats:
        _, high, _, variance = self._central()
        std = self.inner._std()
        std[:, self.logged] = _times_exp(np.sqrt(variance), high)
        return std

    def _cov(self) -> Floats:
        """Exact variances and covariances of plain responses; the rest from fixed points."""
        inner, logged, m = self.inner, self.logged, len(self.names)
        if m == 1:
            return self._std()[..., None] ** 2
        low, high, shortfall, variance = self._central()
        std = _times_exp(np.sqrt(variance), high)
        cov, mean, shells = inner._cov(), inner._mean(), Shells(inner.shape, inner.df)
        for i in range(len(self)):
            row = inner.log_weights[i], inner.loc[i], inner.spread[i]
            values, weights, _ = shells.points(*row)
            x, offset = values[logged].T, values.T - mean[i]
            central = np.expm1(np.minimum(x - high[i], 0)) - shortfall[i]
            offset[:, logged] = np.where((low[i] < x) & (x < high[i]), central, 0)
            cov[i] = _calibrated((offset.T * weights) @ offset, cov[i], logged, std[i])
        return cov


def _times_exp(factor: Floats, exponent: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return np.exp(np.clip(np.log(np.maximum(factor, 0)) + exponent, -MAX_LOG, MAX_LOG_MOMENT))


def _calibrated(sample: Floats, exact: Floats, logged: list[int], std: Floats) -> Floats:
    """A sample Aᵀ, which stays positive semi-definite, for the A that gives it what is known.

    That is `std` for the logged responses, and `exact` among the others.
    """
    others = [t for t in range(len(sample)) if t not in logged]
    plain = np.ix_(others, others)
    sample_std = np.sqrt(np.diag(sample))
    sample_std[sample_std == 0] = 1
    correlation = sample / np.outer(sample_std, sample_std)
    np.fill_diagonal(correlation, 1)
    A = np.diag(sample_std)
    A[logged, logged] = std
    if others and np.isfinite(exact).all():
        exact_std = np.sqrt(np.diag(exact[plain]))
        root = _power(exact[plain] / np.outer(exact_std, exact_std), 0.5)
        A[plain] = exact_std[:, None] * root @ _power(correlation[plain], -0.5)
    cov = A @ correlation @ A.T
    cov[plain] = exact[plain]
    return (cov + cov.T) / 2


def _power(correlation: Floats, exponent: float) -> Floats:
    values, vectors = np.linalg.eigh(correlation)
    return vectors * np.maximum(values, 1e-15) ** exponent @ vectors.T

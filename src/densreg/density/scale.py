"""The spread σ(x): for each response, log σ is linear in signals that were held out."""

from dataclasses import dataclass
from functools import cache
from typing import Annotated, Self

import numpy as np
from scipy.optimize import minimize

from densreg._typing import Floats, Ints
from densreg.density.learners.base import TrainingSet, earned_share, resolution
from densreg.density.learners.kernel_ridge import KernelRidge
from densreg.density.learners.stacking import StackedPrediction
from densreg.density.learners.trees import Forest
from densreg.io.records import stored

SCALE_DF = 10
SCALE_RIDGES = (1e4, 100, 20, 3)
SIGNAL_FLOOR = 0.1
"""This share of the mean absolute residual is added to a signal before it is logged."""
MIN_ROWS_FOR_SCALE, MAX_ROWS_FOR_SCALE_TREES = 30, 5000
MAX_DIRECT_SIGNALS = 3
SMOOTH_SIGNALS = ("level", "input")
"""How the names of those begin that make σ a smooth curve."""


@stored("ScaleModel")
@dataclass(frozen=True)
class ScaleModel:
    typical: Annotated[Floats, "m"]
    """The mean absolute residual."""
    floor: float
    """SIGNAL_FLOOR, as it was when the coefficients were fitted."""
    forest: Forest | None
    """It predicts the absolute residuals from the inputs and μ."""
    inputs: Annotated[Ints, "inputs"]
    """Those that are signals themselves. The forest's noise would blunt their effect."""
    signals: list[str]
    """The names along the last axis of the next three."""
    low: Annotated[Floats, "m signals"]
    high: Annotated[Floats, "m signals"]
    coef: Annotated[Floats, "m signals"]
    intercept: Annotated[Floats, "m"]

    @classmethod
    def fit(cls, train: TrainingSet, held_out: StackedPrediction) -> tuple[Self, Floats]:
        """Fit σ, and give the training rows'. No residual counts as less than Y's resolution."""
        size = np.hypot(train.Y - held_out.mean, resolution(train.Y))
        typical, m = train.average(size), size.shape[1]
        if len(size) < MIN_ROWS_FOR_SCALE:
            none, inputs = np.empty((m, 0)), np.empty(0, np.int64)
            constant = cls(typical, SIGNAL_FLOOR, None, inputs, [], none, none, none, np.zeros(m))
            return constant, constant.predict(train.X, held_out)
        # Square roots keep a few large residuals from choosing the splits.
        of_size = train._replace(
            X=np.hstack([train.X, held_out.jittered_mean]), Y=np.sqrt(size / typical)
        )
        forest, root_size = Forest.grow(
            of_size, least_leaf=5, per_fold=8 if len(size) <= MAX_ROWS_FOR_SCALE_TREES else 4
        )
        inputs = _clearest_inputs(train.X, of_size.Y, train.weights)
        direct = train.X.take(inputs, axis=1)
        names, signals = _signals(direct, held_out, root_size.mean, typical, SIGNAL_FLOOR)
        low, high = np.quantile(signals, [0.002, 0.998], axis=0)
        signals = np.clip(signals, low, high)
        smooth = np.array([name.startswith(SMOOTH_SIGNALS) for name in names])
        fits = [
            _earned_fit(signals[:, t], smooth, size[:, t] / typical[t], train.weights)
            for t in range(m)
        ]
        coef, intercept = (np.array(part) for part in zip(*fits, strict=True))
        spread = cls(typical, SIGNAL_FLOOR, forest, inputs, list(names), low, high, coef, intercept)
        return spread, spread._from_signals(signals)

    def predict(self, X: Floats, stacked: StackedPrediction) -> Floats:
        if self.forest is None:
            return np.tile(self.typical, (len(X), 1))
        root_size = self.forest.predict(np.concatenate([X, stacked.jittered_mean], 1)).mean
        inputs = X.take(self.inputs, axis=1)
        names, signals = _signals(inputs, stacked, root_size, self.typical, self.floor)
        if missing := set(self.signals) - set(names):
            raise ValueError(f"no learner gives the signal {min(missing)!r}")
        signals = signals.take([names.index(name) for name in self.signals], axis=2)
        return self._from_signals(signals.clip(self.low, self.high))

    def beyond_data(self, stacked: StackedPrediction) -> Floats:
        """The kernel's variance in excess of any that σ was fitted to, (n, m)."""
        if self.forest is None:
            return np.zeros_like(stacked.mean)
        usual = self.typical * np.exp(self.high[:, self.signals.index(KernelRidge.name)])
        return np.maximum(stacked.spread_signals[KernelRidge.name] ** 2 - usual**2, 0)

    def _from_signals(self, signals: Floats) -> Floats:
        return self.typical * np.exp(np.vecdot(signals, self.coef) + self.intercept)


def _clearest_inputs(X: Floats, sizes: Floats, weights: Floats) -> Ints:
    """The few inputs whose correlation with some response's `sizes` is beyond doubt."""
    X, sizes = (values - np.average(values, 0, weights) for values in (X, sizes))
    # Each sum of products over its own standard error, which no single row can make large
    z = np.abs((X.T * weights) @ sizes) / np.sqrt((X.T**2 * weights) @ sizes**2 + 1e-300)
    best = np.argsort(-z.max(axis=1), kind="stable")[:MAX_DIRECT_SIGNALS]
    return best[z[best].max(axis=1) > 2 + np.sqrt(2 * np.log(z.size + 1))]


def _signals(
    inputs: Floats, stacked: StackedPrediction, root_size: Floats, typical: Floats, floor: float
) -> tuple[tuple[str, ...], Floats]:
    """The signals' names, and their values, (n, m, signals)."""
    sizes = np.array([*stacked.spread_signals.values(), typical * root_size**2])
    logs = np.log(sizes / typical + floor)
    smooth = np.empty((1 + inputs.shape[1], *root_size.shape))
    smooth[0], smooth[1:] = stacked.jittered_mean, inputs.T[..., None]
    angles = 1.5 * smooth.clip(-2, 2)  # one wave over the usual values lets log σ bend
    signals = np.concatenate([logs, smooth, np.sin(angles), np.cos(angles)]).transpose(1, 2, 0)
    return _signal_names(tuple(stacked.spread_signals), inputs.shape[1]), signals


@cache
def _signal_names(of_learners: tuple[str, ...], n_inputs: int) -> tuple[str, ...]:
    smooth = ["level", *(f"input {k}" for k in range(n_inputs))]
    waves = [f"{name} {wave}" for wave in ("sin", "cos") for name in smooth]
    return *of_learners, "residual", *smooth, *waves


def _earned_fit(
    signals: Floats, smooth: np.ndarray, residuals: Floats, weights: Floats
) -> tuple[Floats, float]:
    """The best fit, moved towards that of the `smooth` signals as far as the others gain little."""
    best, plain = (fit_log_scale(s, residuals, weights) for s in (signals, signals * smooth))
    share = float(earned_share(plain[2] - best[2], weights.sum()))
    return share * best[0] + (1 - share) * plain[0], share * best[1] + (1 - share) * plain[1]


def fit_log_scale(
    signals: Floats, residuals: Floats, weights: Floats
) -> tuple[Floats, float, float]:
    """The coefficients and intercept of log σ under a Student t, at the most probable ridge.

    The third result is their negative log evidence, in nats a row.
    """
    centre, scale = signals.mean(axis=0), np.maximum(signals.std(axis=0), 1e-3)
    design = np.column_stack([(signals - centre) / scale, np.ones(len(signals))])
    penalised, log_squares = (
        np.append(np.ones(len(centre)), 0),
        2 * np.log(residuals) - np.log(SCALE_DF),
    )

    def objective(coef: Floats, ridge: float) -> tuple[float, Floats]:
        # −log p = log σ + (df + 1)/2 · log(1 + r²/(df σ²))
        log_scale = design @ coef
        excess = log_squares - 2 * log_scale
        soft = np.logaddexp(0, excess)
        value = weights @ (log_scale + (SCALE_DF + 1) / 2 * soft) + ridge * penalised @ coef**2 / 2
        gradient = design.T @ (weights * (1 - (SCALE_DF + 1) * np.exp(excess - soft)))
        gradient += ridge * penalised * coef
        return value / weights.sum(), gradient / weights.sum()

    # Laplace's approximation of the evidence, with a t's Fisher information 2 df/(df + 3)
    weighted = design[:, :-1] * np.sqrt(weights)[:, None]
    information = 2 * SCALE_DF / (SCALE_DF + 3) * np.linalg.svd(weighted, compute_uv=False) ** 2
    coef, fits = np.zeros(len(penalised)), []
    for ridge in SCALE_RIDGES:
        found = minimize(objective, coef, args=(ridge,), jac=True, method="L-BFGS-B")
        coef = found.x
        fits.append((found.fun * weights.sum() + np.log1p(information / ridge).sum() / 2, coef))
    loss, coef = min(fits, key=lambda fit: fit[0])
    return coef[:-1] / scale, float(coef[-1] - coef[:-1] @ (centre / scale)), loss / weights.sum()

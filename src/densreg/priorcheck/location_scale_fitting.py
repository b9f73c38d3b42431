"""Training the networks of the location-scale regression. Only this needs scikit-learn."""

import warnings

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPRegressor

from densreg._threads import one_thread
from densreg._typing import Floats
from densreg.estimators.scaling import Scaler
from densreg.priorcheck.location_scale import LocationScaleFit, TanhNetwork, centred
from densreg.priorcheck.space import Space

_N_TANH_NETWORKS = 4
_MAX_TANH_ROWS = 100_000
_TANH_UNITS = 12
_TANH_WEIGHT_DECAY = 3.0  # against the sum of squared errors, so it fades as rows are added
_TANH_ITERATIONS = 100
_TRIMMED_SHARE = 0.001  # of each tail, as least squares would chase a heavy one
_NETWORK_ERROR_FLOOR = (
    0.05  # of a typical residual, so that the logarithm of an exact fit is finite
)


def fit_location_scale(
    space: Space, hyper: pd.DataFrame, statistics: Floats, seed: int
) -> LocationScaleFit:
    """Regress the statistics on the hyperparameters, and then the logarithms of the errors."""
    points, rng = space.to_unit(hyper), np.random.default_rng(seed)
    with one_thread():
        trimmed = statistics.clip(
            *np.quantile(statistics, [_TRIMMED_SHARE, 1 - _TRIMMED_SHARE], axis=0)
        )
        location = _fit_network(points, trimmed, rng)
        errors = statistics - location(points)
        floor = np.maximum(_NETWORK_ERROR_FLOOR * np.median(np.abs(errors), axis=0), 1e-100)
        log_scale = _fit_network(points, np.log(np.abs(errors) + floor), rng)
        return LocationScaleFit(location, log_scale, points, errors / np.exp(log_scale(points)))


def _fit_network(points: Floats, targets: Floats, rng: np.random.Generator) -> TanhNetwork:
    """The mean of several networks, which is one wider network. They share out a large table."""
    scaler = Scaler.from_rows(targets)
    X, Y = centred(points).astype(np.float32), scaler.transform(targets).astype(np.float32)
    order, size = rng.permutation(len(X)), min(len(X), _MAX_TANH_ROWS)
    members = []
    for start in size * np.arange(_N_TANH_NETWORKS):
        rows = order.take(start + np.arange(size), mode="wrap")
        member = MLPRegressor(
            hidden_layer_sizes=(_TANH_UNITS,),
            activation="tanh",
            solver="lbfgs",
            alpha=_TANH_WEIGHT_DECAY,
            max_iter=_TANH_ITERATIONS,
            tol=1e-5,
            random_state=int(rng.integers(2**32)),
        )
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            members.append(member.fit(X[rows], Y[rows].squeeze()))
    output_weights = np.vstack([member.coefs_[1] for member in members]) / _N_TANH_NETWORKS
    return TanhNetwork(
        np.hstack([member.coefs_[0] for member in members], dtype=float),
        np.hstack([member.intercepts_[0] for member in members], dtype=float),
        output_weights * scaler.scale,
        scaler.restore(np.mean([member.intercepts_[1] for member in members], axis=0)),
    )

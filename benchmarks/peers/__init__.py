"""The methods that DensityRegressor is compared with. Each is tuned on its training rows alone."""

from typing import Any

import numpy as np

from densreg._typing import Floats
from densreg.distributions.mixture import Mixture

SEED = 0


class Peer:
    """A method that predicts the mean of its distribution."""

    predict_dist: Any

    def predict(self, X: Any) -> Floats:
        return self.predict_dist(X).mean()


def gaussians(log_weights: Floats, means: Floats, covariances: Floats) -> Mixture:
    """Of n rows, K components and m responses: the shapes are (n, K), (n, K, m) and (K, m, m)."""
    return Mixture(log_weights, means, np.ones_like(means), covariances, np.inf)


def gaussian_of_residuals(mean: Floats, residuals: Floats) -> Mixture:
    return gaussians(np.zeros(1), mean[:, None], (residuals.T @ residuals / len(residuals))[None])

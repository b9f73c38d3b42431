"""A score of one's own."""

import numpy as np


def shortfall(observed: np.ndarray, draws: np.ndarray) -> np.ndarray:
    """The pinball loss of the 90% quantile: too low a forecast costs nine times too high a one."""
    excess = observed - np.quantile(draws, 0.9, axis=0)
    return np.maximum(0.9 * excess, -0.1 * excess)

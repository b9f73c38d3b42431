"""Choosing the few features on which the shape of a distribution depends."""

import numpy as np

from densreg._typing import Floats, Ints

MAX_CORRELATED_RESPONSES = 8
"""Correlations are followed among this many responses."""
GATE_QUANTILES = (0.05, 0.2, 0.4, 0.6, 0.8, 0.95)


def rank_features(features: Floats, target: Floats) -> Ints:
    """The features on which `target` clearly depends, the strongest first.

    Each feature is cut into bins. The statistic is a χ² of how far the bins differ in the shares
    of each target's quantile classes, and in how often two targets have the same sign.
    """
    n, p = features.shape
    summaries = _summaries(target)
    n_bins = int(np.clip(n // 40, 2, 8))
    edges = np.quantile(features, np.arange(1, n_bins) / n_bins, axis=0)
    scores = np.zeros(p)
    for k in range(p):
        column = features[:, k]
        # Counting both sides of an edge gives a tied value a bin of its own.
        place = np.searchsorted(edges[:, k], column) + np.searchsorted(edges[:, k], column, "right")
        bins = np.unique(place)[:, None] == place
        df = (len(bins) - 1) * summaries.shape[1]
        if df:
            chi2 = np.sum((bins @ summaries) ** 2 / bins.sum(axis=1, keepdims=True))
            scores[k] = (np.cbrt(chi2 / df) - 1 + 2 / (9 * df)) / np.sqrt(2 / (9 * df))  # ≈ N(0, 1)
    order = np.argsort(-scores, kind="stable")
    return order[scores[order] > np.sqrt(2 * np.log(2 * p))]


def _summaries(target: Floats) -> Floats:
    """Uncorrelated columns of unit variance, (n, s)."""
    below = target[:, None] <= np.quantile(target, GATE_QUANTILES, axis=0)
    upper = (target > np.median(target, axis=0))[:, :MAX_CORRELATED_RESPONSES]
    first, second = np.triu_indices(upper.shape[1], 1)
    raw = np.hstack([below.reshape(len(target), -1), upper[:, first] == upper[:, second]])
    centred = raw - raw.mean(axis=0)
    variances, axes = np.linalg.eigh(centred.T @ centred / len(target))
    varies = variances > 1e-8
    return centred @ (axes[:, varies] / np.sqrt(variances[varies]))

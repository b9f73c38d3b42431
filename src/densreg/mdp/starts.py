"""Where batch variational Bayes starts.

The paper's random assignments make all components alike, and the ascent then often merges separate
modes. Clusters of one regression's residuals start those modes apart.
"""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from densreg._random import stream
from densreg._typing import Floats
from densreg.mdp.inference import batch
from densreg.mdp.inference.model import Hyperparameters
from densreg.mdp.inference.weights import Truncation

SINGLE_ITERATIONS = 3


def first_assignments(
    prior: Hyperparameters, truncation: Truncation, E: Floats, Y: Floats, seed: int
) -> Iterator[Floats]:
    """The paper's start, and then 2, 4, 8, ... clusters, with at most T of them."""
    n, n_components = len(E), len(prior.coef_mean)
    yield batch.random_assignments(n, n_components, stream(seed, "assignments"))
    one_hot = np.eye(n_components)
    single = batch.iterate(prior, truncation, E, Y, one_hot[np.zeros(n, int)])
    residuals = Y - E @ next(islice(single, SINGLE_ITERATIONS - 1, None)).coefficients.mean[0]
    residuals /= np.maximum(residuals.std(axis=0), 1e-300)
    size, start = 2, 1
    while True:
        yield one_hot[_clusters(residuals, min(size, n_components), stream(seed, "start", start))]
        size, start = min(2 * size, n_components), start + 1


def _clusters(points: Floats, size: int, rng: np.random.Generator) -> np.ndarray:
    """Each point's cluster by k-means. Too few distinct points give fewer clusters."""
    from scipy.cluster.vq import kmeans, vq

    if not np.isfinite(points).all():  # the ascent reports the cause
        return np.zeros(len(points), int)
    return vq(points, kmeans(points, min(size, len(points)), iter=3, thresh=1e-3, rng=rng)[0])[0]

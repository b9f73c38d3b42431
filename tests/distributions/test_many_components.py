"""The shortcuts for a mixture as large as a Gibbs run's, against SciPy."""

import numpy as np
from scipy import stats

from densreg.distributions.mixture import Mixture

N_DRAWS, PER_DRAW = 900, 10


def test_quantiles_are_exact_where_rows_weigh_the_components_differently():
    rng, size = np.random.default_rng(0), N_DRAWS * PER_DRAW
    weights = rng.dirichlet(np.full(size, 0.1), 3)
    weights[2] = np.eye(size)[7]
    loc = rng.normal(size=(3, size, 1)) + 20 * (np.arange(size) % PER_DRAW)[:, None]
    spread, levels = rng.uniform(0.1, 2, loc.shape), np.array([1e-9, 0.05, 0.5, 0.95])
    with np.errstate(divide="ignore"):
        mixture = Mixture(np.log(weights), loc, spread, np.eye(1), np.inf)
    below = stats.norm.cdf(mixture.quantile(levels)[:, :, None], loc, spread)[..., 0]
    np.testing.assert_allclose((weights * below).sum(axis=-1) / levels[:, None], 1, rtol=1e-5)


def test_components_that_share_a_shape_keep_their_density():
    rng = np.random.default_rng(1)
    shapes = stats.wishart.rvs(5, np.eye(2), 120, random_state=rng)
    loc, y = rng.normal(size=(120, PER_DRAW, 2)), np.array([0.3, -1.0])
    parts = [stats.multivariate_normal(y, S).pdf(at) for at, S in zip(loc, shapes, strict=True)]
    repeated = np.repeat(shapes, PER_DRAW, axis=0)
    mixture = Mixture(-np.log(len(repeated)), loc.reshape(1, -1, 2), np.ones(1), repeated, np.inf)
    np.testing.assert_allclose(mixture.logpdf(y), np.log(np.mean(parts)))

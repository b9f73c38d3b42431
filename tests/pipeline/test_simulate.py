from pathlib import Path

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.special import logsumexp

from densreg.distributions.mixture import Mixture
from densreg.pipeline.split_file import Split
from densreg.pipeline.steps import simulate

N = 2000


def draw(seed=0):
    path = Path("split.npz")
    simulate.run(
        split=path, dataset="d", seed=seed, n_train=50, n_test=N, n_inputs=4, n_responses=3
    )
    return Split.load(path)


def test_the_seed_fixes_the_study():
    assert_array_equal(draw().Y_train, draw().Y_train)
    assert not np.allclose(draw().Y_train, draw(seed=1).Y_train)


def test_the_stored_truth_is_the_density_of_the_standardised_test_rows():
    rows = draw()
    Y = rows.y_mean + rows.y_scale * rows.Y_test
    residuals = Y[:, None] - (rows.y_mean + rows.y_scale * rows.truth["loc"])
    covariances = simulate.SIGMAS[:, None, None] ** 2 * rows.truth["shape"]
    terms = np.log(simulate.COMPONENT_WEIGHTS) + np.column_stack(
        [stats.multivariate_normal(cov=covariances[k]).logpdf(residuals[:, k]) for k in range(3)]
    )
    truth = Mixture(**rows.truth)
    assert_allclose(truth.logpdf(rows.Y_test), logsumexp(terms, 1) + np.log(rows.y_scale).sum())

    # The modes lie so far apart that the likeliest component is the one that drew the row.
    component = terms.argmax(axis=1)
    assert stats.chisquare(np.bincount(component), N * simulate.COMPONENT_WEIGHTS).pvalue > 0.001
    for k, covariance in enumerate(covariances):
        noise = residuals[component == k, k]
        distances = np.sum(noise * np.linalg.solve(covariance, noise.T).T, axis=1)
        assert stats.kstest(distances, stats.chi2(3).cdf).pvalue > 0.001
        assert abs(np.corrcoef(noise.T)[0, 1] - simulate.RHOS[k]) < 4 / np.sqrt(len(noise))


def test_the_modes_are_five_standard_deviations_apart_in_every_response():
    truth = draw().truth
    gaps = np.diff(np.sort(truth["loc"], axis=1), axis=1)
    assert np.all(gaps >= 5 * truth["spread"].max(axis=0))

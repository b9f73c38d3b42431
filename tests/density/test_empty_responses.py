"""Rows that lack some of their responses, simulated from known distributions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from densreg import DataWarning, DensityRegressor
from densreg.density.imputation import copula_draws
from tests.density.support import covered, fit, inputs


def test_a_response_that_only_one_group_has_is_learnt_with_a_warning():
    (X, rng), groups = inputs(120), np.arange(120) % 3
    Y = X + rng.normal(0, 0.1, X.shape)
    with pytest.warns(DataWarning, match="rows that have 'y2' are of one group"):
        model = fit(X, np.where(groups[:, None] < [3, 1], Y, np.nan), groups=groups)
    assert np.std(model.predict(X) - Y) < 0.15


def test_the_copula_finds_correlations_that_no_row_shows_whole():
    rng, cov = np.random.default_rng(0), np.array([[1, 0.9, -0.5], [0.9, 1, -0.3], [-0.5, -0.3, 1]])
    z, gaps = (
        rng.multivariate_normal(np.zeros(3), cov, 3000),
        np.tile(np.eye(3, dtype=bool), (1000, 1)),
    )
    ends = np.where(gaps, -np.inf, z), np.where(gaps, np.inf, z)
    drawn = copula_draws(*ends, np.ones(3000), gaps.any(axis=0), rng)
    assert_allclose(np.cov(drawn.T), cov, atol=4 * np.sqrt(2 / 2000))


@pytest.mark.slow
def test_three_responses_of_which_no_row_has_all_are_nearly_as_good_as_complete():
    X, rng = inputs(2000)
    Y = np.c_[np.sin(3 * X[:, 0]), X[:, 1] ** 2, X.sum(axis=1)] + rng.normal(0, 0.5, (2000, 1))
    Y += rng.normal(0, 0.25, Y.shape)
    model = fit(X[:600], np.where(np.tile(np.eye(3), (200, 1)), np.nan, Y[:600]))
    new = X[600:], Y[600:]
    assert model.log_score(*new) > fit(X[:600], Y[:600]).log_score(*new) - 0.15
    filled = model.predict_dist(X[600:]).condition({0: Y[600:, 0], 1: Y[600:, 1]}).mean()[:, 0]
    assert np.std(filled - Y[600:, 2]) < 0.34  # 0.30 at best, and 0.56 from the inputs alone


@pytest.mark.slow
def test_a_response_that_few_rows_have_costs_the_other_nothing():
    X, rng = inputs(2400)
    Y = np.c_[np.sin(3 * X[:, 0]) * X[:, 1], X[:, 0]] + rng.normal(0, 0.2, (2400, 2))
    model = fit(X[:400], np.where(np.arange(400)[:, None] < [400, 25], Y[:400], np.nan))
    alone = fit(X[:400], Y[:400, 0]).predict(X[400:])
    assert np.std(model.predict(X[400:])[:, 0] - Y[400:, 0]) < 1.02 * np.std(alone - Y[400:, 0])
    assert covered(model, X[400:], Y[400:])[:, 1].mean() > 0.8
    assert model.n_samples_seen_ == 400


@pytest.mark.slow
def test_what_the_rows_cannot_show_is_warned_of():
    X, rng = inputs(60)
    Y = np.where(np.arange(60)[:, None] // 30 == [0, 1], rng.normal(size=(60, 2)), np.nan)
    with pytest.raises(ValueError, match="in 'y2': there is nothing to learn"):
        fit(X[:30], Y[:30])
    with pytest.warns(DataWarning, match="'y2' has no value yet"):
        model = DensityRegressor(random_state=0).partial_fit(X[:30], Y[:30])
    assert model.predict_dist(X[:1]).std()[0, 1] > 1e5
    with pytest.warns(DataWarning, match="No row has both 'y1' and 'y2'"):
        model.partial_fit(X[30:], Y[30:])
    assert model.predict_dist(X[:1]).std()[0, 1] < 3

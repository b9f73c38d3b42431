"""Settings that MDPRegressor refuses."""

import numpy as np
import pytest
from sklearn.exceptions import NotFittedError

from densreg import MDPRegressor, Prior
from densreg.features import KernelBasis
from tests.samples import small, smooth

X, Y = smooth(40)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"method": "em"}, "method must be one of"),
        ({"basis": "spline"}, "basis must be"),
        ({"basis": KernelBasis(np.ones((3, 5)), 1.0)}, "one column for each input"),
        ({"basis": KernelBasis(np.ones((3, 2)), 0.0)}, "positive kappa2"),
        ({"n_components": 0}, "n_components must be a whole number of at least 1"),
        ({"n_basis": 2.5}, "n_basis must be a whole number"),
        ({"alpha": 0}, "alpha must be a positive"),
        ({"shuffle": "no"}, "shuffle must be True or False"),
        ({"random_state": -1}, "random_state must be"),
        ({"method": "gibbs", "burn_in": 40}, "less than n_sweeps"),
        ({"sample_alpha": True}, "needs method='gibbs'"),
        ({"prior": {"a_tau": 1}}, "must be a densreg.Prior"),
        ({"prior": Prior(a_tau=-1)}, "a_tau must be positive"),
        ({"prior": Prior(b_tau="1")}, "b_tau must hold finite numbers"),
        ({"prior": Prior(a_omega=[1, 2])}, r"a_omega must be a number or have shape \(9,\)"),
        ({"prior": Prior(nu=1)}, "nu must exceed 1"),
        ({"prior": Prior(scale=[[1, 2], [2, 1]])}, "positive definite"),
        ({"prior": Prior(scale=[[1, 0.5], [0, 1]])}, "symmetric"),
        ({"prior": Prior(coef_precision=-1)}, "positive semidefinite"),
    ],
)
def test_impossible_settings_are_named(settings, cause):
    model = small(**settings)
    with pytest.raises(ValueError, match=cause):
        model.fit(X, Y)
    with pytest.raises(NotFittedError):
        model.predict(X)


def test_a_bad_prior_is_refused_at_the_first_row_of_a_warm_up():
    with pytest.raises(ValueError, match="a_tau"):
        small(prior=Prior(a_tau=0)).partial_fit(X[:1], Y[:1])


def test_a_stream_without_warm_up_needs_a_given_scale_and_basis():
    with pytest.raises(ValueError, match="warm_up=0"):
        small(warm_up=0).partial_fit(X, Y)


def test_only_vsugs_is_online():
    assert not hasattr(MDPRegressor("gibbs"), "partial_fit")
    with pytest.raises(ValueError, match="cannot go on"):
        small("stick").fit(X, Y).set_params(method="vsugs").partial_fit(X, Y)


def test_only_the_gibbs_sampler_has_chains():
    with pytest.raises(ValueError, match="n_chains needs method='gibbs'"):
        small(n_chains=2).fit(X, Y)

import numpy as np
import pytest

from densreg import Prior
from tests.samples import (
    small,
    smooth,
)


def test_alpha_and_the_cap_decide_how_many_components_are_occupied():
    rng = np.random.default_rng(0)
    X = rng.uniform(size=(150, 1))
    y = 3 * rng.integers(3, size=150) + X[:, 0] + 0.2 * rng.normal(size=150)
    fits = {
        (alpha, cap): small(basis="linear", alpha=alpha, n_components=cap, warm_up=0).fit(X, y)
        for alpha in (1e-3, 1e3)
        for cap in (2, 20)
    }
    assert fits[1e-3, 20].n_occupied_ <= 3 < 10 < fits[1e3, 20].n_occupied_
    assert fits[1e3, 2].cap_reached_
    assert not fits[1e-3, 20].cap_reached_


def test_a_sampled_alpha_moves_and_a_fixed_one_does_not():
    X, Y = smooth(40)
    assert set(small("gibbs").fit(X, Y).trace_["alpha"]) == {3.0}
    assert len(set(small("gibbs", sample_alpha=True).fit(X, Y).trace_["alpha"])) > 5


def slope(model):
    return model.coef_[0, 1, 0]


def width(model):
    return np.subtract(*model.predict_dist([[0.5]]).interval(0.5)[::-1])[0, 0]


def sigma(model):
    return model._state.fit.posterior.scale[0, 0] / model._state.fit.posterior.nu


def tau(model):
    return model._state.fit.posterior.b_tau / model._state.fit.posterior.a_tau


@pytest.mark.parametrize(
    ("setting", "effect", "direction"),
    [
        ("a_omega", slope, -1),
        ("b_omega", slope, 1),
        ("coef_precision", slope, -1),
        ("coef_mean", slope, 1),
        ("a_tau", tau, -1),
        ("b_tau", tau, 1),
        ("nu", sigma, -1),
        ("scale", width, 1),
    ],
)
def test_each_prior_setting_acts_in_its_documented_direction(setting, effect, direction):
    X = np.linspace(0, 1, 10)[:, None]
    y = X[:, 0] + 0.2 * np.random.default_rng(0).normal(size=10)
    low, high = (
        effect(
            small("stick", basis="linear", n_components=1, prior=Prior(**{setting: value})).fit(
                X, y
            )
        )
        for value in (0.01, 100)
    )
    assert direction * (high - low) > 0.01 * abs(low)

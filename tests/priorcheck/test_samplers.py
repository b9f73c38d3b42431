"""The ways from simulations to a sample under a candidate prior."""

import numpy as np
import pandas as pd
import pytest

from densreg.io.records import from_record, to_record
from densreg.priorcheck.samplers import LocationScale, NeighbourSampler, TanhNetwork, fit_regression
from densreg.priorcheck.search import Space

SPACE = Space({"a": (0, 3)})


def location_scale_sample(simulate, a):
    rng = np.random.default_rng(0)
    hyper = SPACE.draw(4000, rng)
    points, statistics = SPACE.to_unit(hyper), np.asarray(simulate(hyper, rng))
    fit = fit_regression("location_scale", points, statistics, 0, {})
    stored = LocationScale(**from_record(dict[str, TanhNetwork], to_record(vars(fit))))
    sampler = NeighbourSampler(SPACE, points, statistics, 4000, stored)
    return next(sampler.samples(SPACE.point({"a": a})))


@pytest.mark.parametrize("a", [0.5, 2.5])
def test_location_scale_moves_all_simulations_to_the_candidate(a):
    sample = location_scale_sample(lambda h, rng: rng.normal(h**2, np.exp(h - 2)), a)
    assert sample.mean() == pytest.approx(a**2, abs=0.15)
    assert sample.std() == pytest.approx(np.exp(a - 2), rel=0.15)


def test_location_scale_survives_exact_constant_and_rare_statistics():
    sample = location_scale_sample(lambda h, rng: np.c_[h, 0 * h, rng.random(len(h)) < 0.02], 1)
    np.testing.assert_allclose(np.median(sample, axis=0), [1, 0, 0], atol=0.05)
    assert np.abs(sample).max() < 10


def test_unadjusted_neighbours_are_the_nearest_simulations():
    hyper = pd.DataFrame({"a": [0.0, 1, 2, 3]})
    sampler = NeighbourSampler(SPACE, SPACE.to_unit(hyper), 10 * hyper.to_numpy(), 2)
    assert next(sampler.samples(SPACE.point({"a": 1.8}))).tolist() == [[20], [10]]

"""The ways from simulations to a sample under a candidate prior."""

import numpy as np
import pandas as pd
import pytest

from densreg.io.records import from_record, to_record
from densreg.priorcheck.location_scale import (
    LocationScaleFit,
    LocationScaleRoute,
)
from densreg.priorcheck.location_scale_fitting import fit_location_scale
from densreg.priorcheck.routes import NeighbourRoute
from densreg.priorcheck.simulation import simulate_over
from densreg.priorcheck.space import Space

SPACE = Space({"a": (0, 3)})


def location_scale_sample(simulate, a):
    fit = fit_location_scale(SPACE, *simulate_over(simulate, SPACE, 4000, seed=0), seed=0)
    stored = from_record(LocationScaleFit, to_record(fit))
    return next(LocationScaleRoute(SPACE, stored, 4000).samples(SPACE.point({"a": a})))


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
    route = NeighbourRoute(SPACE, hyper, 10 * hyper.to_numpy(), 2)
    assert next(route.samples(SPACE.point({"a": 1.8}))).tolist() == [[20], [10]]

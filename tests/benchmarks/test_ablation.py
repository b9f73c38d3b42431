"""An ablation removes its part and no other, and sees no test row."""

import numpy as np
import pytest

from benchmarks.ablation import N_FOLDS, WITHOUT, log_densities, shared_fits, validation
from densreg import DensityRegressor
from densreg.density.folds import Folds
from densreg.density.learners.base import TrainingSet
from densreg.density.learners.network import MIN_NETWORK_ROWS, NetworkEnsemble

X, NOISE = np.random.default_rng(0).normal(size=(2, 200, 2))
# The correlation follows an input, or there would be no gated z expert to leave out.
Y = X + 0.3 * np.column_stack([NOISE[:, 0], np.sign(X[:, 0]) * NOISE[:, 0] + 0.2 * NOISE[:, 1]])


def parts():
    """Each learner's weight, and the families of experts."""
    model = DensityRegressor(random_state=0).fit(X, Y)._state.model
    mean = model.mean
    weights = {each.name: w.sum() for each, w in zip(mean.learners, mean.weights, strict=True)}
    return weights, [(expert.target, len(expert.gates) > 0) for expert in model.shape.experts]


@pytest.fixture(scope="module")
def whole():
    return parts()


def test_the_folds_share_out_the_training_rows_alone():
    rows = np.arange(20.0)[:, None]
    folds = [validation((rows, rows), fold) for fold in range(N_FOLDS)]
    assert sorted(y for _, (_, Y) in folds for y in Y.flat) == list(range(20))
    assert all(sorted([*fit.flat, *held.flat]) == list(range(20)) for (fit, _), (held, _) in folds)


@pytest.mark.parametrize("part", ["kernel's weight", "linear weight", "forest's weight"])
def test_a_needed_learner_stays_without_weight(whole, part):
    with WITHOUT[part]():
        weights, _ = parts()
    assert weights.keys() == whole[0].keys()
    assert weights[part.split()[0].removesuffix("'s")] == 0
    assert sum(weights.values()) == pytest.approx(2)


@pytest.mark.parametrize("part", ["separate kernels", "boosting"])
def test_another_learner_is_dropped(whole, part):
    with WITHOUT[part]():
        assert whole[0].keys() - parts()[0].keys() == {part}


@pytest.mark.parametrize(
    ("part", "family"),
    [
        ("plain z experts", ("z", False)),
        ("gated z experts", ("z", True)),
        ("gated y experts", ("y", True)),
    ],
)
def test_one_family_of_experts_is_dropped(whole, part, family):
    with WITHOUT[part]():
        assert set(whole[1]) - set(parts()[1]) == {family}


def test_the_network_is_dropped():
    rows = np.arange(MIN_NETWORK_ROWS)
    task = TrainingSet(rows[:, None], rows[:, None], np.ones(len(rows)), Folds.of(rows, 0), 0)
    with WITHOUT["network"]():
        assert not NetworkEnsemble.suits(task)
    assert NetworkEnsemble.suits(task)


def test_sharing_fits_changes_no_score():
    split = (X[:40], Y[:40]), (X[40:], Y[40:])
    with WITHOUT["separate kernels"]():
        alone = log_densities(split)
    with shared_fits():
        log_densities(split)
        with WITHOUT["separate kernels"]():
            np.testing.assert_array_equal(log_densities(split), alone)

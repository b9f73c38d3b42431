"""Rare large responses, impossible ones, and codes, on simulated claims."""

import numpy as np
import pandas as pd
import pytest

from densreg import DataWarning
from densreg.density.outliers import body_range, code_cells
from tests.density.support import fit, width
from tests.samples import assert_same_predictions, reloaded

RNG = np.random.default_rng(0)
X, NEW = RNG.normal(size=(2, 1008, 2))
LARGE = np.arange(1008) < 8
CLAIMS = np.where(LARGE, RNG.normal(2e5, 3e4, 1008), RNG.normal(1000, 200, 1008))
SPOILT = np.where(np.arange(1008) == 99, -9999, CLAIMS)


@pytest.mark.slow
def test_rare_large_claims_are_learnt_and_a_lone_impossible_one_is_named(tmp_path):
    with pytest.warns(DataWarning, match="-9999 of 'y1' in row 99"):
        model = fit(X, SPOILT)
    dist = model.predict_dist(NEW)
    assert dist.mean().mean() == pytest.approx(CLAIMS.mean(), rel=0.2)
    assert dist.probability(lower=[1e5]).mean() == pytest.approx(LARGE.mean(), rel=0.2)
    assert dist.probability(upper=[-5000]).mean() < 1e-4
    assert width(model, NEW) < 1.2 * 2 * 1.645 * 200
    assert model.findings_.n_gross == 1
    assert_same_predictions(reloaded(model, tmp_path), model, NEW[:9])


@pytest.mark.slow
def test_a_column_that_marks_the_large_claims_is_found():
    dist = fit(np.c_[X, LARGE], CLAIMS).predict_dist(np.c_[NEW, LARGE])
    chance = dist.probability(lower=[1e5])
    assert chance[LARGE].min() > 0.8
    assert chance[~LARGE].max() < 0.002


@pytest.mark.filterwarnings("error::densreg.DataWarning")
def test_keep_leaves_nothing_out():
    dist = fit(X[8:208], SPOILT[8:208], outliers="keep").predict_dist(NEW)
    assert dist.probability(upper=[-5000]).mean() == pytest.approx(1 / 200, rel=0.3)


@pytest.mark.filterwarnings("error::densreg.DataWarning")
def test_two_far_rows_of_one_level_are_predicted_by_it():
    table = pd.DataFrame({"x": X[:302, 0], "kind": ["tower"] * 2 + ["flat", "loft"] * 150})
    price = np.r_[2000, 2100, 100 + 5 * X[2:302].sum(axis=1)]
    predicted = fit(table, price).predict(table[1:3].assign(x=0))
    assert predicted == pytest.approx([2050, 100], rel=0.03)


@pytest.mark.filterwarnings("error::densreg.DataWarning")
def test_a_lone_far_value_that_an_input_explains_is_learnt():
    area = np.r_[600, 100 + 10 * X[:99, 0]]
    model = fit(area[:, None], area + X[:100, 1])
    assert model.predict([[100], [600]]) == pytest.approx([100, 600], rel=0.05)


def test_the_top_of_a_very_long_tail_is_not_far():
    Y = np.random.default_rng(0).lognormal(0, 3, (500, 200))
    assert body_range(Y).outside(Y).any(axis=0).mean() < 0.02


def test_a_common_code_for_an_empty_cell_is_warned_of():
    y = np.where(np.arange(200) % 5, np.random.default_rng(1).uniform(1, 7, 200), -200)
    with pytest.warns(DataWarning, match="exactly -200 in 40 of 200 rows.*--na -200"):
        fit(X[:200], y)


def test_a_far_value_is_gross_and_a_long_tail_is_not():
    Y = np.random.default_rng(0).lognormal(0, 2, (3000, 2))
    Y[5, 1] = 1e7
    assert np.argwhere(body_range(Y).outside(Y)).tolist() == [[5, 1]]


@pytest.mark.parametrize(
    ("value", "is_code"), [(-200, True), (9999, True), (-1, True), (0, False), (7.5, False)]
)
def test_a_repeated_round_value_apart_from_the_rest_looks_like_a_code(value, is_code):
    y = np.append(np.random.default_rng(0).uniform(1, 7, 80), np.full(20, value))
    assert code_cells(y[:, None]).sum() == 20 * is_code

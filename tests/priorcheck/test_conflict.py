"""Conflict p-values from a sample of statistics."""

import numpy as np
import pytest
from scipy import stats

from densreg.priorcheck.conflict import ConflictCheck


@pytest.mark.parametrize("d", [1, 2, 3])
def test_normal_pvalues_follow_the_chi_squared_law(d):
    rng = np.random.default_rng(d)
    root = np.triu(np.ones((d, d)))
    z = rng.normal(size=(500, d))
    pvalues = ConflictCheck(rng.normal(size=(50_000, d)) @ root).pvalues(z @ root)
    assert np.abs(pvalues - stats.chi2.sf((z**2).sum(axis=1), d)).mean() < 0.02


@pytest.mark.parametrize("d", [1, 2, 3, 4, 5])
def test_new_draws_conflict_at_the_nominal_rate(d):
    rng = np.random.default_rng(d)
    n = 2000
    pvalues = ConflictCheck(rng.normal(size=(n, d))).pvalues(rng.normal(size=(n, d)))
    assert np.mean(pvalues <= 0.05) == pytest.approx(0.05, abs=3.5 * np.sqrt(2 * 0.05 * 0.95 / n))


def test_a_gap_between_two_modes_is_a_conflict():
    rng = np.random.default_rng(0)
    sample = rng.normal(size=(2000, 1)) + rng.choice([-8, 8], size=(2000, 1))
    gap, mode = ConflictCheck(sample).pvalues(np.array([[0.0], [8.0]]))
    assert gap == 0
    assert mode > 0.4


def test_a_discrete_statistic_counts_its_own_value():
    sample = np.repeat([0.0, 1.0, 2.0], [700, 200, 100])[:, None]
    pvalues = ConflictCheck(sample).pvalues(np.array([[0.0], [1.0], [2.0], [1e30]]))
    assert pvalues.tolist() == [1.0, 0.3, 0.1, 0.0]


@pytest.mark.parametrize("value", [0.0, 0.1, -3e9])
def test_a_constant_sample_conflicts_with_all_but_its_value(value):
    check = ConflictCheck(np.full((100, 2), value))
    assert check.pvalues(np.array([[value, value], [value, value + 1]])).tolist() == [1, 0]


@pytest.mark.parametrize("slope", [0, 2])
def test_a_sample_on_a_line_is_checked_along_it_and_conflicts_off_it(slope):
    x = np.random.default_rng(0).normal(size=5000)
    check = ConflictCheck(np.column_stack([x, 1 + slope * x]))
    on, off = check.pvalues(np.array([[1.5, 1 + slope * 1.5], [0, 1.01]]))
    assert on == pytest.approx(2 * stats.norm.sf(1.5), abs=0.04)
    assert off == 0

"""The splines that stand for the Student t's distribution function."""

import numpy as np
import pytest
from scipy.special import stdtr

from densreg.distributions.mixture import Mixture
from densreg.distributions.student import NORMAL_DF, student_below


@pytest.mark.parametrize("df", [0.7, 1, 3, 30, 300, NORMAL_DF])
def test_a_tail_is_right_to_seven_digits_down_to_1e_16_and_keeps_falling_past_it(df):
    t = -np.r_[0, np.geomspace(1e-3, 1e30, 20_000), np.inf]
    exact, found = stdtr(df, t), student_below(t, np.array([df]), np.zeros(1, int))
    np.testing.assert_allclose(found[exact > 1e-16], exact[exact > 1e-16], rtol=1e-7)
    assert np.all(np.diff(found[exact > 1e-280]) < 0) and found[-1] == 0


def test_a_far_component_of_little_weight_misleads_no_quantile():
    loc, levels = np.array([[[0.0], [1e12]]]), [1e-9, 0.05, 0.5, 0.95]
    mixture = Mixture(np.log([1 - 1e-4, 1e-4]), loc, np.ones(1), np.eye(1), 5)
    found = mixture.marginal_cdf(mixture.quantile(levels)[:, 0])
    np.testing.assert_allclose(found[:, 0], levels, rtol=1e-6)

import numpy as np
import pytest
from scipy import stats

from densreg.priorcheck.amortised import jittered


def test_jittered_parameters_keep_the_priors_margins_and_dependence():
    rng = np.random.default_rng(0)
    prior = np.exp(rng.multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]], 5000))
    drawn = jittered(prior, 50_000, rng)
    assert len(np.unique(drawn[:, 0])) > 45_000
    assert stats.ks_2samp(drawn[:, 0], prior[:, 0]).statistic < 0.015
    assert np.corrcoef(np.log(drawn).T)[0, 1] == pytest.approx(0.8, abs=0.02)

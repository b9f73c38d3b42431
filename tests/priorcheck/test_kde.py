import numpy as np
import pytest
from scipy.stats import gaussian_kde

from densreg.priorcheck.kde import KernelEstimate
from tests.support import with_peak_memory


def skewed(n, d, rng):
    return rng.gamma(3, size=(n, d)) @ np.triu(np.ones((d, d))) * 10.0 ** np.arange(d)


def scipy_heights(sample, points, bandwidth=1.0):
    kde = gaussian_kde(sample.T, lambda kde: bandwidth * kde.scotts_factor())
    return kde(points.T) * len(sample) * np.sqrt(np.linalg.det(2 * np.pi * kde.covariance))


@pytest.mark.parametrize("bandwidth", [0.5, 1.0])
@pytest.mark.parametrize("d", [1, 2, 3, 4, 5])
def test_density_matches_scipy(d, bandwidth):
    rng = np.random.default_rng(d)
    sample, points = skewed(500, d, rng), skewed(300, d, rng)
    estimate = KernelEstimate(sample, bandwidth)
    expected = scipy_heights(sample, points, bandwidth)
    # The lattice's error is of the order of a squared cell: d/64 of a kernel's peak.
    tolerance = d / 64 if d <= 3 else 1e-7
    np.testing.assert_allclose(estimate.heights(points), expected, rtol=tolerance, atol=tolerance)


@pytest.mark.parametrize("d", [1, 2, 3, 5])
def test_held_out_heights_lack_exactly_the_own_kernel(d):
    sample = np.random.default_rng(0).normal(size=(500, d))
    sample[0] = 50
    held_out = KernelEstimate(sample).held_out_heights()
    assert held_out[0] == 0
    np.testing.assert_allclose(held_out, scipy_heights(sample, sample) - 1, rtol=0.03, atol=0.03)


@pytest.mark.parametrize("d", [1, 2, 3])
def test_heavy_tails_cost_neither_memory_nor_accuracy(d):
    sample = np.random.default_rng(0).standard_cauchy(size=(20_000, d))
    points = sample[np.argsort(-np.abs(sample).max(axis=1))[::200]]
    KernelEstimate(sample[:50]).heights(points)  # compile outside the measurement
    heights, peak = with_peak_memory(lambda: KernelEstimate(sample).heights(points))
    assert peak < 100e6
    np.testing.assert_allclose(heights, scipy_heights(sample, points), rtol=0.05)


def test_a_shift_and_a_change_of_units_leave_the_heights_alone():
    sample = skewed(300, 2, np.random.default_rng(0))
    moved = sample * [1e-12, 1e9] + [0, 1e15]
    np.testing.assert_allclose(
        KernelEstimate(moved).heights(moved), KernelEstimate(sample).heights(sample), rtol=1e-6
    )


@pytest.mark.parametrize(("n", "bandwidth", "cause"), [(1, 1, "2 draws"), (9, 0, "bandwidth")])
def test_impossible_estimates_are_refused(n, bandwidth, cause):
    with pytest.raises(ValueError, match=cause):
        KernelEstimate(np.arange(n, dtype=float)[:, None], bandwidth)

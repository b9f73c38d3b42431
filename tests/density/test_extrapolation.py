"""Past the range of an input, and without one, on simulated rows."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tests.density.support import covered, fit, width


def curve(f, low, high, seed):
    rng = np.random.default_rng(seed)
    X = np.column_stack([rng.uniform(low, high, 300), rng.normal(size=300)])
    return X, f(X[:, 0]) + X[:, 1] + rng.normal(size=300)


def test_the_mean_follows_a_line_past_the_data_and_the_interval_holds_it():
    model, x = fit(*curve(lambda x: 2 * x, 0, 10, 0)), np.array([-10, 20, 100, 10_000])
    far = np.column_stack([x, 0 * x])
    assert_allclose(model.predict(far)[:3], 2 * x[:3], rtol=0.05)
    assert covered(model, far, 2 * x).all()
    assert width(model, far[[1]]) < 8 < width(model, far[[2]])


@pytest.mark.parametrize(
    "f",
    [lambda x: x**2 / 3, lambda x: 10 * np.tanh(x / 3), lambda x: np.exp(x / 3)],
    ids=["parabola", "plateau", "growth"],
)
@pytest.mark.slow
def test_the_intervals_widen_where_a_line_would_err(f):
    assert covered(fit(*curve(f, 0, 10, 0)), *curve(f, 10, 13, 1)).mean() > 0.8


@pytest.mark.slow
@pytest.mark.parametrize("dated", [True, False], ids=["a date", "year and month"])
def test_five_years_after_the_last_month_are_covered(dated):
    t, months = np.arange(720), pd.date_range("1960-01-01", periods=720, freq="MS")
    X = pd.DataFrame({"date": months} if dated else {"year": months.year, "month": months.month})

    def coverage(rng):
        y = 0.06 * t + 9e-5 * t**2 + 3 * np.sin(np.pi * t / 6) + rng.normal(0, 0.2, 720)
        y += np.cumsum(rng.normal(0, 0.15, 720))
        return covered(fit(X[:660], y[:660]), X[660:], y[660:]).mean()

    assert np.mean([coverage(np.random.default_rng(seed)) for seed in range(3)]) > 0.8


def test_an_input_over_six_decades_needs_no_logging_by_hand():
    rng = np.random.default_rng(0)
    x = 10 ** rng.uniform(3, 9, (1200, 1))
    y = 1.01 * x * np.exp(rng.normal(0, 0.01, x.shape))
    raw, logged = (
        fit(X[:200], y[:200], log_targets=[0]).log_score(X[200:], y[200:]) for X in (x, np.log(x))
    )
    assert raw > logged - 0.15


@pytest.mark.slow
def test_an_emptied_input_widens_the_intervals_only_by_what_it_explains():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"main": rng.normal(size=900), "rare": 2000.0 * (rng.random(900) < 0.02)})
    y = X.main + X.rare / 2000 + rng.normal(0, 0.5, 900)
    model, new = fit(X[:500], y[:500]), X[500:]
    without_rare, without_main = new.assign(rare=np.nan), new.assign(main=np.nan)
    assert width(model, without_rare) < 1.15 * width(model, new)
    assert model.predict(without_rare).mean() == pytest.approx(model.predict(new).mean(), abs=0.05)
    assert width(model, without_main) == pytest.approx(2 * 1.645 * np.hypot(1, 0.5), rel=0.15)

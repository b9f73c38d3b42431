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


def test_the_mean_and_the_spread_do_not_jump_at_the_edge():
    X, y = curve(lambda x: x**2 / 3, 0, 10, 0)
    dist = fit(X, y).predict_dist([[X[:, 0].max() + step, 0] for step in (0, 1e-4)])
    assert_allclose(*dist.mean(), atol=0.01)
    assert_allclose(*dist.std(), rtol=0.01)


@pytest.mark.parametrize("seed", range(3))
def test_a_running_id_without_an_effect_widens_nothing(seed):
    X, y = curve(np.sin, 0, 10, seed)
    model, later = fit(np.c_[X, :300], y), np.c_[X, 300:600]
    assert width(model, later) < 1.1 * width(model, np.c_[X, :300])


@pytest.mark.slow
def test_a_date_serves_as_well_as_its_weekday_and_season_though_the_rows_end_at_christmas():
    rng, days = np.random.default_rng(0), pd.date_range("2015", "2017-12-31")
    angle, learnt = 2 * np.pi * days.dayofyear / 365.25, days.year < 2017
    y = np.cos(angle) - 2 * (days.weekday > 4) + rng.normal(0, 0.3, len(days))
    y -= ((days.month == 12) & (days.day > 22)) * rng.normal(2, 1, len(days))
    calendar = {"weekday": days.weekday, "sin": np.sin(angle), "cos": np.cos(angle)}
    dated, plain = (
        fit(X[learnt], y[learnt]).log_score(X[~learnt], y[~learnt])
        for X in (pd.DataFrame({"date": days}), pd.DataFrame(calendar))
    )
    assert dated > plain - 0.1


def test_a_season_that_a_numeric_year_hides_is_not_taken_for_an_error_of_the_trend():
    rng, year = np.random.default_rng(0), np.arange(1960, 1985, 1 / 24)[:, None]
    y = 1.2 * year + 3 * np.sin(2 * np.pi * year) + rng.normal(0, 0.3, year.shape)
    model = fit(year[:480], y[:480])
    assert covered(model, year[480:], y[480:]).mean() > 0.85
    assert width(model, year[480:]) < 10  # the season alone spans 6


@pytest.mark.parametrize("seed", range(3))
def test_a_yes_that_has_become_certain_stays_likely(seed):
    rng = np.random.default_rng(seed)
    dose = rng.uniform(0, 10, (300, 1))
    chance = fit(dose, rng.random((300, 1)) < (dose - 1) / 6).predict([[15], [40]])
    assert np.all((chance > 0.9) & (chance <= 1))


@pytest.mark.parametrize("seed", range(3))
def test_a_count_that_has_died_out_does_not_come_back(seed):
    day = np.arange(300)[:, None]
    cases = np.random.default_rng(seed).poisson(50 * np.exp(-(((day - 80) / 50) ** 2)))
    assert np.all(fit(day, cases).predict([[400], [1000]]) < 0.3)


@pytest.mark.parametrize(("relative", "absolute"), [(0.05, 0), (0, 5)])
def test_exponential_growth_is_covered_for_half_as_long_again(relative, absolute):
    step, noise = np.arange(300)[:, None], np.random.default_rng(0).normal(size=(300, 1))
    y = 10 * np.exp(step / 60 + relative * noise) + absolute * noise
    assert covered(fit(step[:200], y[:200]), step[200:], y[200:]).mean() >= 0.85


@pytest.mark.slow
def test_the_edges_of_many_inputs_do_no_worse_than_clipping_them():
    rng = np.random.default_rng(0)
    factors = rng.normal(size=(400, 4))
    X = np.exp(factors @ rng.normal(0, 0.35, (4, 150)) + rng.normal(0, 0.35, (400, 150)))
    y = np.tanh(factors[:, 0]) + factors[:, 1] / 2 + rng.normal(0, 0.3, 400)
    model, both = fit(X[:100], y[:100]), (X[100:], X[100:].clip(X[:100].min(0), X[:100].max(0)))
    as_given, clipped = (np.std(model.predict(rows).ravel() - y[100:]) for rows in both)
    assert as_given < 1.05 * clipped
    assert width(model, both[0]) < 1.1 * width(model, both[1])


def test_a_table_of_text_alone_has_no_edges():
    rng = np.random.default_rng(0)
    X = rng.choice(["a", "b"], (60, 1))
    model = fit(X, (X[:, 0] == "a") + rng.normal(0, 0.1, 60))
    assert model.predict([["a"], ["b"]]).ravel() == pytest.approx([1, 0], abs=0.1)

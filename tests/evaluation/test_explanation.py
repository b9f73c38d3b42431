"""`importance` and `effect`, on simulated rows in which each input moves one thing."""

import numpy as np
import pandas as pd
import pytest
from sklearn.frozen import FrozenEstimator

from densreg import AdjustedRegressor, DensityRegressor, MDPRegressor
from densreg.evaluation import effect, importance


def rows(n, seed):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.uniform(-1, 1, (n, 4)), columns=["mean", "spread", "link", "idle"])
    first, second = rng.normal(size=(2, n))
    rho = 0.9 * X["link"]
    A = 3 * X["mean"] + np.exp(X["spread"]) * first
    return X, pd.DataFrame({"A": A, "B": rho * first + np.sqrt(1 - rho**2) * second})


def line(n, seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, 2))
    return X, X[:, 0] + rng.normal(size=n)


@pytest.fixture(scope="module")
def model():
    return DensityRegressor(random_state=0).fit(*rows(1500, 0))


@pytest.fixture(scope="module")
def paper():
    return MDPRegressor(n_basis=20, n_components=2, n_starts=1, random_state=0).fit(*line(2000, 0))


def test_an_input_that_moves_only_a_spread_or_a_correlation_is_found(model):
    table = importance(model, *rows(600, 1), random_state=0)
    assert list(table) == ["log_score", "se", "rmse_A", "rmse_B"]
    assert (table.index[0], table.index[-1]) == ("mean", "idle")
    assert (table["log_score"] > np.maximum(4 * table["se"], 0.1))[["spread", "link"]].all()
    assert abs(table.loc["idle", "log_score"]) < 0.02
    assert table.loc["mean", "rmse_A"] > 1
    assert table.drop("mean")[["rmse_A", "rmse_B"]].abs().max(axis=None) < 0.05


@pytest.mark.parametrize("adjusted", [False, True])
def test_the_loss_matches_the_closed_form(paper, adjusted):
    fitted = AdjustedRegressor(FrozenEstimator(paper)).fit(*line(2000, 0)) if adjusted else paper
    table = importance(fitted, *line(2000, 1), random_state=0)
    # Shuffling adds E(x − x′)² = 2 to a squared error of 1.
    assert table.loc["x1", "log_score"] == pytest.approx(1, abs=0.2)
    assert table.loc["x1", "rmse_y1"] == pytest.approx(np.sqrt(3) - 1, abs=0.1)
    assert abs(table.loc["x2", "log_score"]) < 0.05


def test_the_standard_error_is_the_spread_over_tables(paper):
    found = pd.DataFrame(
        importance(paper, *line(200, s), random_state=s).loc["x1"] for s in range(1, 41)
    )
    # The spread of 40 values has a relative error of 11%.
    assert found["se"].mean() == pytest.approx(found["log_score"].std(), rel=0.33)


def test_a_seed_repeats_the_shuffles_and_rows_with_gaps_count(model):
    X, Y = rows(60, 1)
    Y.iloc[::2, 1] = np.nan
    first, second = (importance(model, X, Y, random_state=3) for _ in range(2))
    pd.testing.assert_frame_equal(first, second)
    assert np.isfinite(first).all(axis=None)
    with pytest.raises(ValueError, match="at least 2 rows"):
        importance(model, X[:1], Y[:1])


def test_an_effect_follows_the_mean_the_spread_and_the_correlation(model):
    X = rows(300, 1)[0]
    of_mean = effect(model, X, "mean").table.xs("A", level="response")
    np.testing.assert_allclose(of_mean["q0.5"], 3 * of_mean.index, atol=0.4)
    of_spread = effect(model, X, 1).table.xs("A", level="response")
    widths = of_spread["q0.95"] - of_spread["q0.05"]
    np.testing.assert_allclose(widths, 2 * 1.645 * np.exp(of_spread.index), rtol=0.25)
    of_link = effect(model, X, "link")
    found = of_link.correlations["A and B"]
    assert np.abs(found - 0.9 * found.index).mean() < 0.15
    figure = of_link.plot()
    figure.draw_without_rendering()
    assert [axes.get_xlabel() for axes in figure.axes] == ["link"] * 3


def test_an_effect_speaks_in_the_inputs_own_levels_and_dates():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"site": rng.choice(["b", "$a$"], 200, p=[0.7, 0.3]), "gap": np.nan})
    X["day"] = pd.date_range("2024-01-01", periods=200)
    fitted = DensityRegressor(random_state=0).fit(X, 5 * (X["site"] == "b") + rng.normal(size=200))
    sites, days = effect(fitted, X, "site"), effect(fitted, X, "day")
    assert sites.table["mean"].droplevel(1).round().to_dict() == {"b": 5, "$a$": 0}
    assert days.correlations.index.isin(X["day"]).all()
    for found in sites, days:
        found.plot().draw_without_rendering()
    with pytest.raises(ValueError, match="empty in every row"):
        effect(fitted, X, "gap")
    with pytest.raises(ValueError, match=r"no input 'Site'.*\['site', 'gap', 'day'\]"):
        effect(fitted, X, "Site")

"""`evaluate(by=...)`, on simulated rows."""

import numpy as np
import pandas as pd
import pytest

from densreg import DensityRegressor
from densreg.evaluation import evaluate


def rows(n, seed, noisy=1):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"x": rng.uniform(size=n), "site": rng.choice(["north", "south"], n)})
    noise = np.where(X["site"] == "south", noisy, 1) * rng.normal(size=n)
    return X, pd.DataFrame({"A": 3 * X["x"] + noise, "visits": rng.poisson(1, n)})


def beyond_doubt(result):
    """One right model in twenty has a group named, and the draws for ties vary by machine."""
    return list(result.miscalibrated.query("pvalue < 1e-4").index)


@pytest.fixture(scope="module")
def model():
    return DensityRegressor(random_state=0).fit(*rows(1000, 0))


def test_the_miscalibrated_group_is_named_and_a_count_is_not(model):
    result = evaluate(model, *rows(600, 1, noisy=2), by="site")
    assert beyond_doubt(result) == [("south", "A")]
    assert result.table.loc[("south", "A"), "coverage90"] == pytest.approx(0.59, abs=0.09)
    assert result.table.loc[("north", "visits"), "coverage50"] > 0.6
    assert "In group 'south', the 90% intervals of 'A' are too narrow" in repr(result)
    figure = result.plot()
    figure.draw_without_rendering()
    assert [label.get_text() for label in figure.axes[0].get_yticklabels()] == ["north", "south"]


def test_a_right_model_seldom_has_a_group_named(model):
    results = (evaluate(model, *rows(100, seed), by="site") for seed in range(1, 41))
    # At a rate of 5%, more than 8 of 40 has a chance of 1e-4.
    assert sum(not result.miscalibrated.empty for result in results) <= 8


def test_each_group_has_the_scores_of_its_own_rows_and_chunks_add_up(model):
    X, Y = rows(100, 1)
    result, north = evaluate(model, X, Y, by=X["site"].to_numpy()), X["site"] == "north"
    alone, exact = evaluate(model, X[north], Y[north]), ["rmse", "coverage50", "coverage90"]
    pd.testing.assert_frame_equal(result.table.loc["north"][exact], alone.table[exact])
    assert result.log_score == pytest.approx(model.log_score(X, Y))
    chunks = sum(
        evaluate(model, X[part], Y[part], by="site") for part in (slice(40), slice(40, 100))
    )
    pd.testing.assert_frame_equal(
        chunks.table[[*exact, "rmse_se"]], result.table[[*exact, "rmse_se"]]
    )


def test_each_standard_error_is_the_spread_among_like_groups(model):
    groups = pd.Categorical(np.arange(6000) % 60)
    result = evaluate(model, *rows(6000, 1), by=groups)
    table = result.table.xs("A", level="response")
    # The spread of 60 values has a relative error of 9%.
    for score in ["rmse", "crps", "coverage50", "coverage90"]:
        assert table[f"{score}_se"].mean() == pytest.approx(table[score].std(), rel=0.3)
    scores, errors = np.transpose([(g.log_score, g.log_score_se) for g in result.groups.values()])
    assert errors.mean() == pytest.approx(scores.std(ddof=1), rel=0.3)
    assert beyond_doubt(result) == []


@pytest.mark.parametrize(
    ("by", "labels"),
    [
        (np.arange(20) / 2, ["0 to 1.5", "2 to 3.5", "4 to 5.5", "6 to 7.5", "8 to 9.5"]),
        (np.r_[np.zeros(7), 1:14], ["0", "1", "2 to 5", "6 to 9", "10 to 13"]),
        (pd.date_range("2024-01-01", periods=20), ["2024-01-01 to 2024-01-04", *[None] * 4]),
        ([1, 2, 2, np.nan] * 5, [1, 2, "(empty)"]),
        (["b", "a"] * 9 + [None, "c"], ["a", "b", "c", "(empty)"]),
    ],
)
def test_many_values_are_binned_and_gaps_are_a_group(model, by, labels):
    result = evaluate(model, *rows(20, 1), by=by)
    assert [wanted and found for found, wanted in zip(result.groups, labels, strict=True)] == labels
    assert result.overall.n_rows == 20
    assert "±" in repr(result)


@pytest.mark.parametrize(
    ("by", "cause"),
    [
        ("Site", "no column of X"),
        (["a", "b"], "600"),
        ([f"id{k}" for k in range(600)], "600 groups"),
        (pd.Series(np.arange(600) < 9)[::-1], "another order"),
    ],
)
def test_bad_groups_are_refused(model, by, cause):
    with pytest.raises(ValueError, match=cause):
        evaluate(model, *rows(600, 1), by=by)


def test_dates_in_a_numpy_array_are_still_dates(model):
    days = pd.date_range("2020-01-01", periods=50, unit="ns").to_numpy()
    assert next(iter(evaluate(model, *rows(50, 1), by=days).groups)) == "2020-01-01 to 2020-01-10"

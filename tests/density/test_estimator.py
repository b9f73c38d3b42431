"""What DensityRegressor learns, on simulated rows whose distribution is known."""

import tracemalloc

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.frozen import FrozenEstimator

from densreg import AdjustedRegressor, DataWarning, DensityRegressor, load
from tests.density.support import fit
from tests.samples import assert_same_predictions, file_bytes, smooth

ENDS = np.array([[-0.8], [0.8]])


def splitting(n, seed):
    """One mode splits into two as the noise grows."""
    rng = np.random.default_rng(seed)
    x = rng.uniform(-1, 1, n)
    gap, sd = 3 * x.clip(0), 0.25 + 0.15 * x
    y = x + gap * rng.choice([-1, 1], n) + rng.normal(0, sd)
    truth = np.log((stats.norm.pdf(y, x + gap, sd) + stats.norm.pdf(y, x - gap, sd)) / 2)
    return x[:, None], y, truth


@pytest.mark.slow
def test_the_number_of_modes_and_the_spread_follow_the_input():
    model, (X, y, truth) = fit(*splitting(1000, 0)[:2]), splitting(4000, 1)
    assert truth.mean() - model.log_score(X, y) < 0.1
    lower, upper = model.predict_dist(X).interval(0.9)
    assert np.mean((lower[:, 0] < y) & (y < upper[:, 0])) == pytest.approx(0.9, abs=0.03)
    assert model.held_out_["log_score"] == pytest.approx(truth.mean(), abs=0.15)


@pytest.mark.slow
def test_the_correlation_and_the_skew_follow_the_input():
    rng = np.random.default_rng(0)
    x, (a, b) = rng.uniform(-1, 1, 1200), rng.normal(size=(2, 1200))
    skewed = np.sign(x) * (rng.exponential(size=1200) - 1)
    Y = np.column_stack([a, x * a + np.sqrt(1 - x**2) * b, skewed])
    dist = fit(x[:, None], Y).predict_dist(ENDS)
    assert_allclose(dist.cov()[:, 0, 1] / dist.std()[:, :2].prod(axis=1), ENDS[:, 0], atol=0.2)
    low, median, high = dist.quantile([0.05, 0.5, 0.95])[..., 2]
    assert np.all((high + low - 2 * median) * ENDS[:, 0] > 0.5)


@pytest.mark.parametrize(("n_levels", "effect", "seed"), [(1, 0, 1), (2, 0, 1), (20, 2, 0)])
def test_a_mean_that_is_flat_within_levels_does_not_give_the_responses_away(n_levels, effect, seed):
    level = np.random.default_rng(seed).integers(n_levels, size=(2100, 1))
    y = effect * np.sin(2 * level[:, 0]) + np.random.default_rng(seed + 9).normal(size=2100)
    X = level.astype(str)
    model = fit(X[:100], y[:100])
    assert model.log_score(X[100:], y[100:]) > -stats.norm.entropy() - 0.25
    assert model.held_out_["log_score"] < -stats.norm.entropy() + 0.25


def houses(n, seed):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(
        {
            "area": rng.uniform(0, 1, n),
            "town": rng.choice(["Oslo", "Rome", "Lima"], n),
            "sold": pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(0, 900, n), "D"),
            "id": [f"house {seed}/{i}" for i in range(n)],
            "flat": 7,
            "never": None,
        }
    )
    price = X.area + 2 * (X.town == "Rome") + (X.sold.dt.weekday >= 5) + rng.normal(0, 0.1, n)
    return X.assign(area=X.area.mask(rng.random(n) < 0.1)), price.rename("price")


@pytest.fixture(scope="module")
def priced():
    return fit(*houses(300, 0))


def test_text_dates_gaps_and_useless_columns_are_taken_as_they_are(priced):
    X, price = houses(500, 1)
    kinds = ["number", "category", "date", "category", "number", "empty"]
    assert list(priced.input_kinds_.values()) == kinds
    error, std = priced.predict(X) - price, priced.predict_dist(X).std()[:, 0]
    assert error[X.area.notna()].std() < 0.13
    assert std[X.area.isna()].mean() > 1.5 * std[X.area.notna()].mean()


@pytest.mark.parametrize("change", [{"town": "Kiev"}, {"town": None}, {"area": 1e6}])
def test_a_row_unlike_any_in_training_gets_a_wider_finite_answer(priced, change):
    X = houses(20, 1)[0].assign(area=0.5)
    dist = priced.predict_dist(X.assign(**change))
    assert np.all(np.abs(dist.mean()) < 100)
    assert np.all(dist.std() > 2 * priced.predict_dist(X).std())


def test_a_saved_model_is_whole_and_a_row_does_not_depend_on_its_batch(priced, tmp_path):
    X, saved = houses(20, 1)[0], file_bytes(priced, tmp_path)
    loaded = load(tmp_path / "snapshot.densreg")
    assert_same_predictions(loaded, priced, X, 1e-12)
    assert_allclose(loaded.predict(X[7:8]), priced.predict(X)[7:8], rtol=1e-8)
    assert file_bytes(loaded, tmp_path) == saved


def test_the_adjustment_takes_the_same_columns_and_empty_responses():
    (X, price), (new, truth) = houses(100, 0), houses(100, 1)
    with pytest.warns(DataWarning, match="3 of 100 rows have an empty response"):
        model = AdjustedRegressor(DensityRegressor(random_state=0)).fit(X, price.mask(X.index < 3))
    assert model.score(new, truth) > 0.9


def test_the_adjustment_leaves_out_the_rows_that_the_model_would(priced):
    X, price = houses(100, 0)
    model = AdjustedRegressor(FrozenEstimator(priced), 100)
    with pytest.warns(DataWarning, match="1 of 100 rows have an empty or gross response"):
        model.fit(X, price.mask(X.index == 7, -9999))
    assert model.predict_dist(X).particles.min() > -9
    with pytest.raises(ValueError, match="Every row of y"):
        model.fit(X, price * np.nan)


def test_a_prediction_takes_about_the_memory_that_its_blocks_allow_for(priced):
    X = houses(4000, 1)[0]
    tracemalloc.start()
    priced.predict_dist(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.5 * 8 * len(X) * priced._state.row_size


def test_log_targets_model_a_lognormal_response_in_its_own_units(tmp_path):
    (X, Y), (new, truth) = smooth(150), smooth(300, seed=1)

    def frame(values):
        return pd.DataFrame({"A": np.exp(values[:, 0]), "B": values[:, 1]})

    model, plain = fit(X, frame(Y), log_targets=pd.Index(["A"])), fit(X, Y)
    expected = plain.log_score(new, truth) - truth[:, 0].mean()
    assert model.log_score(new, frame(truth)) == pytest.approx(expected, abs=0.05)
    model.save(tmp_path / "model")
    assert np.all(load(tmp_path / "model").predict_dist(new).quantile(1e-4)[:, 0] > 0)


@pytest.mark.parametrize("kind", ["zeros", "counts", "constant"])
def test_ties_keep_densities_and_intervals_sane(kind):
    rng = np.random.default_rng(0)
    X = rng.uniform(size=(900, 1))
    y = {
        "zeros": (rng.random(900) < X[:, 0]) * rng.gamma(2, size=900),
        "counts": rng.poisson(3 * X[:, 0]),
        "constant": np.full(900, 2.0),
    }[kind]
    dist = fit(X[:400], y[:400]).predict_dist(X[400:])
    lower, upper = dist.interval(0.9)
    assert np.all(np.abs(dist.logpdf(y[400:])) < 12)
    assert dist.logpdf(y[400:]).max() < 4
    assert np.mean((lower[:, 0] <= y[400:]) & (y[400:] <= upper[:, 0])) > 0.85
    assert np.mean(upper - lower) < 4 * y.std() + 0.5


@pytest.mark.parametrize(
    ("n", "p", "m"), [(1, 1, 1), (3, 10, 2), (12, 1, 3), (50, 500, 1), (50, 2, 20)]
)
def test_any_size_gives_a_proper_distribution(n, p, m):
    X, Y = smooth(n + 5, p, m)
    dist = fit(X[:n], Y[:n]).predict_dist(X[n:])
    assert np.isfinite(dist.logpdf(Y[n:])).all()
    assert np.all(np.linalg.eigvalsh(dist.cov()) > 0)


def test_identical_responses_and_rows_are_no_obstacle():
    X, y = smooth(10, m=1)
    X, Y = np.tile(X, (4, 1)), np.tile(y, (4, 2))
    with pytest.warns(DataWarning, match="copies"):
        assert np.isfinite(fit(X, Y).log_score(X, Y))


def test_no_row_is_gross_if_most_would_be():
    X, Y = smooth(12, m=12)
    assert np.isfinite(fit(X, Y + 1e6 * np.eye(12)).log_score(X, Y))


def test_values_out_of_all_proportion_leave_the_answers_finite():
    X, Y = smooth(8)
    model = fit(X * 1e-250, Y * 1e-100).partial_fit(X[:1] * 1e99, Y[:1] * 1e99)
    assert np.isfinite(model.predict(X * 1e99)).all()


def test_numpys_global_random_state_is_left_alone():
    before = np.random.get_state()[1:3]  # noqa: NPY002
    DensityRegressor().fit(*smooth(10, m=1))
    np.testing.assert_equal(np.random.get_state()[1:3], before)  # noqa: NPY002


@pytest.mark.parametrize(
    "form",
    [pa.table, lambda X: X.to_records(index=False), lambda X: X.rename(columns={"b": 1})],
    ids=["arrow", "structured", "mixed names"],
)
def test_other_tables_with_names_refuse_another_order(form):
    X = pd.DataFrame({"a": [1.0, 2.0], "b": ["u", "v"]})
    model = fit(form(X), [1, 2])
    assert list(model.input_kinds_.values()) == ["number", "category"]
    with pytest.raises(ValueError, match="another order"):
        model.predict(form(X[["b", "a"]]))


def test_a_masked_cell_is_empty():
    X, y = np.ma.masked_less([[1], [-9], [3]], 0), np.ma.masked_less([1, 2, -9], 0)
    with pytest.warns(DataWarning, match="1 of 3 rows"):
        stored = fit(X, y)._state.store.sample()
    assert_allclose(stored.cells, [[1], [np.nan]])


def test_log_targets_are_saved_whatever_holds_them(tmp_path):
    fit([[1], [2]], [1, 2], log_targets={"y1"}).save(tmp_path / "model")
    assert load(tmp_path / "model").log_targets == ["y1"]


def test_units_do_not_matter():
    (X, Y), (new, truth), units = smooth(80), smooth(300, seed=1), np.array([1e-6, 1e3])
    rescaled = fit(X * units + 1.7e3, Y * units).log_score(new * units + 1.7e3, truth * units)
    assert rescaled + np.log(units).sum() == pytest.approx(
        fit(X, Y).log_score(new, truth), abs=0.05
    )


@pytest.mark.parametrize(
    ("settings", "X", "y", "cause"),
    [
        ({"memory": 0}, [[1], [2]], [1, 2], "memory must be"),
        ({"outliers": "drop"}, [[1], [2]], [1, 2], "outliers must be 'auto' or 'keep'"),
        ({"n_jobs": 0}, [[1], [2]], [1, 2], "n_jobs must be a number of threads"),
        ({"half_life": -1}, [[1], [2]], [1, 2], "half_life must be"),
        ({"log_targets": ["A"]}, [[1], [2]], [1, 2], "log_targets.*no response 'A'"),
        ({"log_targets": [0]}, [[1], [2]], [1, 0], "'y1' is in log_targets, but is 0 in row 1"),
        ({}, [[1], ["two"]], [1, 2], "'x1' of X holds numbers, but row 1 has 'two'"),
        ({}, pd.DataFrame({"a": [1, np.inf]}), [1, 2], "infinity in row 1, column 'a'"),
        ({}, pd.DataFrame({"a": [[1], [2]]}), [1, 2], "'a' of X has a cell that is no number"),
        ({}, [[1], [2]], pd.Series(["u", "v"], name="t"), "'t' of y must be numeric"),
        ({}, [[1], [2]], pd.Series(pd.to_datetime([0, 1])), "dates are not numbers"),
        ({}, [[1], [2]], [np.nan, np.nan], "nothing to learn"),
        ({}, [[1], [2]], np.ones((2, 101)), "101 responses, and the limit is 100"),
    ],
)
def test_bad_input_is_refused_with_its_cause(settings, X, y, cause):
    with pytest.raises(ValueError, match=cause):
        fit(X, y, **settings)


def test_numbers_that_came_as_text_get_a_warning():
    X, Y = smooth(30)
    with pytest.warns(DataWarning, match="'x' is text"):
        fit(pd.DataFrame({"x": X[:, 0].astype(str)}), Y)


def test_progress_goes_to_standard_error_only_when_asked_for(capsys):
    fit(*smooth(12))
    assert capsys.readouterr() == ("", "")
    fit(*smooth(12), verbose=True)
    assert "Learnt" in capsys.readouterr().err

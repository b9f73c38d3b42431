"""Simulated tables as they come: with text, dates, gaps and useless columns."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from sklearn.frozen import FrozenEstimator

from densreg import AdjustedRegressor, DataWarning, DensityRegressor, load
from tests.density.support import fit
from tests.samples import assert_same_predictions, file_bytes, smooth
from tests.support import with_peak_memory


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
    _, peak = with_peak_memory(lambda: priced.predict_dist(X))
    assert peak < 1.5 * 8 * len(X) * priced._state.row_size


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
        stored = fit(X, y)._state.reservoir.sample()
    assert_allclose(stored.cells, [[1], [np.nan]])


def test_numbers_that_came_as_text_get_a_warning():
    X, Y = smooth(30)
    with pytest.warns(DataWarning, match="'x' is text"):
        fit(pd.DataFrame({"x": X[:, 0].astype(str)}), Y)

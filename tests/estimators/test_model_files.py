import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.preprocessing import SplineTransformer

from densreg import AdjustedRegressor, MDPRegressor, Prior, load
from tests.samples import METHODS, assert_same_predictions, file_bytes, reloaded, small, smooth

X, Y = smooth(40)


@pytest.mark.parametrize("method", METHODS)
def test_a_loaded_model_is_the_saved_one(method, tmp_path):
    model = small(method).fit(
        pd.DataFrame(X, columns=["a", "b/ü"]), pd.DataFrame(Y, columns=["A", "$array"])
    )
    saved = file_bytes(model, tmp_path)
    loaded = load(tmp_path / "snapshot.densreg")
    assert_same_predictions(loaded, model, X, 1e-14)
    assert list(loaded.feature_names_in_) == ["a", "b/ü"]
    np.testing.assert_array_equal(loaded.fitted_values_, model.fitted_values_)
    assert file_bytes(loaded, tmp_path) == saved


@pytest.mark.parametrize("frozen", [False, True])
def test_an_adjusted_model_is_saved_with_its_estimator(frozen, tmp_path):
    inner = FrozenEstimator(small().fit(X, Y)) if frozen else small()
    model = AdjustedRegressor(inner, "auto", random_state=4).fit(X, Y)
    loaded = reloaded(model, tmp_path)
    assert_same_predictions(loaded, model, X, 1e-14)
    assert type(loaded.estimator) is type(inner)
    assert loaded.random_state == 4
    assert_same_predictions(loaded.fit(X, Y), model, X, 1e-14)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_every_parameter_survives_cloning_and_saving(tmp_path):
    prior = Prior(
        a_tau=4,
        b_tau=1.0,
        a_omega=[3, 4, 5],
        b_omega=np.float32(2),
        nu=6,
        scale=np.eye(2),
        coef_mean=np.ones((3, 2)),
        coef_precision=0.5,
        a_alpha=2,
        b_alpha=3,
    )
    params = {
        "method": "gibbs",
        "basis": "linear",
        "n_basis": np.int64(7),
        "n_components": 2,
        "alpha": 0.5,
        "prior": prior,
        "warm_up": 3,
        "max_iter": 4,
        "n_starts": 2,
        "n_chains": 2,
        "n_sweeps": 9,
        "burn_in": 2,
        "thin": 3,
        "sample_alpha": True,
        "standardize": False,
        "shuffle": False,
        "verbose": True,
        "random_state": 11,
    }
    assert all(value != params[name] for name, value in MDPRegressor().get_params().items())
    clone(MDPRegressor(**params)).fit(X, Y).save(tmp_path / "model")
    assert load(tmp_path / "model").get_params() == params


def test_a_generator_is_saved_as_the_seed_drawn_from_it(tmp_path):
    model = small(random_state=np.random.default_rng(5)).fit(X, Y)
    assert_same_predictions(reloaded(model, tmp_path).fit(X, Y), model, X)


def test_notes_survive_saving_and_updates_but_not_a_new_fit(tmp_path):
    model = small().fit(X, Y)
    model.notes_ |= {"by": "the lab", "a/b": np.arange(3), "a": {"b": np.ones(2)}}
    model.partial_fit(X, Y).save(tmp_path / "model")
    np.testing.assert_equal(load(tmp_path / "model").notes_, model.notes_)
    assert len(model.notes_) == 3
    assert model.fit(X, Y).notes_ == {}


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    def full_disk(*args, **kwargs):
        raise OSError("No space left on device")

    before = file_bytes(small().fit(X, Y), tmp_path)
    with pytest.raises(ValueError, match="SplineTransformer cannot be saved"):
        file_bytes(small(basis=SplineTransformer()).fit(X, Y), tmp_path)
    monkeypatch.setattr(np.lib.format, "write_array", full_disk)
    with pytest.raises(OSError, match="No space"):
        file_bytes(small("stick").fit(X, Y), tmp_path)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [before]

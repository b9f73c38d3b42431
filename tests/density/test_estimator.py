"""DensityRegressor's settings and refusals, and what it leaves alone."""

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

from densreg import DensityRegressor, load
from tests.density.support import fit
from tests.samples import smooth


def test_numpys_global_random_state_is_left_alone():
    before = np.random.get_state()[1:3]  # noqa: NPY002
    DensityRegressor().fit(*smooth(10, m=1))
    np.testing.assert_equal(np.random.get_state()[1:3], before)  # noqa: NPY002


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
        ({}, [[1], [2], [3]], pd.Series(["u", "v", "w"], name="t"), "'t' of y holds 3 words"),
        ({}, [[1], [2]], pd.Series(pd.to_datetime([0, 1])), "dates are not numbers"),
        ({}, [[1], [2]], [np.nan, np.nan], "nothing to learn"),
        ({}, [[1], [2]], np.ones((2, 101)), "101 responses, and the limit is 100"),
    ],
)
def test_bad_input_is_refused_with_its_cause(settings, X, y, cause):
    with pytest.raises(ValueError, match=cause):
        fit(X, y, **settings)


def test_progress_goes_to_standard_error_only_when_asked_for(capsys):
    fit(*smooth(12))
    assert capsys.readouterr() == ("", "")
    fit(*smooth(12), verbose=True)
    assert "Learnt" in capsys.readouterr().err


def test_every_parameter_survives_cloning_and_saving(tmp_path):
    params = {
        "half_life": 5.0,
        "memory": 11,
        "log_targets": [0],
        "target_types": {"y1": "positive"},
        "outliers": "keep",
        "n_jobs": 2,
        "verbose": True,
        "random_state": 3,
    }
    assert all(value != params[name] for name, value in DensityRegressor().get_params().items())
    X, Y = smooth(5, m=1)
    clone(DensityRegressor(**params)).fit(X, Y + 9).save(tmp_path / "model")
    assert load(tmp_path / "model").get_params() == params

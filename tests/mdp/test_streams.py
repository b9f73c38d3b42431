"""What `fit`, `partial_fit` and predicting do to a model, in any order."""

import pickle
import subprocess
import sys
import warnings

import numpy as np
import pytest

from densreg import DataWarning, load
from densreg.features import KernelBasis
from tests.samples import METHODS, assert_same_predictions, file_bytes, small, smooth, streamed

PLAIN = {"basis": "linear", "shuffle": False, "standardize": False}


@pytest.mark.parametrize("cuts", [range(1, 60), [1, 8], [20], [19, 21]])
@pytest.mark.parametrize("settings", [{}, {**PLAIN, "warm_up": 0}, {"warm_up": 100}])
def test_any_chunking_gives_the_same_model(cuts, settings):
    X, Y = smooth(60)
    whole = small(**settings).partial_fit(X, Y)
    chunked = streamed(small(**settings), X, Y, cuts=cuts)
    assert_same_predictions(chunked, whole, X)
    assert chunked.lower_bound_ == pytest.approx(whole.lower_bound_)
    assert chunked.n_samples_seen_ == 60


@pytest.mark.parametrize("warm_up", [0, 20, 45, 100])
def test_fit_then_partial_fit_continues(warm_up):
    X, Y = smooth(60)
    continued = small(warm_up=warm_up, **PLAIN).fit(X[:30], Y[:30]).partial_fit(X[30:], Y[30:])
    assert_same_predictions(continued, small(warm_up=warm_up, **PLAIN).fit(X, Y), X)
    assert_same_predictions(continued, small(warm_up=warm_up, **PLAIN).partial_fit(X, Y), X)


def test_fit_starts_afresh(tmp_path):
    used = small().partial_fit(*smooth(30, p=3, m=1)).fit(*smooth(40))
    assert file_bytes(used, tmp_path) == file_bytes(small().fit(*smooth(40)), tmp_path)


def test_predicting_changes_nothing(tmp_path):
    (X, Y), quiet, asked = smooth(50, p=1), small(), small()
    for row in range(50):
        quiet.partial_fit(X[[row]], Y[[row]])
        before = pickle.dumps(asked.partial_fit(X[[row]], Y[[row]]))
        asked.predict_dist([[2e5]]).rvs(3)
        assert pickle.dumps(asked) == before
    assert file_bytes(asked, tmp_path) == file_bytes(quiet, tmp_path)


def test_a_row_gets_the_same_answer_alone_and_a_new_one_after_an_update():
    X, Y = smooth(80)
    model = small().fit(X[:40], Y[:40])
    together, alone = model.predict_dist(X[:20]), model.predict_dist(X[7:8])
    np.testing.assert_allclose(alone.cov()[0], together.cov()[7], rtol=1e-10)
    np.testing.assert_allclose(alone.quantile(0.9)[0], together.quantile(0.9)[7], rtol=1e-10)
    before = alone.mean()
    assert not np.allclose(model.partial_fit(X[40:], Y[40:]).predict(X[7:8]), before)
    np.testing.assert_array_equal(alone.mean(), before)


def test_the_model_keeps_no_reference_to_the_callers_arrays():
    X, Y = smooth(10)
    expected = small().partial_fit(X, Y).predict(X)
    buffer_x, buffer_y = X.copy(), Y.copy()
    model = small().partial_fit(buffer_x, buffer_y)
    buffer_x[:], buffer_y[:] = 0, 0
    np.testing.assert_array_equal(model.predict(X), expected)


def test_a_column_that_starts_constant_counts_once_it_varies():
    X, Y = smooth(600, m=1)
    X[:, 1] = np.where((np.arange(600) >= 20) & (np.arange(600) % 2 == 0), 0.2, 0.1)
    Y += 10 * X[:, 1:]
    model = small(basis="linear").partial_fit(X[:1], Y[:1])
    assert np.abs(model.predict(X)).max() < 10
    with pytest.warns(DataWarning, match="x2"):
        model.partial_fit(X[1:], Y[1:])
    low, high = model.predict([[0.5, 0.1], [0.5, 0.2]])[:, 0]
    assert low + 0.02 < high < low + 2


@pytest.mark.parametrize("m", [1, 3])
@pytest.mark.parametrize(
    "settings", [{}, {"warm_up": 45}, {"random_state": None}, {"warm_up": 0, "standardize": False}]
)
def test_saving_and_loading_in_mid_stream_changes_nothing(m, settings, tmp_path):
    X, Y = smooth(60, m=m)
    basis = KernelBasis(X[:4], 0.5) if "standardize" in settings else "kernel"
    model = small(basis=basis, **settings).partial_fit(X[:30], Y[:30])
    model.save(tmp_path / "model.densreg")
    resumed = load(tmp_path / "model.densreg").partial_fit(X[30:], Y[30:])
    assert file_bytes(resumed, tmp_path) == file_bytes(model.partial_fit(X[30:], Y[30:]), tmp_path)


@pytest.mark.parametrize("method", METHODS)
def test_a_seed_repeats_the_fit_and_leaves_the_global_state_alone(method, tmp_path):
    X, Y = smooth(40)
    model = small(method)
    first = file_bytes(model.fit(X, Y), tmp_path)
    np.random.seed(1)  # noqa: NPY002
    assert file_bytes(model.fit(X, Y), tmp_path) == first
    assert file_bytes(small(method, random_state=None).fit(X, Y), tmp_path) != first
    assert np.random.random() == np.random.RandomState(1).random()  # noqa: NPY002


@pytest.mark.slow
def test_a_seed_repeats_the_fit_in_another_process(tmp_path, pytestconfig):
    code = "import sys; from tests.samples import *; small().fit(*smooth(40)).save(sys.argv[1])"
    subprocess.run(
        [sys.executable, "-c", code, tmp_path / "other"], check=True, cwd=pytestconfig.rootpath
    )
    assert (tmp_path / "other").read_bytes() == file_bytes(small().fit(*smooth(40)), tmp_path)


def test_sorted_rows_hurt_only_a_stream_and_it_warns():
    X, Y = smooth(600, p=1)
    order = np.argsort(X[:, 0])
    with pytest.warns(DataWarning, match="left the range"):
        stream = small(warm_up=50).partial_fit(X[order], Y[order])
    with warnings.catch_warnings(action="error"):
        shuffled = small(warm_up=50).partial_fit(X, Y)
        fitted = small(warm_up=50).fit(X[order], Y[order])
    assert fitted.log_score(X, Y) > shuffled.log_score(X, Y) - 0.15 > stream.log_score(X, Y)


@pytest.mark.parametrize(("row", "cuts"), [(5, []), (5, [10]), (45, []), (45, [40])])
def test_a_gross_response_is_named_by_its_row(row, cuts):
    X, Y = smooth(60)
    Y[row, 1] = 1e6
    with pytest.warns(DataWarning, match=rf"1e\+06 of 'y2' .*row {row}\b"):
        model = streamed(small(), X, Y, cuts=cuts)
    assert np.isfinite(model.log_score(X, Y))
    with pytest.warns(DataWarning, match=f"in row {row} "):
        small().fit(X, Y)

"""Relearning beside the stream, on simulated rows."""

import copy
import pickle
import subprocess
import sys
import threading
import warnings
from time import monotonic

import numpy as np
import pytest

from densreg import DataWarning, DensityRegressor
from densreg.density import refit, state
from tests.density.support import fit
from tests.samples import assert_same_predictions, file_bytes, reloaded, smooth, streamed

X, Y = smooth(140, m=1)
FITTED, BEGUN, ADOPTED = 80, 100, 110
"""The rows after which a refit begins, and is adopted."""


@pytest.fixture(autouse=True)
def delays_for_few_rows(monkeypatch):
    monkeypatch.setattr(refit, "MIN_VALUES_FOR_DELAY", BEGUN)
    monkeypatch.setattr(refit, "REFIT_DELAY", 0.1)
    monkeypatch.setattr(refit, "MAX_DELAY_NATS", 0.1)
    monkeypatch.setattr(state, "CATCH_UP_ROWS", 4)


@pytest.fixture(scope="module")
def fitted():
    return fit(X[:FITTED], Y[:FITTED])


@pytest.fixture
def model(fitted):
    return copy.copy(fitted).set_params(n_jobs=2)


def teach(model, end, X=X, Y=Y):
    for row in range(model.n_samples_seen_, end):
        model.partial_fit(X[[row]], Y[[row]])
    return model


def has_relearnt(model, fitted):
    return model.held_out_["log_score"] != fitted.held_out_["log_score"]


def before_each_fit(monkeypatch, action):
    fit_body = state._fit_body
    monkeypatch.setattr(state, "_fit_body", lambda *given: (action(), fit_body(*given))[1])


def test_no_call_waits_before_the_adoption_and_the_caller_fits_nothing(model, fitted, monkeypatch):
    go, threads = threading.Event(), []
    before_each_fit(monkeypatch, lambda: threads.append((threading.current_thread(), go.wait(20))))
    assert not has_relearnt(teach(model, ADOPTED - 1), fitted)
    go.set()
    assert has_relearnt(teach(model, ADOPTED), fitted)
    [(thread, was_let_go)] = threads
    assert was_let_go and thread is not threading.current_thread()


def test_one_thread_adopts_the_same_model_at_the_same_row(model):
    alone = copy.copy(model).set_params(n_jobs=1)
    for end in ADOPTED - 1, ADOPTED:
        assert_same_predictions(teach(model, end), teach(alone, end), X, 0)


def test_the_adopted_model_is_the_one_that_no_delay_would_give(model, monkeypatch):
    delayed = teach(copy.copy(model), ADOPTED)
    monkeypatch.setattr(refit, "MIN_VALUES_FOR_DELAY", np.inf)
    assert_same_predictions(teach(model, ADOPTED), delayed, X)


@pytest.mark.slow
def test_chunks_saves_and_copies_change_nothing(tmp_path):
    def saved(model):
        return reloaded(model, tmp_path)

    def pickled(model):
        return pickle.loads(pickle.dumps(model))

    for end in 113, 140:  # a refit begins at row 109, and another at row 137
        whole = DensityRegressor(random_state=0).fit(X[:87], Y[:87])
        first = copy.copy(whole).set_params(n_jobs=2)
        assert whole.partial_fit(X[87:end], Y[87:end])._state.pending
        for between in saved, pickled, copy.deepcopy:
            rows = X[87:end], Y[87:end]
            parts = streamed(copy.copy(first), *rows, cuts=[22, 25], between=between)
            assert_same_predictions(parts, whole, X)


def test_a_copy_that_learns_other_rows_does_not_disturb_its_original(model):
    alone = teach(copy.copy(model).set_params(n_jobs=1), ADOPTED)
    teach(copy.copy(teach(model, BEGUN + 1)), ADOPTED - 1, Y=Y + 0.1)
    assert_same_predictions(teach(model, ADOPTED), alone, X, 0)


def test_a_refit_that_fails_changes_nothing_and_is_tried_again(model, monkeypatch, tmp_path):
    sound = teach(copy.copy(model), ADOPTED)
    with monkeypatch.context() as patch:
        before_each_fit(patch, lambda: 1 / 0)
        before = file_bytes(teach(model, ADOPTED - 1), tmp_path)
        with pytest.raises(ZeroDivisionError):
            teach(model, ADOPTED)
    assert file_bytes(model, tmp_path) == before
    assert_same_predictions(teach(model, ADOPTED), sound, X, 0)


def test_what_a_refit_finds_is_told_once_at_its_adoption(model):
    rows = np.r_[:FITTED, :10, FITTED:130]
    with warnings.catch_warnings(action="error"):
        teach(model, ADOPTED - 1, X[rows], Y[rows])
        with pytest.raises(DataWarning, match="copies of others"):
            teach(model, ADOPTED, X[rows], Y[rows])
    with pytest.warns(DataWarning, match="copies of others") as caught:
        teach(model, 140, X[rows], Y[rows])
    assert [warning.filename for warning in caught] == [__file__]
    assert model.findings_.topics == ("copies",)


def test_a_refit_just_after_a_jump_is_not_delayed(model, fitted):
    jumped = Y + 2 * Y.std() * (np.arange(len(Y)) >= BEGUN - 7)[:, None]
    teach(model, BEGUN, Y=jumped)
    assert model._state.policy.n_learnt == BEGUN
    assert has_relearnt(model, fitted) and not model._state.pending


def test_the_more_a_stale_model_loses_the_sooner_it_is_replaced(model):
    def delay(drift):
        drifted = Y + drift * (np.arange(len(Y)) >= FITTED)[:, None]
        return teach(copy.copy(model).set_params(n_jobs=1), BEGUN, Y=drifted)._state.pending.delay

    assert 0 < delay(1.5 * model.held_out_["rmse"]) < delay(0) == ADOPTED - BEGUN


def test_a_new_column_is_learnt_at_once_although_a_refit_is_pending(monkeypatch):
    monkeypatch.setattr(refit, "REFIT_DELAY", 0.2)
    wider = np.c_[X, np.where(np.arange(len(X)) < BEGUN, np.nan, Y[:, 0])]
    model = teach(fit(wider[:FITTED], Y[:FITTED], n_jobs=2), BEGUN + 1, wider)
    assert model._state.pending
    teach(model, BEGUN + refit.MIN_NOVEL_ROWS, wider)
    assert model._state.policy.n_learnt == model.n_samples_seen_ and not model._state.pending


ENDLESS = """
import signal, threading, time
from densreg.density import refit, state
from densreg.density.learners import network
from tests.density.test_background import *

signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
model, training = fit(X[:FITTED], Y[:FITTED], n_jobs=2), threading.Event()
refit.MIN_VALUES_FOR_DELAY = network.MIN_NETWORK_ROWS = BEGUN
refit.REFIT_DELAY = refit.MAX_DELAY_NATS = 0.1
network.PATIENCE = network.SHORT_PATIENCE = network.MAX_TRAINING_STEPS = 10**9
network.Architecture.descend = lambda *given: (training.set(), time.sleep(0.01))
teach(model, ADOPTED - 1)
assert training.wait(60)
threading.Timer(0.2, signal.pthread_kill, [threading.main_thread().ident, signal.SIGINT]).start()
try:
    teach(model, ADOPTED)
except KeyboardInterrupt:
    print(model.n_samples_seen_, time.monotonic())
"""


@pytest.mark.slow
def test_ctrl_c_ends_a_wait_and_the_process_exits_although_the_refit_has_no_end(pytestconfig):
    command = [sys.executable, "-c", ENDLESS]
    done = subprocess.run(
        command, cwd=pytestconfig.rootpath, capture_output=True, text=True, timeout=200
    )
    assert (done.returncode, done.stderr) == (0, "")
    n_rows, interrupted = done.stdout.split()
    assert int(n_rows) == ADOPTED - 1 and monotonic() - float(interrupted) < 20

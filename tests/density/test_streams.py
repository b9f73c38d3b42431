"""`partial_fit` and `fit_chunks`, on simulated rows."""

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

from densreg import AdjustedRegressor, DataWarning, DensityRegressor
from tests.density.support import covered, fit, width
from tests.samples import assert_same_predictions, file_bytes, reloaded, smooth, streamed

X, Y = smooth(400, m=1)
NEW, TRUTH = smooth(2000, m=1, seed=1)


def taught(X, Y, cuts=(), between=lambda model: model, **settings):
    return streamed(DensityRegressor(random_state=0, **settings), X, Y, cuts=cuts, between=between)


@pytest.mark.parametrize("settings", [{}, {"memory": 20}, {"half_life": 9, "log_targets": [0]}])
@pytest.mark.slow
def test_any_chunking_with_saves_between_gives_one_model(settings, tmp_path):
    def saved(model):
        model.predict_dist(table[:2]).rvs(3)
        return reloaded(model, tmp_path)

    late = [None] * 30 + ["a", "b"] * 15
    table = pd.DataFrame({"sorted": np.sort(X[:60, 0]), "x": X[:60, 1], "late": late})
    whole = taught(table, np.exp(Y[:60]), **settings)
    for cuts, between in (range(1, 60), lambda model: model), ([1, 8, 33, 59], saved):
        model = taught(table, np.exp(Y[:60]), cuts, between, **settings)
        assert_same_predictions(model, whole, table)
        assert model.n_samples_seen_ == 60


def over_time(n, curve):
    """Simulated rows, whose first input only rises."""
    rng, time = np.random.default_rng(0), np.arange(n) / 100
    x = rng.uniform(-2, 2, n)
    return np.c_[time, x], (np.sin(x) + curve(time) + rng.normal(0, 0.3, n))[:, None]


@pytest.mark.parametrize(("jump", "relearns"), [(0, False), (3, True)])
def test_rows_past_the_range_bring_a_learning_forward_only_if_they_score_worse(jump, relearns):
    X, Y = over_time(440, lambda time: jump * (time >= 4))
    model = fit(X[:400], Y[:400])
    before = model.held_out_["log_score"]
    assert (model.partial_fit(X[400:], Y[400:]).held_out_["log_score"] != before) == relearns


@pytest.mark.slow
def test_early_learnings_do_not_depend_on_the_chunks():
    X, Y = over_time(175, lambda time: 4 * time**3)
    whole, in_parts = taught(X, Y), taught(X, Y, range(100, 175, 7))
    assert_same_predictions(in_parts, whole, X[-9:])
    scheduled = taught(X[:, 1:], Y)
    assert whole._state.policy.n_learnt > scheduled._state.policy.n_learnt


def test_one_more_row_counts_at_once_and_fit_starts_afresh():
    model = DensityRegressor(random_state=0).fit(X[:50], Y[:50])
    before, odd = model.predict_dist(X[[50]]), Y[[50]] + 0.5
    assert model.partial_fit(X[[50]], odd).log_score(X[[50]], odd) > before.logpdf(odd)[0]
    assert model.fit(X[:50], Y[:50]).log_score(X[[50]], odd) == before.logpdf(odd)[0]


def test_fit_learns_from_rows_that_it_does_not_store_whatever_its_chunks():
    model = DensityRegressor(memory=30, random_state=0).fit(X, Y)
    chunks = [(X[:150], Y[:150]), (X[150:], Y[150:])]
    assert_same_predictions(clone(model).fit_chunks(lambda: chunks), model, NEW[:9])
    stored = model._state.reservoir.sample().numbers
    others = np.where(np.isin(np.arange(400), stored)[:, None], Y, Y + 0.2)
    assert len(stored) == 30
    assert np.mean(clone(model).fit(X, others).predict(NEW) - model.predict(NEW)) > 0.1


def test_chunks_that_cannot_be_read_twice_are_refused():
    once = iter([(X[:5], Y[:5])])
    with pytest.raises(ValueError, match="5 rows at first, and then 0"):
        DensityRegressor().fit_chunks(lambda: once)


def test_a_model_file_does_not_grow_with_the_stream(tmp_path):
    short, long = (taught(NEW[:n], TRUTH[:n], memory=50) for n in (200, 2000))
    assert len(file_bytes(long, tmp_path)) < 1.3 * len(file_bytes(short, tmp_path))


@pytest.fixture(scope="module")
def usual():
    return taught(X, Y).log_score(NEW, TRUTH)


def test_sorted_rows_cost_little(usual):
    order = np.argsort(X[:, 0])
    assert taught(X[order], Y[order]).log_score(NEW, TRUTH) > usual - 0.1


@pytest.mark.parametrize("row", [2, 200, 399])
def test_a_gross_response_is_reported_and_costs_little(row, usual):
    spoilt = np.where(np.arange(400)[:, None] == row, -9999, Y)
    with pytest.warns(DataWarning, match=f"-9999 of 'y1' .*row {row}"):
        model = taught(X, spoilt, [5, 390])
    assert model.log_score(NEW, TRUTH) > usual - 0.05
    assert model.findings_.gross == ((row, 0, -9999),)


def test_a_row_that_proves_gross_later_is_named_at_the_callers_line():
    spoilt = np.where(np.arange(400)[:, None] == 2, -9999, Y)
    model = DensityRegressor(random_state=0).fit(X[:5], spoilt[:5])
    with pytest.warns(DataWarning, match="in row 2 of the stream") as caught:
        model.partial_fit(X[5:20], spoilt[5:20])
    with pytest.warns(DataWarning, match="in row 2 is far") as nested:
        AdjustedRegressor(model).fit(X[:15], spoilt[:15])
    assert {warning.filename for warning in [*caught, *nested]} == {__file__}


@pytest.mark.slow
def test_a_sudden_change_is_forgotten_with_a_half_life_and_learnt_without_one():
    X, Y = smooth(2000, m=1, seed=2)
    Y[:1200] *= -1
    fresh = taught(X[1200:], Y[1200:]).log_score(NEW, TRUTH)
    assert taught(X, Y, half_life=80).log_score(NEW, TRUTH) > fresh - 0.3
    assert taught(X, Y, memory=300).log_score(NEW, TRUTH) > fresh - 0.3


@pytest.mark.slow
def test_the_intervals_recover_by_themselves_when_the_noise_triples():
    rng = np.random.default_rng(0)
    X = rng.uniform(-2, 2, (1600, 2))
    y = np.sin(X[:, 0]) + rng.normal(0, np.where(np.arange(1600) < 1000, 0.3, 0.9))
    model, hits = fit(X[:1000], y[:1000]), []
    for rows in np.split(np.arange(1000, 1600), 12):
        hits.append(covered(model, X[rows], y[rows]).mean())
        model.partial_fit(X[rows], y[rows])
    assert hits[0] < 0.6
    assert 0.85 < np.mean(hits[3:]) < 0.95


def jumping(n, jump, seed, kind="real"):
    """Simulated rows whose mean is `jump` times the noise's standard deviation higher."""
    rng = np.random.default_rng(seed)
    X = rng.uniform(-2, 2, (n, 2))
    mean, noise = np.sin(X[:, 0]) + X[:, 1] / 2, rng.normal(0, 0.3, n)
    if kind == "count":
        return X, rng.poisson(np.exp(mean / 2 + 1) + 2 * jump)
    return X, np.clip(mean + noise, -np.inf, 1 if kind == "capped" else np.inf) + 0.3 * jump


@pytest.mark.filterwarnings("ignore::densreg.DataWarning")
@pytest.mark.parametrize(
    ("jump", "kind", "settings"),
    [
        (30, "real", {}),
        (30, "real", {"half_life": 150}),
        (3, "real", {}),
        (-1000, "real", {"memory": 200}),
        (30, "count", {}),
        (30, "capped", {}),
    ],
)
@pytest.mark.slow
def test_a_jump_is_followed_within_50_rows_and_through_a_relearning(jump, kind, settings):
    model, later = fit(*jumping(401, 0, 0, kind), **settings), jumping(500, jump, 1, kind)
    usual = 26 if kind == "count" else 1
    for n, slack in (50, 2.5), (400, 1.25):
        model.partial_fit(*jumping(n, jump, n, kind))
        assert covered(model, *later).mean() > 0.8
        assert width(model, later[0]) < slack * usual


@pytest.mark.filterwarnings("ignore::densreg.DataWarning")
@pytest.mark.slow
def test_a_jump_and_its_return_are_followed_whatever_the_chunks(tmp_path):
    parts = [jumping(n, jump, n) for n, jump in [(150, 0), (70, 30), (60, 0)]]
    X, y = (np.concatenate(part) for part in zip(*parts, strict=True))
    whole, later = taught(X, y), jumping(500, 0, 1)
    in_parts = taught(X, y, [140, 163, 201, 255], lambda model: reloaded(model, tmp_path))
    assert_same_predictions(in_parts, whole, X[:9])
    assert covered(whole, *later).mean() > 0.8
    assert width(whole, later[0]) < 1.5


@pytest.mark.filterwarnings("ignore::densreg.DataWarning")
@pytest.mark.slow
def test_a_jump_is_followed_although_an_input_keeps_time():
    X, Y = over_time(550, lambda time: 9 * (time >= 4))
    model = fit(X[:400], Y[:400])
    for start in 400, 450:
        model.partial_fit(X[start:][:50], Y[start:][:50])
        assert covered(model, X[start + 50 :], Y[start + 50 :]).mean() > 0.8
        assert width(model, X[start + 50 :]) < 2
    assert covered(model, X[:400], Y[:400]).mean() > 0.8


def test_a_steady_stream_is_not_shifted():
    state = taught(X, Y)._state
    assert state.model.widening.monitor.shift is None and not state.regime_cuts.size


def test_a_failed_or_empty_update_leaves_the_model_as_it_was(tmp_path):
    model = DensityRegressor(random_state=0).fit(X[:20], Y[:20])
    before = file_bytes(model, tmp_path)
    with pytest.raises(ValueError, match="row 1 has 'oops'"):
        model.partial_fit([[0, 1], [0, "oops"]], [1, 2])
    with pytest.warns(DataWarning, match="1 of 1 rows"):
        model.partial_fit([[0, 1]], [np.nan])
    assert file_bytes(model, tmp_path) == before

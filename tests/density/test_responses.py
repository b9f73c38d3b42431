"""Counts, zeros, bounds and logarithms, on simulated rows whose distribution is known."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit

from densreg import DataWarning, load
from densreg.density.learners.base import resolution
from tests.density.support import fit, inputs, streamed_with_saves
from tests.samples import assert_same_predictions, file_bytes, reloaded, smooth


def visits_and_costs(n, seed=0):
    X, rng = inputs(n, seed)
    visits = rng.poisson(np.exp(X[:, 0]))
    return X, pd.DataFrame({"visits": visits, "cost": rng.gamma(visits, 30.0)}).astype(float)


@pytest.mark.slow
def test_types_are_inferred_with_caution():
    X, rng = inputs(60)
    price, small = rng.lognormal(12, 0.5, 60).round(), rng.poisson(2, 60)
    some = rng.random(60) < 0.6
    columns = {
        "count": small,
        "amount": some * rng.gamma(2, 9, 60),
        "amount in whole dollars": some * price,
        "real price": price,
        "real age": rng.integers(18, 90, 60),
        "real change": small - 1,
        "real share": rng.random(60),
    }
    types = fit(X, pd.DataFrame(columns)).target_types_
    assert types == {name: name.split()[0] for name in columns}
    assert fit(X[:9], small[:9]).target_types_ == {"y1": "real"}
    assert fit(X, small, target_types={0: "real"}).target_types_ == {"y1": "real"}
    with pytest.warns(DataWarning, match="-9999"):
        assert fit(X, np.append(small[1:], -9999)).target_types_ == {"y1": "count"}


@pytest.mark.slow
def test_poisson_counts_get_their_zeros_their_mean_and_a_tail():
    X, rng = inputs(2600)
    y = rng.poisson(rate := np.exp(X[:, 0]))
    model = fit(X[:600], y[:600])
    dist = model.predict_dist(X[600:])
    assert np.abs(dist.probability(upper=0) - np.exp(-rate[600:])).mean() < 0.04
    assert model.predict(X[:600]).mean() == pytest.approx(y[:600].mean(), rel=0.05)
    assert stats.poisson.logpmf(y, rate)[600:].mean() - dist.logpdf(y[600:]).mean() < 0.05
    assert 1e-7 < dist.probability(lower=2 * y.max()).mean() < 1e-3
    assert np.all(dist[:50].rvs(20, random_state=0) % 1 == 0)


@pytest.mark.parametrize(("share", "n"), [(0.2, 600), (0.005, 2000)])
@pytest.mark.slow
def test_amounts_get_their_share_of_zeros_and_their_mean(share, n):
    X, rng = inputs(n)
    y = (np.arange(n) < share * n) * rng.lognormal(4, 0.7, n)
    dist = fit(X, y).predict_dist(inputs(500, 1)[0])
    assert dist.probability(lower=1).mean() == pytest.approx(share, abs=min(0.02, share / 3))
    assert dist.mean().mean() == pytest.approx(y.mean(), rel=0.5 if share < 0.01 else 0.15)
    assert dist.quantile(1e-6).min() == 0


@pytest.mark.slow
def test_two_kinds_of_row_far_apart_do_not_leak_into_each_other():
    X, rng = inputs(400)
    model = fit(X, rng.poisson(np.where(X[:, 0] > 0, 5000, 3)))
    assert_allclose(model.predict([[-0.6, 0], [0.6, 0]]), [3, 5000], rtol=0.01, atol=3)


def test_a_yes_or_no_stays_one_past_the_data_and_still_has_a_tail():
    X, rng = inputs(300)
    dist = fit(X, X[:, 0] + rng.normal(0, 0.3, 300) > 0).predict_dist([[0.5, 0], [2, 0]])
    assert np.all((dist.mean() > 0.5) & (dist.mean() < 1.02))
    assert np.all(np.isfinite(dist.logpdf(2)) & (dist.probability(lower=1) < 0.01))


@pytest.mark.slow
def test_shares_stay_within_their_bounds(tmp_path):
    X, rng = inputs(1500)
    shapes = 0.3 + 5 * expit(3 * np.array([X[:, 0], -X[:, 0]]))
    y = rng.beta(*shapes)
    fit(X[:500], y[:500], target_types={0: (0, 1)}).save(tmp_path / "model")
    model = load(tmp_path / "model")
    assert (model.target_types, model.target_types_) == ({0: (0, 1)}, {"y1": (0, 1)})
    dist = model.predict_dist(np.vstack([X[500:], [[9, 9], [-9, 0]]]))
    assert 0 <= dist.quantile(1e-6).min() < dist.quantile(1 - 1e-6).max() <= 1
    assert stats.beta.logpdf(y, *shapes)[500:].mean() - model.log_score(X[500:], y[500:]) < 0.08


@pytest.mark.slow
def test_a_count_that_depends_on_a_measurement_is_near_the_truth():
    X, rng = inputs(3000)
    size = rng.normal(centre := np.sin(2 * X[:, 0]), 0.7)
    count = rng.poisson(rate := np.exp(0.5 + 0.8 * size + 0.4 * X[:, 1]))
    Y, truth = (
        np.c_[size, count],
        stats.norm.logpdf(size, centre, 0.7) + stats.poisson.logpmf(count, rate),
    )
    model = fit(X[:1000], Y[:1000])
    assert truth[1000:].mean() - model.log_score(X[1000:], Y[1000:]) < 0.1
    assert model.held_out_["log_score"] == pytest.approx(truth[:1000].mean(), abs=0.1)


def test_a_constant_has_a_width_on_its_own_scale():
    X = inputs(60)[0]
    assert_allclose(
        np.ravel(fit(X, np.full(60, 2e-6)).predict_dist(X[:1]).interval(0.9)), 2e-6, rtol=0.1
    )


@pytest.mark.parametrize("kind", ["count", "amount", (0, 1), (None, 1), (-1, None)])
@pytest.mark.parametrize("y", [[0], [1], [0] * 40, [1] * 40, [0, 1] * 20, [1, np.nan, 0]], ids=str)
def test_a_declared_type_works_on_any_few_values(kind, y):
    X = inputs(len(y))[0]
    dist = fit(X, np.c_[y, X[:, 0]], target_types={0: kind}).predict_dist(X[:1]).marginal(0)
    assert np.isfinite([*dist.logpdf([0, 1]), dist.mean().item(), dist.std().item()]).all()
    if len(y) == 40 and kind in ("count", "amount", (0, 1)):
        assert dist.probability(-0.5, 0.5).item() == pytest.approx(1 - np.mean(y), abs=0.3)


@pytest.mark.parametrize("change", [0.5, -3])
@pytest.mark.slow
def test_what_was_learnt_gives_way_to_later_rows_as_far_as_they_weigh(change):
    X, Y = visits_and_costs(240)
    model, later = fit(X[:200], Y.visits[:200]), Y.visits[200:] + change
    assert np.isfinite(model.log_score(X[200:], later))
    draws = model.partial_fit(X[200:], later).predict_dist(X).rvs(50, random_state=0)
    # A fall by 3 is a lasting change, so there the later rows weigh more than their number.
    least, most = (0.05, 0.25) if change > 0 else (0.5, np.mean(later < 0) + 0.1)
    assert least < np.mean((draws < 0) | (draws % 1 != 0)) < most


@pytest.mark.parametrize(
    ("kind", "value", "cause"),
    [
        ("count", 2.5, "a whole number"),
        ("amount", -1, "at least 0"),
        ((0, 9), 10, "between 0 and 9"),
    ],
)
def test_a_row_against_a_declared_type_is_refused_and_nothing_is_lost(kind, value, cause, tmp_path):
    X, Y = visits_and_costs(8)
    model = fit(X, Y.visits, target_types={"visits": kind})
    before = file_bytes(model, tmp_path)
    with pytest.raises(ValueError, match=f"'visits' .* is {value} in row 1. It must be {cause}"):
        model.partial_fit(X[:2], [1, value])
    assert file_bytes(model, tmp_path) == before


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"target_types": {"cost": "money"}}, "A type is 'real', .* not 'money'"),
        ({"target_types": {"costs": "real"}}, "no response 'costs'"),
        ({"target_types": {"cost": (1, 0)}}, "lower bound must be below"),
        ({"target_types": 3}, "Give the types by response"),
        ({"target_types": {1: "count"}, "log_targets": ["cost"]}, "Leave one of them out"),
    ],
)
def test_bad_types_are_refused_with_their_cause(settings, cause):
    with pytest.raises(ValueError, match=cause):
        fit(*visits_and_costs(5), **settings)


@pytest.mark.slow
def test_a_stream_of_typed_rows_with_gaps_does_not_depend_on_its_chunks(tmp_path):
    X, Y = visits_and_costs(130)
    Y = Y.mask(np.arange(260).reshape(130, 2) % 7 == 3)
    weights, groups = 1 + np.arange(130) % 3, np.arange(130) // 2
    streamed = partial(streamed_with_saves, tmp_path, X, Y, weights, groups)
    whole = streamed()
    assert whole.target_types_ == {"visits": "count", "cost": "amount"}
    assert_same_predictions(streamed(cuts=[3, 120, 121, 127]), whole, X[:9])


@pytest.mark.slow
def test_rows_past_the_memory_still_teach_the_share_of_zeros():
    X, Y = visits_and_costs(4000)
    model, zero = fit(X, Y.visits, memory=100), np.exp(-np.exp(X[:, 0]))
    assert model.predict_dist(X).probability(upper=0).mean() == pytest.approx(zero.mean(), abs=0.03)


def test_resolution_follows_rounding_and_shared_values():
    z = np.random.default_rng(0).normal(size=2000)
    continuous, rounded, censored = resolution(np.column_stack([z, z.round(1), z.clip(0)]))
    assert continuous < 1e-4
    assert rounded == pytest.approx(np.std(z - z.round(1)), rel=0.05)
    assert 0.01 < censored < 0.05


def test_log_targets_model_a_lognormal_response_in_its_own_units(tmp_path):
    (X, Y), (new, truth) = smooth(150), smooth(300, seed=1)

    def frame(values):
        return pd.DataFrame({"A": np.exp(values[:, 0]), "B": values[:, 1]})

    model, plain = fit(X, frame(Y), log_targets=pd.Index(["A"])), fit(X, Y)
    expected = plain.log_score(new, truth) - truth[:, 0].mean()
    assert model.log_score(new, frame(truth)) == pytest.approx(expected, abs=0.05)
    assert np.all(reloaded(model, tmp_path).predict_dist(new).quantile(1e-4)[:, 0] > 0)


def test_log_targets_are_saved_whatever_holds_them(tmp_path):
    fit([[1], [2]], [1, 2], log_targets={"y1"}).save(tmp_path / "model")
    assert load(tmp_path / "model").log_targets == ["y1"]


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

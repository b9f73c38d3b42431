"""Conformal intervals and p-values, on simulated rows."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.frozen import FrozenEstimator

from densreg import AdjustedRegressor, DataWarning, DensityRegressor, MDPRegressor, load
from densreg.evaluation import Conformal


def rows(n, seed, noise=1.0):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"x": rng.uniform(size=n)})
    errors = rng.multivariate_normal([0, 0], [[1, 0.9], [0.9, 1]], n)
    return X, pd.DataFrame(X.to_numpy() + noise * (0.1 + X.to_numpy()) * errors, columns=["A", "B"])


@pytest.fixture(scope="module")
def models():
    paper = MDPRegressor(n_basis=10, n_starts=1, random_state=0).fit(*rows(400, 0))
    return {
        "density": DensityRegressor(random_state=0).fit(*rows(400, 0)),
        "paper": paper,
        "adjusted": AdjustedRegressor(FrozenEstimator(paper)).fit(*rows(400, 0)),
    }


def inside(ends, Y):
    return (ends[0] <= np.asarray(Y)) & (np.asarray(Y) <= ends[1])


@pytest.mark.parametrize(
    ("name", "noise"),
    [("density", 2), ("paper", 2), ("adjusted", 2), ("paper", 0.2), ("adjusted", 1000)],
)
def test_a_wrong_models_regions_cover_their_level(models, name, noise):
    region, (X, Y) = Conformal(models[name], *rows(1500, 1, noise)), rows(3000, 2, noise)
    # The standard error is √(0.09/1500 + 0.09/3000) = 0.0095.
    np.testing.assert_allclose(inside(region.interval(X), Y).mean(axis=0), 0.9, atol=0.03)
    assert inside(region.interval(X, joint=True), Y).all(axis=1).mean() == pytest.approx(
        0.9, abs=0.03
    )


@pytest.mark.parametrize("joint", [False, True])
@pytest.mark.parametrize("name", ["density", "adjusted"])
def test_each_row_left_out_in_turn_gives_the_exact_finite_sample_coverage(models, name, joint):
    X, Y = rows(14, 3, noise=3)
    held = []
    for row in X.index:
        region = Conformal(models[name], X.drop(row), Y.drop(row))
        held.append(inside(region.interval(X.loc[[row]], 0.8, joint), Y.loc[row])[0])
    counts = np.all(held, axis=1).sum() if joint else np.sum(held, axis=0)
    assert np.all(counts == 12)  # ⌈14 × 0.8⌉


def test_intervals_keep_the_models_changing_width(models):
    X, region = pd.DataFrame({"x": [0.1, 0.9]}), Conformal(models["density"], *rows(500, 1, 2))
    own = np.ptp(models["density"].predict_dist(X).interval(), axis=0)
    assert (own[1] > 2 * own[0]).all()
    np.testing.assert_allclose(np.ptp(region.interval(X), axis=0), 2 * own, rtol=0.2)


@pytest.mark.parametrize("name", ["density", "adjusted"])
def test_pvalues_are_uniform_and_never_below_their_floor(models, name):
    region, (X, Y) = Conformal(models[name], *rows(299, 1, 2)), rows(300, 2, 2)
    Y.iloc[:100, 0] = np.nan
    assert stats.kstest(region.pvalue(X, Y), "uniform").statistic < 1.63 * np.sqrt(2 / 300)
    far = region.pvalue(X[:2], np.array([[1e6, 1e6], [np.nan, np.nan]]))
    np.testing.assert_equal(far, [1 / 300, np.nan])


def test_a_rare_combination_of_usual_values_is_surprising(models):
    region, X = Conformal(models["density"], *rows(200, 1)), pd.DataFrame({"x": [0.5, 0.5]})
    along, across = region.pvalue(X, np.array([[1.1, 1.1], [1.1, -0.1]]))
    assert across < 0.02 < 0.3 < along


def test_too_few_rows_for_a_level_is_an_error_that_says_how_many_it_needs(models):
    X, Y = rows(9, 1)
    assert np.isfinite(Conformal(models["paper"], X, Y).interval(X, 0.9)).all()
    Y.loc[0, "B"] = np.nan
    with pytest.raises(ValueError, match="at least 9 calibration rows with 'B', but there are 8"):
        Conformal(models["paper"], X, Y).interval(X, 0.9)
    with pytest.raises(ValueError, match="at least 99 calibration rows with all responses"):
        Conformal(models["paper"], X, Y).interval(X, 0.99, joint=True)


@pytest.mark.parametrize("level", [0, 1, 90, [0.5, 0.9]])
def test_a_bad_level_is_refused(models, level):
    with pytest.raises(ValueError, match="level"):
        Conformal(models["paper"], *rows(20, 1)).interval(rows(2, 2)[0], level)


@pytest.mark.parametrize("name", ["density", "paper", "adjusted"])
@pytest.mark.parametrize("n_learnt", [1, 200])
def test_rows_that_the_model_has_learnt_are_left_out_and_counted(models, name, n_learnt):
    fresh = rows(200, 1)
    mixed = (pd.concat([old[:n_learnt], new]) for old, new in zip(rows(400, 0), fresh, strict=True))
    with pytest.warns(DataWarning, match=f"has learnt {n_learnt} of these {200 + n_learnt} "):
        region = Conformal(models[name], *mixed)
    X = rows(5, 2)[0]
    assert region.n_learnt == n_learnt
    np.testing.assert_allclose(region.interval(X), Conformal(models[name], *fresh).interval(X))


def test_learnt_rows_alone_give_no_region(models):
    with pytest.warns(DataWarning, match="has learnt 400 of these 400"):
        region = Conformal(models["density"], *rows(400, 0))
    with pytest.raises(ValueError, match="at least 9 calibration rows with 'A', but there are 0"):
        region.interval(rows(5, 2)[0])


def test_rows_of_a_stream_and_a_frozen_models_neighbours_count_as_learnt(models, tmp_path):
    stream = MDPRegressor(n_basis=5, warm_up=20, n_starts=1, random_state=0)
    for part in slice(10), slice(10, 50):
        stream.partial_fit(*(each[part] for each in rows(100, 7)))
    adjusted = AdjustedRegressor(FrozenEstimator(models["paper"])).fit(
        *(e[:50] for e in rows(100, 7))
    )
    for model in stream, adjusted:
        model.save(tmp_path / "model")
        with pytest.warns(DataWarning, match="has learnt 50 of these 100"):
            Conformal(load(tmp_path / "model"), *rows(100, 7))


@pytest.mark.parametrize("n_levels", [2, 13, 100, 1000])
def test_whole_numbers_that_recur_by_chance_are_not_taken_for_learnt(n_levels):
    rng, n_marked = np.random.default_rng(n_levels), 0
    for _ in range(20):
        X = rng.integers(n_levels, size=(700, 1)).astype(float)
        y = rng.poisson(3, (700, 1)).astype(float)
        model = MDPRegressor(basis="linear", n_starts=1, max_iter=1, random_state=0).fit(
            X[:400], y[:400]
        )
        n_marked += Conformal(model, X[400:], y[400:]).n_learnt
    assert n_marked == 0


def test_a_rounded_row_that_recurs_by_chance_is_not_taken_for_learnt():
    """No two training rows are equal, yet two new rows are equal to some of them."""
    rng = np.random.default_rng(0)
    X = rng.integers(300, size=(700, 1)).astype(float)
    y = (X / 100 + rng.normal(size=(700, 1))).round(2)
    old, new = (set(map(tuple, part)) for part in np.split(np.hstack([X, y]), [400]))
    assert (len(old), len(old & new)) == (400, 2)
    model = MDPRegressor(basis="linear", n_starts=1, max_iter=1).fit(X[:400], y[:400])
    assert Conformal(model, X[400:], y[400:]).n_learnt == 0
    with pytest.warns(DataWarning, match="has learnt 52 of these 350"):
        Conformal(model, X[350:], y[350:])


def test_a_learnt_row_takes_its_group_along_even_if_the_model_had_no_groups(models):
    mixed = (pd.concat([old[:5], new]) for old, new in zip(rows(400, 0), rows(95, 1), strict=True))
    with pytest.warns(DataWarning, match="has learnt 10 of these 100"):
        Conformal(models["paper"], *mixed, groups=np.arange(100) % 50)


def test_rows_that_were_learnt_twice_are_known_too():
    twice = (pd.concat([each] * 2) for each in rows(100, 0))
    model = MDPRegressor(n_basis=5, n_starts=1, random_state=0).fit(*twice)
    mixed = (pd.concat(pair) for pair in zip(rows(100, 0), rows(100, 1), strict=True))
    with pytest.warns(DataWarning, match="has learnt 100 of these 200"):
        Conformal(model, *mixed)


def gapped(n, seed, chance):
    """The models are wrong where x > 0.5, and B is empty there with this chance."""
    X, Y = rows(n, seed)
    wrong = X.x > 0.5
    Y[wrong] += 2 * (Y[wrong] - X[wrong].to_numpy())
    empty = wrong & (np.random.default_rng(seed).random(n * 2)[n:] < chance)
    return X, Y, Y.assign(B=Y.B.mask(empty))


def test_pvalues_are_uniform_within_each_pattern_of_gaps(models):
    (X, _, Y), (X_new, _, Y_new) = gapped(1000, 1, 1), gapped(1000, 2, 1)
    pvalues = Conformal(models["density"], X, Y).pvalue(X_new, Y_new)
    for own in Y_new.B.isna(), Y_new.B.notna():
        assert stats.kstest(pvalues[own], "uniform").statistic < 1.63 * np.sqrt(2 / 480)


def test_a_pattern_of_gaps_that_was_never_calibrated_is_never_surprising(models):
    X, _, Y = gapped(100, 1, 1)
    with pytest.warns(DataWarning, match=r"No calibration row has just \['B'\]"):
        assert Conformal(models["density"], X, Y).pvalue(X[:1], [[np.nan, 1e6]]) == 1


def test_no_box_is_promised_where_no_calibration_row_had_every_response(models):
    (X, _, Y), (X_new, truth, _) = gapped(1000, 1, 1), gapped(2000, 2, 1)
    region, far = Conformal(models["density"], X, Y), X_new.x.to_numpy() > 0.51
    with pytest.warns(DataWarning, match="too few calibration rows with such inputs have all resp"):
        box = region.interval(X_new, joint=True)
    assert np.isinf(box[1][far]).all() and np.isfinite(box[1][X_new.x < 0.49]).all()
    with pytest.warns(DataWarning, match="have 'B'"):
        ends = region.interval(X_new)
    assert np.isfinite(ends[1][:, 0]).all() and np.isinf(ends[1][far, 1]).all()
    assert inside(ends, truth)[:, 0].mean() == pytest.approx(0.9, abs=0.035)


@pytest.mark.parametrize("chance", [0.3, 0.8])
def test_gaps_that_follow_the_inputs_leave_the_level_for_the_missing_values_too(models, chance):
    (X, _, Y), (X_new, truth, _) = gapped(4000, 1, chance), gapped(4000, 2, chance)
    region = Conformal(models["paper"], X, Y)
    # Where the model errs there are 400 complete rows or more, and the standard error is 0.011.
    assert inside(region.interval(X_new), truth)[:, 1].mean() == pytest.approx(0.9, abs=0.033)
    box = inside(region.interval(X_new, joint=True), truth)
    assert box.all(axis=1).mean() == pytest.approx(0.9, abs=0.033)


def test_gaps_at_random_cost_no_interval(models):
    X, Y = rows(300, 1)
    Y = Y.mask(np.random.default_rng(5).random(Y.shape) < 0.3)
    ends = Conformal(models["paper"], X, Y.fillna({"A": 0})).interval(rows(500, 2)[0], joint=True)
    assert np.isfinite(ends).all()


def grouped(sizes, seed):
    groups = np.repeat(np.arange(len(sizes)), sizes)
    X, Y = rows(len(groups), seed, noise=0.3)
    return X, Y + 2 * np.random.default_rng(seed).normal(size=(len(sizes), 2))[groups], groups


def test_each_group_left_out_in_turn_is_covered_at_the_level_whatever_the_sizes(models):
    X, Y, groups = grouped([1, 3, 40, 5, 90, 2, 8, 20, 4, 60, 7, 30], 3)
    covered, alarms = [], []
    for group in range(12):
        own = groups == group
        region = Conformal(models["paper"], X[~own], Y[~own], groups[~own])
        covered.append(inside(region.interval(X[own], 0.8, joint=True), Y[own]).all(axis=1).mean())
        alarms.append(np.mean(region.pvalue(X[own], Y[own]) <= 0.25))
    # These hold exactly, and one group more or less is all that they can be too safe by.
    assert 0.8 <= np.mean(covered) <= 0.8 + 2 / 12
    assert 0.25 - 2 / 12 <= np.mean(alarms) <= 0.25


def test_too_few_groups_are_refused(models):
    region = Conformal(models["paper"], *grouped([40] * 5, 0))
    with pytest.raises(ValueError, match="at least 9 calibration groups with 'A', but there are 5"):
        region.interval(rows(5, 2)[0])


def test_groups_that_the_model_has_learnt_are_left_out_and_missing_groups_are_named():
    X, Y, groups = grouped([6] * 30, 0)
    learnt = (groups < 20) & (np.arange(180) % 2 == 0)
    model = DensityRegressor(random_state=0).fit(X[learnt], Y[learnt], groups=groups[learnt])
    with pytest.warns(DataWarning, match="60 of these 120 calibration rows, or others of their gr"):
        Conformal(model, X[~learnt], Y[~learnt], groups[~learnt])
    with pytest.warns(DataWarning, match="fitted with groups, but the calibration rows have none"):
        Conformal(model, X[~learnt], Y[~learnt])


def test_a_region_outlives_its_models_learning_and_a_pickle():
    model = MDPRegressor(n_basis=5, n_starts=1, random_state=0).fit(*rows(100, 0))
    region, X = Conformal(model, *rows(50, 1)), rows(5, 2)[0]
    before = region.interval(X)
    model.partial_fit(*rows(300, 3, noise=5))
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(region)).interval(X), before)


def test_a_count_keeps_to_whole_numbers_unless_the_rows_break_its_type():
    rng = np.random.default_rng(0)
    X = rng.uniform(size=(2300, 1))
    model = DensityRegressor(random_state=0).fit(X[:300], rng.poisson(2 * X[:300, 0]))
    y = rng.poisson(8 * X[:, 0])[:, None]
    ends = Conformal(model, X[300:1300], y[300:1300]).interval(X[1300:])
    assert np.min(ends) == 0
    np.testing.assert_array_equal(ends, np.round(ends))
    assert 0.87 < inside(ends, y[1300:]).mean() < 0.97
    region = Conformal(model, X[300:400], y[300:400] - 3)
    with pytest.warns(DataWarning, match="whole line"):
        np.testing.assert_equal(np.ravel(region.interval(X[:1])), [-np.inf, np.inf])

"""Responses whose cells are censored, or are words, in the library."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm
from sklearn.frozen import FrozenEstimator
from sklearn.metrics import r2_score

from densreg import AdjustedRegressor, DataWarning, DensityRegressor, MDPRegressor, load
from densreg.distributions import base
from densreg.errors import CellError
from densreg.evaluation import Conformal, backtest, evaluate, importance, score_then_learn

GRADES = ["low", "mid", "high"]


def assay(n, seed=0):
    """A level that the instrument reads only from 9 to 13, a grade, and a yes or no."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"dose": rng.uniform(-1, 1, n)})
    level = 10 + 2 * X.dose + rng.normal(size=n)
    read = np.where(level < 9, "<9", np.where(level > 13, "> 13", level.astype(str)))
    codes = np.digitize(2 * X.dose + rng.normal(0, 0.5, n), [-0.7, 0.7])
    grade = pd.Categorical.from_codes(codes, GRADES, ordered=True)
    passed = np.where(rng.random(n) < 0.5 + 0.4 * X.dose, "yes", "no")
    return X, pd.DataFrame({"level": read, "grade": grade, "passed": passed})


X, Y = assay(300)
NEW_X, NEW_Y = assay(150, seed=1)
N_CENSORED = NEW_Y.level.str.contains("[<>]").sum()


@pytest.fixture(scope="module")
def model():
    return DensityRegressor(random_state=0).fit(X, Y)


@pytest.fixture(scope="module")
def of_level():
    return DensityRegressor(random_state=0).fit(X, Y.level)


def test_the_share_below_a_detection_limit_is_learnt(model):
    below = model.predict_dist(NEW_X).probability(upper={"level": 9})
    assert np.abs(below - norm.cdf(-1 - 2 * NEW_X.dose)).mean() < 0.05


@pytest.mark.parametrize(
    ("cell", "lower", "upper"),
    [
        ("<9", None, 9),
        ("≤ 9", None, 9),
        (">=11.5", 11.5, None),
        ("[9.5, 1e1)", 9.5, 10),
        (pd.Interval(9, np.inf), 9, None),
    ],
)
def test_a_censored_cell_is_scored_by_its_probability(of_level, cell, lower, upper):
    dist = of_level.predict_dist(NEW_X[:5])
    assert_allclose(np.exp(dist.logpdf([cell] * 5)), dist.probability(lower, upper), atol=1e-6)


def test_text_and_an_interval_with_equal_ends_are_exact(of_level):
    dist = of_level.predict_dist(NEW_X[:3])
    assert_array_equal(
        dist.logpdf([" 10.5", pd.Interval(9, 9), None]), dist.logpdf([10.5, 9, np.nan])
    )


def test_intervals_and_text_give_the_same_model(of_level):
    number = pd.to_numeric(Y.level, errors="coerce")
    low = number.fillna(Y.level.map({"<9": -np.inf, "> 13": 13}))
    high = number.fillna(Y.level.map({"<9": 9, "> 13": np.inf}))
    y = pd.Series(pd.arrays.IntervalArray.from_arrays(low, high, closed="neither"))
    assert_allclose(DensityRegressor(random_state=0).fit(X, y).predict(X), of_level.predict(X))


def test_an_open_end_leaves_out_its_level(model):
    dist = model.predict_dist(NEW_X[:4]).marginal("grade")
    assert_allclose(dist.logpdf("<mid"), dist.logpdf("low"))
    assert_allclose(np.exp(dist.logpdf("<=mid")), 1 - np.exp(dist.logpdf("high")))


@pytest.mark.parametrize(
    ("cell", "said"),
    [("<abc", "must be numeric"), ("ND", "must be numeric"), ("[3, 2]", "reversed")],
)
def test_a_bad_cell_is_refused_by_row_and_column(model, cell, said):
    bad = Y.assign(level=Y.level.mask(Y.index == 7, cell))
    for call in DensityRegressor().fit, model.partial_fit, model.log_score:
        with pytest.raises(CellError, match=f"'level' .* row 7, .*{said}"):
            call(X, bad)


def test_a_limit_is_refused_only_if_its_type_allows_no_value_in_it():
    y, counts = ["<3", "[0, 2]", 4, 1, 0, 2], DensityRegressor(target_types="count")
    counts.fit(X[:6], y)
    with pytest.raises(CellError, match="row 1"):
        counts.partial_fit(X[:2], [1, "<0"])


def test_scores_without_a_meaning_leave_censored_values_out_and_say_so(model, of_level):
    exact = pd.to_numeric(NEW_Y.level, errors="coerce")
    said = f"{N_CENSORED} of .* values are censored, and left out of"
    with pytest.warns(DataWarning, match=f"{said} RMSE"):
        result = evaluate(model, NEW_X, NEW_Y)
    errors = model.predict(NEW_X)[:, 0] - exact
    assert result.table.rmse["level"] == pytest.approx(np.sqrt(np.mean(errors**2)))
    assert result.log_score == pytest.approx(model.log_score(NEW_X, NEW_Y))
    assert result.censored.tolist() == [N_CENSORED, 0, 0] == (150 - result.counts).tolist()
    assert f"'level' is censored in {N_CENSORED} rows" in repr(result)
    assert abs(result.inside(0.5)["level"] - 75) < 20

    known = exact.notna()
    with pytest.warns(DataWarning, match=f"{said} R²"):
        r2 = of_level.score(NEW_X, NEW_Y.level)
    assert r2 == pytest.approx(r2_score(exact[known], of_level.predict(NEW_X[known])))
    with pytest.warns(DataWarning, match=f"{said} the CRPS"):
        assert_array_equal(np.isnan(of_level.predict_dist(NEW_X).crps(NEW_Y.level))[:, 0], ~known)
    with pytest.warns(DataWarning, match=f"{said} the calibration"):
        region = Conformal(of_level, NEW_X, NEW_Y.level)
    assert np.isfinite(region.interval(X[:2])).all()
    with pytest.warns(DataWarning, match=f"{said} the RMSE"):
        assert importance(of_level, NEW_X, NEW_Y.level, random_state=0).log_score["dose"] > 0.2


def test_a_stream_takes_both_whatever_its_chunks_and_files(tmp_path):
    whole = DensityRegressor(random_state=0).partial_fit(X[:60], Y[:60])
    DensityRegressor(random_state=0).partial_fit(X[:55], Y[:55]).save(tmp_path / "m")
    parts = load(tmp_path / "m").partial_fit(X[55:60], Y[55:60].astype(str))
    assert parts.target_levels_ == {"grade": GRADES, "passed": ["no", "yes"]}
    assert_allclose(parts.predict(NEW_X), whole.predict(NEW_X))
    assert score_then_learn(parts, X[60:63], Y[60:63]).pvalue.between(0, 1).all()


def test_a_backtest_takes_both():
    with pytest.warns(DataWarning, match="censored"):
        result = backtest(DensityRegressor(random_state=0), X[:70], Y[:70], start=60, step=5)
    assert result.n_rows == 10 and np.isfinite(result.log_score)


def test_models_that_cannot_learn_them_say_why(of_level):
    for other in MDPRegressor(), AdjustedRegressor(FrozenEstimator(of_level)):
        with pytest.raises(ValueError, match=r"'level' of y is censored in row \d+.*DensityRegr"):
            other.fit(X, Y.level)
    with pytest.raises(ValueError, match="takes no words"):
        MDPRegressor().fit(X, Y.passed)


def test_the_papers_model_still_scores_a_censored_cell():
    dist = MDPRegressor(n_basis=3, random_state=0).fit(X[:30], X.dose[:30] ** 2).predict_dist(X[:3])
    assert_allclose(np.exp(dist.logpdf("<0.4")), dist.probability(upper=0.4), atol=1e-6)


@pytest.mark.parametrize(
    ("words", "levels"),
    [
        (["yes", "No", "YES"], ["No", "yes"]),
        (["Yes"], ["No", "Yes"]),
        (["false", None], ["false", "true"]),
        (["Pass", "fail"], ["fail", "Pass"]),
    ],
)
def test_two_words_need_no_order(words, levels):
    assert DensityRegressor().fit(X[:6], (words * 6)[:6]).target_levels_ == {"y1": levels}


def test_more_words_need_an_order_and_a_later_one_must_be_known(tmp_path):
    grades = Y.grade[:30].astype(str)
    with pytest.raises(ValueError, match=r"3 words.*target_types=\{'grade': \["):
        DensityRegressor().fit(X[:30], grades)
    DensityRegressor(target_types={"grade": GRADES}).fit(X[:30], grades).save(tmp_path / "m")
    declared = load(tmp_path / "m")
    assert declared.target_types == declared.target_types_ == declared.target_levels_
    with pytest.raises(CellError, match=r"'top' in row 1, but its words are 'low', 'mid' and"):
        declared.partial_fit(X[:2], ["low", "top"])


def test_a_second_word_may_come_in_a_later_chunk():
    y = pd.Series(["won"] * 10 + ["lost"] * 10)
    chunked = DensityRegressor(random_state=0).fit_chunks(
        lambda: [(X[:10], y[:10]), (X[10:20], y[10:])]
    )
    assert_array_equal(
        chunked.predict(X), DensityRegressor(random_state=0).fit(X[:20], y).predict(X)
    )


def test_a_number_in_a_table_is_a_levels_name_if_that_is_a_numeral():
    fitted = DensityRegressor(target_types={0: ["1", "2", "3+"]}).fit(X[:20], [1] * 20)
    assert fitted.predict_dist(X[:1]).quantile(0.5) == 0


@pytest.mark.parametrize("deferred", [False, True])
def test_a_levels_name_serves_as_its_position(model, deferred, monkeypatch):
    if deferred:
        monkeypatch.setattr(base, "MAX_EXPLICIT_SIZE", 1)
    dist = model.predict_dist(NEW_X[:4])
    assert set(dist.rvs(200, 0)[..., 1].ravel()) == {0, 1, 2}
    assert_array_equal(dist.probability(upper={"grade": "mid"}), dist.probability(upper={1: 1}))
    assert_array_equal(dist[1:].logpdf([10, "High", "no"]), dist[1:].logpdf([10, 2, 0]))
    by_name, by_position = (dist.condition({"grade": at}).marginal(1) for at in ("mid", 1))
    assert_array_equal(by_name.marginal_cdf("no"), by_position.marginal_cdf(0))


def test_the_adjustment_keeps_the_words():
    adjusted = AdjustedRegressor(DensityRegressor(random_state=0)).fit(X[:80], Y.grade[:80])
    dist = adjusted.predict_dist(NEW_X)
    assert set(dist.quantile([0.1, 0.5, 0.9]).ravel()) == {0, 1, 2}
    assert_array_equal(dist.marginal_cdf("mid"), dist.marginal_cdf(1))

"""What holds for every kind of distribution with a density."""

import numpy as np
import pandas as pd
import pytest

from densreg.distributions import base
from densreg.distributions.mixture import Mixture
from tests.distributions.mixtures import random_mixture, with_logs

QUESTIONS = {
    "mean": lambda d, y: d.mean(),
    "cov": lambda d, y: d.cov(),
    "logpdf": lambda d, y: d.logpdf(y),
    "interval": lambda d, y: np.hstack(d.interval(0.8)),
    "joint": lambda d, y: np.hstack(d.interval(0.8, joint=True)),
    "probability": lambda d, y: d.probability({"A": -1}, y),
    "pvalue": lambda d, y: d.pvalue(y),
    "marginal": lambda d, y: d.marginal("B").marginal_cdf(y[:, 1]),
    "condition": lambda d, y: d.condition({"A": y[:, 0]}).condition({"C": 1}).quantile(0.3),
}


def postponed(dist):
    return base.Deferred(lambda rows: dist[rows], np.arange(len(dist)), dist.names, 12, True)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("ask", QUESTIONS.values(), ids=QUESTIONS)
@pytest.mark.parametrize("logged", [[], [1]])
def test_answers_are_the_same_deferred_in_blocks_alone_and_for_no_rows(ask, logged, monkeypatch):
    mixture, y = random_mixture(n=5, m=3), np.random.default_rng(0).uniform(0.1, 3, size=(5, 3))
    dist = with_logs(mixture, logged)
    expected = ask(dist, y)
    np.testing.assert_allclose(ask(dist[3], y[3:4]), expected[3:4])
    assert ask(dist[:0], y[:0]).shape == expected[:0].shape
    monkeypatch.setattr(base, "BLOCK_SIZE", 24)
    monkeypatch.setattr(base, "MAX_EXPLICIT_SIZE", 24)
    np.testing.assert_allclose(ask(postponed(dist), y), expected)
    assert ask(postponed(dist)[:0], y[:0]).shape == expected[:0].shape


@pytest.mark.parametrize(
    ("ask", "cause"),
    [
        (lambda d: d.logpdf(np.zeros((2, 2))), r"shape \(3, 2\)"),
        (lambda d: d.logpdf(np.zeros(3)), r"shape \(3, 2\)"),
        (lambda d: d.logpdf(pd.DataFrame({"B": [0], "A": [0]})), "in this order"),
        (lambda d: d.quantile(90), "between 0 and 1"),
        (lambda d: d.interval(1), "between 0 and 1"),
        (lambda d: d.interval([0.5, 0.9], joint=True), "one level"),
        (lambda d: d.marginal(["C"]), "no response 'C'"),
        (lambda d: d.marginal([0, "A"]), "only once"),
        (lambda d: d.rvs(2.5), "whole number"),
        (lambda d: d.probability(np.nan), "'A' in row 0 is NaN"),
        (lambda d: d.probability(upper={"B": [1, np.nan, 1]}), "'B' in row 1 is NaN"),
        (lambda d: d.probability({"C": 1}), "no response 'C'"),
        (lambda d: d[0].probability({"A": [1, 2]}, {"A": [3, 4, 5]}), "equally many"),
        (lambda d: d.condition({"A": 1, "B": 1}), "none is left"),
        (lambda d: d.condition({}), "at least one"),
        (lambda d: d.condition([1.0]), "by response"),
        (lambda d: d.condition({"A": [1, 2]}), r"shape \(3, 1\)"),
        (lambda d: d.condition({"A": np.nan}), "'A' in row 0 is NaN"),
        (lambda d: d.condition({"A": np.inf}), "'A' in row 0 is infinite"),
        (lambda d: d.condition({"B": [1, 1, 0]}), "'B' .* positive, but row 2 has 0"),
    ],
)
def test_a_bad_question_names_its_cause_at_once(ask, cause, monkeypatch):
    monkeypatch.setattr(base, "MAX_EXPLICIT_SIZE", 0)
    with pytest.raises(ValueError, match=cause):
        ask(postponed(with_logs(random_mixture(), [1])))


def test_only_a_prediction_too_large_for_memory_is_deferred(monkeypatch):
    mixture = random_mixture(n=11)
    monkeypatch.setattr(base, "MAX_EXPLICIT_SIZE", 24)
    small, large = (
        base.predict_within_memory(lambda rows: mixture[rows], np.arange(n), 8) for n in (3, 11)
    )
    assert isinstance(small, Mixture)
    assert isinstance(large, base.Deferred)
    np.testing.assert_allclose(large[3:9].mean(), mixture.mean()[3:9])

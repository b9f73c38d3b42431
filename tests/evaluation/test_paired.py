"""Coverage of the intervals, on simulated tables where the expected difference is known."""

import math
from itertools import combinations

import numpy as np
import pytest
from scipy import stats

from densreg.evaluation import paired
from densreg.evaluation.paired import Score

N_ROWS, N_TEST, REPEATS = 240, 48, 300
LEAST_COVERAGE = 0.95 - 3 * math.sqrt(0.95 * 0.05 / REPEATS)


class Table:
    """A row's loss differs between two methods by the row, the training rows and the fit's luck.

    All three have mean 0, so every interval should hold 0.
    """

    def __init__(self, rng, group_size=1, luck=0.1):
        self.rng, self.luck = rng, luck
        self.groups = np.arange(N_ROWS) // group_size
        self.losses = rng.normal(size=N_ROWS)[self.groups]
        self.lessons = 0.3 * rng.normal(size=N_ROWS)[self.groups]

    def shuffled(self):
        return np.argsort(self.rng.permutation(N_ROWS)[self.groups], kind="stable")

    def score(self, *folds):
        losses = np.concatenate(
            [
                self.losses[rows]
                + np.delete(self.lessons, rows).mean()
                + self.luck * self.rng.normal()
                for rows in folds
            ]
        )
        numbers = np.repeat(range(len(folds)), list(map(len, folds)))
        groups = self.groups[np.concatenate(folds)]
        return Score(losses.mean(), paired.mean_influence(losses), groups, numbers)

    def splits(self, count):
        return [self.score(self.shuffled()[:N_TEST]) for _ in range(count)]

    def folds(self, repeats):
        return [self.score(*np.split(self.shuffled(), 5)) for _ in range(repeats)]

    def fixed(self, count):
        return [self.score(np.arange(N_TEST)) for _ in range(count)]


def resampled(scores, known=()):
    return paired.estimate(scores, N_TEST / (N_ROWS - N_TEST), known)


def one_split(rng):
    peers = [Table(rng, luck=0.2).splits(6) for _ in range(2)]
    return resampled(Table(rng, luck=0.2).splits(1), [paired.fit_noise(peers)])


DESIGNS = {
    "one split, with the noise of other methods' splits": one_split,
    "one split of groups": lambda rng: resampled(Table(rng, 8, luck=0).splits(1)),
    "two splits": lambda rng: resampled(Table(rng).splits(2)),
    "three splits": lambda rng: resampled(Table(rng).splits(3)),
    "ten splits": lambda rng: resampled(Table(rng).splits(10)),
    "ten splits of groups": lambda rng: resampled(Table(rng, 8).splits(10)),
    "five folds": lambda rng: resampled(Table(rng).folds(1)),
    "five folds, three times": lambda rng: resampled(Table(rng).folds(3)),
    "a fixed test file": lambda rng: resampled(Table(rng).fixed(5)),
}


def coverage(design):
    rng = np.random.default_rng(0)
    low, high = np.array([design(rng).interval() for _ in range(REPEATS)]).T
    return np.mean((low <= 0) & (high >= 0)), np.median(high - low) / 2, np.std((low + high) / 2)


@pytest.mark.parametrize("name", DESIGNS)
def test_the_interval_covers_and_is_not_needlessly_wide(name):
    covered, margin, error = coverage(DESIGNS[name])
    assert covered >= LEAST_COVERAGE
    df = {"two splits": 1, "three splits": 2}.get(name, 4)
    # Where folds happen to be independent, the correction costs √((1/5 + 1/4) / (1/5)) = 1.5.
    assert margin < 1.5 * stats.t.ppf(0.975, df) * error


@pytest.mark.parametrize(
    "shortcut",
    [
        lambda rng: paired.estimate([Score(s.value) for s in Table(rng).splits(10)], overlap=0),
        lambda rng: resampled([Score(s.value) for s in Table(rng).fixed(5)]),
        lambda rng: resampled(Table(rng, luck=0.2).splits(1)),
    ],
    ids=["a plain t", "the corrected t alone, on a fixed file", "one split's rows alone"],
)
def test_the_simulation_catches_the_usual_shortcuts(shortcut):
    assert coverage(shortcut)[0] < LEAST_COVERAGE


def test_without_rows_it_is_the_corrected_resampled_t():
    values = [0.1, 0.4, 0.2, 0.3]
    scale = math.sqrt((1 / 4 + 0.15) * np.var(values, ddof=1))
    found = paired.estimate([Score(value) for value in values], overlap=0.15).interval()
    assert found == pytest.approx(stats.t.interval(0.95, 3, loc=0.25, scale=scale))


def test_on_one_split_it_is_the_paired_t():
    a, b = np.random.default_rng(1).normal(size=(2, 30))
    scores = [Score(x.mean(), paired.mean_influence(x), np.arange(30)) for x in (a, b)]
    found = paired.estimate([paired.contrast([1, -1], scores)], overlap=0.15).interval()
    assert found == pytest.approx(tuple(stats.ttest_rel(a, b).confidence_interval()))


def test_a_rows_influence_on_the_rmse_is_the_effect_of_leaving_it_out():
    errors = np.random.default_rng(2).normal(size=(2000, 2)) * [1, 5]
    whole, without = (np.sqrt(np.mean(e**2, axis=0)).mean() for e in (errors, errors[1:]))
    assert paired.rmse_influence(errors)[0] == pytest.approx(whole - without, rel=0.01)


def test_what_was_measured_once_has_an_interval_without_ends():
    assert paired.estimate([Score(1.0)], overlap=0.15).interval() == (-math.inf, math.inf)


def test_holm_is_the_closed_test_of_bonferronis():
    """A hypothesis falls at the level at which Bonferroni's test rejects every set that has it."""
    p = np.random.default_rng(0).uniform(size=6) ** 3
    p[4] = p[1]
    sets = [list(each) for size in range(1, 7) for each in combinations(range(6), size)]
    closed = [max(min(1, len(s) * p[s].min()) for s in sets if i in s) for i in range(6)]
    assert paired.holm(p) == pytest.approx(closed)
    assert paired.holm([0.6, 0.7]).tolist() == [1, 1]


def test_equal_methods_are_marked_in_at_most_one_family_of_twenty():
    rng, rows, n_families = np.random.default_rng(0), np.arange(50), 600

    def p_value(differences):
        score = paired.Score(differences.mean(), paired.mean_influence(differences), rows)
        return paired.estimate([score], overlap=0).p_value()

    losses = rng.exponential(size=(n_families, 6, len(rows)))  # five methods share a reference
    p = np.array([[p_value(own - family[0]) for own in family[1:]] for family in losses])
    errs = np.mean([paired.holm(family).min() < 0.05 for family in p])
    assert 0.02 < errs < 0.05 + 2 * np.sqrt(0.05 * 0.95 / n_families)
    assert np.mean(p.min(axis=1) < 0.05) > 0.15

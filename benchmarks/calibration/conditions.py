"""The ways in which a real table is made awkward. Each draws its own training and test rows."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.stats import rankdata

from benchmarks.accuracy.split import Floats
from benchmarks.calibration.case import Case, Training
from benchmarks.calibration.sources import Source

N_TRAIN, N_TEST = 500, 2000
UPDATE_SIZE = 100
N_VISITS, MOST_GROUPS, GROUP_FOLDS = 5, 150, 3
N_EXTREMES, N_LEVELS = 10, 250


def _case(source: Source, train: np.ndarray, test: np.ndarray, **told: Any) -> Case:
    X, X_test = (source.X.iloc[rows].reset_index(drop=True) for rows in (train, test))
    return Case(Training(X, source.Y[train], **told), X_test, source.Y[test], source.Y.std(axis=0))


def _with_training(case: Case, **changes: Any) -> Case:
    return replace(case, training=replace(case.training, **changes))


def _draw(source: Source, rng: Generator, n_train: int = N_TRAIN) -> tuple[np.ndarray, np.ndarray]:
    order = rng.permutation(len(source.Y))
    return order[N_TEST : N_TEST + n_train], order[:N_TEST]


def _some(among: np.ndarray, most: int, rng: Generator) -> np.ndarray:
    return rng.permutation(np.flatnonzero(among))[:most]


def _noise(source: Source, n: int, rng: Generator) -> Floats:
    return rng.choice(source.noise, n)


def clean(source: Source, rng: Generator) -> Case:
    return _case(source, *_draw(source, rng))


def copies(source: Source, rng: Generator, share: float) -> Case:
    """This share of the rows is entered twice."""
    train, test = _draw(source, rng, round(N_TRAIN / (1 + share)))
    return _case(source, rng.permutation(np.resize(train, N_TRAIN)), test)


def copies_across_updates(source: Source, rng: Generator) -> Case:
    """The updates bring the first rows again, in another order."""
    train, test = _draw(source, rng, N_TRAIN // 2)
    updates = tuple(range(len(train), N_TRAIN, UPDATE_SIZE))
    return _case(source, np.append(train, rng.permutation(train)), test, updates=updates)


def near_copies(source: Source, rng: Generator) -> Case:
    """Each row is read twice: inputs err by 1% of their spread, responses by 10% of the noise."""
    case = copies(source, rng, share=1)
    X, columns = case.training.X.copy(), source.continuous
    X[columns] += rng.normal(0, 0.01 * source.X[columns].std(), (len(X), len(columns)))
    return _with_training(case, X=X, Y=case.training.Y + 0.1 * _noise(source, len(X), rng))


def new_groups(source: Source, rng: Generator, fold: int) -> Case:
    """One fold of the table's own groups is tested, and others train."""
    assert source.groups is not None
    labels = rng.permutation(np.unique(source.groups))
    tested = np.arange(len(labels)) % GROUP_FOLDS == fold
    train = _some(np.isin(source.groups, labels[~tested][:MOST_GROUPS]), N_TRAIN, rng)
    test = _some(np.isin(source.groups, labels[tested]), N_TEST, rng)
    return _case(source, train, test, groups=source.groups[train])


def new_subjects(source: Source, rng: Generator) -> Case:
    """A real row is a subject. Each visit adds half of the noise, and redraws one weak input."""
    subjects, test = _draw(source, rng, N_TRAIN // N_VISITS)
    train = rng.permutation(np.repeat(subjects, N_VISITS))
    case, varying = _case(source, train, test, groups=train), source.continuous[-1]

    def visits(X: pd.DataFrame, Y: Floats) -> tuple[pd.DataFrame, Floats]:
        values = rng.choice(source.X[varying].to_numpy(), len(X))
        return X.assign(**{varying: values}), Y + 0.5 * _noise(source, len(X), rng)

    X, Y = visits(case.training.X, case.training.Y)
    X_test, Y_test = visits(case.X_test, case.Y_test)
    return replace(_with_training(case, X=X, Y=Y), X_test=X_test, Y_test=Y_test)


def without_groups(case: Case) -> Case:
    return _with_training(case, groups=None)


def uneven_sample(source: Source, rng: Generator) -> Case:
    """The lowest response is ten times as likely to train as the highest. Weights undo that."""
    pool, test = _draw(source, rng, len(source.Y))
    chances = 0.1 ** (rankdata(source.Y[pool, 0]) / len(pool))
    chances *= N_TRAIN / chances.sum()
    taken = rng.random(len(pool)) < chances
    return _case(source, pool[taken], test, weights=1 / chances[taken])


def corrupt_rows(source: Source, rng: Generator) -> Case:
    """A third of the rows have weight 0, and responses that are 3 standard deviations too high."""
    case = _case(source, *_draw(source, rng, N_TRAIN * 3 // 2))
    corrupt = np.arange(len(case.training.Y)) % 3 == 0
    Y = case.training.Y + 3 * np.outer(corrupt, case.scale)
    return _with_training(case, Y=Y, weights=1.0 - corrupt)


def past_the_range(source: Source, rng: Generator) -> Case:
    """The top fifth of the most telling input is tested, and the rest trains."""
    telling = source.X[source.continuous[0]].to_numpy()
    past = telling > np.quantile(telling, 0.8)
    return _case(source, _some(~past, N_TRAIN, rng), _some(past, N_TEST, rng))


def after_the_last_date(
    source: Source, rng: Generator, start: str, n_years: int, as_number: bool = False
) -> Case:
    """Rows from before `start` train, and those of the next years are tested."""
    assert source.dates is not None
    dates, first = source.dates, pd.Timestamp(start)
    ahead = dates.between(first, first + pd.DateOffset(years=n_years), inclusive="left")
    train = _some((dates < first).to_numpy(), N_TRAIN, rng)
    train = train[np.argsort(dates.to_numpy()[train], kind="stable")]
    time = dates.dt.year + (dates.dt.dayofyear - 1) / 365.25 if as_number else dates
    dated, test = (
        replace(source, X=source.X.assign(time=time)),
        _some(ahead.to_numpy(), N_TEST, rng),
    )
    return _case(dated, train, test, chronological=True, time="time")


def rare_extreme(source: Source, rng: Generator) -> Case:
    """A column marks a few rows whose first response is 50 ± 5 standard deviations higher.

    Half of the test rows are such, and each half must be covered.
    """
    case = clean(source, rng)

    def marked(X: pd.DataFrame, Y: Floats, count: int) -> tuple[pd.DataFrame, Floats]:
        marks, raised = rng.permutation(len(Y)) < count, Y.copy()
        raised[marks, 0] += case.scale[0] * rng.normal(50, 5, count)
        return X.assign(marked=marks.astype(float)), raised

    X, Y = marked(case.training.X, case.training.Y, N_EXTREMES)
    X_test, Y_test = marked(case.X_test, case.Y_test, N_TEST // 2)
    strata = X_test["marked"].to_numpy()
    return replace(_with_training(case, X=X, Y=Y), X_test=X_test, Y_test=Y_test, strata=strata)


def lone_code(source: Source, rng: Generator) -> Case:
    case = clean(source, rng)
    Y = case.training.Y.copy()
    Y[rng.integers(len(Y)), 0] = -9999
    return _with_training(case, Y=Y)


def emptied_input(source: Source, rng: Generator) -> Case:
    """The most telling input is whole in training, and empty in every test row."""
    case = clean(source, rng)
    return replace(case, X_test=case.X_test.assign(**{source.continuous[0]: np.nan}))


def many_levels(source: Source, rng: Generator) -> Case:
    """A new category has two training rows a level, and effects twice the size of the noise."""
    rows, levels = _draw(source, rng), rng.integers(N_LEVELS, size=len(source.Y))
    effects = rng.normal(0, 2 * source.noise.std(axis=0), (N_LEVELS, source.Y.shape[1]))
    X = source.X.assign(level=pd.Categorical([f"level {level}" for level in levels]))
    case = _case(Source(X, source.Y + effects[levels]), *rows)
    return replace(case, scale=source.Y.std(axis=0))


def noise_triples(source: Source, rng: Generator) -> Case:
    """The later half of a stream, and the test rows, have three times the noise."""
    calm = N_TRAIN * 4 // 5
    updates = tuple(range(calm, 2 * calm, UPDATE_SIZE))
    case = _case(source, *_draw(source, rng, 2 * calm), updates=updates, chronological=True)
    # 1 + 8 = 3² times the variance
    Y = case.training.Y.copy()
    Y[calm:] += np.sqrt(8) * _noise(source, calm, rng)
    Y_test = case.Y_test + np.sqrt(8) * _noise(source, N_TEST, rng)
    return replace(_with_training(case, Y=Y), Y_test=Y_test)

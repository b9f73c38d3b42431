"""Simulated tables: a measurement with a count, and three responses of which no row has all."""

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.stats import norm, poisson

from benchmarks.accuracy.split import Floats
from benchmarks.calibration.case import Training
from benchmarks.responses.case import JOINT, Answer, Case

N_TRAIN, N_TEST, SEEDS = 2000, 4000, range(3)
# To ignore these correlations costs 0.73 nats.
CORRELATIONS = np.array([[1, 0.8, -0.6], [0.8, 1, -0.5], [-0.6, -0.5, 1]])


def measurement_and_count() -> list[Case]:
    def draw(rng: Generator) -> Case:
        X = _inputs(rng)
        measurement = rng.normal(*_centre_and_spread(X))
        Y = np.column_stack([measurement, rng.poisson(_rate(X, measurement))])
        return _case(X, Y, ("measurement", "count"))

    return [draw(np.random.default_rng(seed)) for seed in SEEDS]


def true_logpdf(X: Floats, Y: Floats) -> Floats:
    measurement, count = Y.T
    of_count = poisson.logpmf(count, _rate(X, measurement))
    return norm.logpdf(measurement, *_centre_and_spread(X)) + of_count


def truth(case: Case, seed: int) -> Answer:
    return Answer({JOINT: -true_logpdf(case.X_test.to_numpy(), case.Y_test)})


def three_responses(gaps: bool) -> list[Case]:
    """With `gaps`, each training row lacks one response. All else is the same without."""

    def draw(rng: Generator) -> Case:
        X = _inputs(rng)
        means = np.column_stack([np.sin(3 * X[:, 0]), X[:, 0] * X[:, 1], X[:, 2] - X[:, 1] ** 2])
        Y = means + 0.5 * rng.multivariate_normal(np.zeros(3), CORRELATIONS, len(X))
        if gaps:
            Y[np.arange(N_TRAIN), rng.integers(3, size=N_TRAIN)] = np.nan
        return _case(X, Y, ("a", "b", "c"))

    return [draw(np.random.default_rng(seed)) for seed in SEEDS]


def _inputs(rng: Generator) -> Floats:
    return rng.uniform(-1, 1, (N_TRAIN + N_TEST, 4))


def _centre_and_spread(X: Floats) -> tuple[Floats, Floats]:
    return np.sin(3 * X[:, 0]) + X[:, 1], 0.7 + 0.2 * X[:, 2]


def _rate(X: Floats, measurement: Floats) -> Floats:
    return np.exp(0.7 + 0.7 * measurement - 0.5 * X[:, 1] + 0.5 * X[:, 2])


def _case(X: Floats, Y: Floats, responses: tuple[str, ...]) -> Case:
    inputs = pd.DataFrame(X).add_prefix("x")
    return Case(
        Training(inputs[:N_TRAIN], Y[:N_TRAIN]),
        inputs[N_TRAIN:],
        Y[N_TRAIN:],
        Y[N_TRAIN:].std(axis=0),
        responses=responses,
        units=np.arange(N_TEST),
    )

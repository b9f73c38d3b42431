"""Predict, then learn, on a simulated stream: beside river and ondil, which take one response."""

import warnings
from collections.abc import Callable
from time import perf_counter, sleep
from typing import Any

import numpy as np
import pandas as pd
from ondil.estimators import OnlineDistributionalRegression
from river.linear_model import BayesianLinearRegression
from scipy.stats import norm

from benchmarks.script import publish
from densreg import DensityRegressor, MDPRegressor
from densreg._typing import Floats

FIRST, LATER, P = 1000, 2000, 5
PACED_ROWS, PACED_SECONDS = 10, 0.25


class Ours:
    def __init__(self, model: DensityRegressor | MDPRegressor) -> None:
        self.model = model

    def learn(self, X: Floats, y: Floats) -> None:
        self.model.partial_fit(X, y[:, None])

    start = learn

    def predict(self, X: Floats) -> Callable[[Floats], Any]:
        return self.model.predict_dist(X).logpdf


class River:
    """Bayesian linear regression. It needs the noise precision, which the first rows give."""

    def start(self, X: Floats, y: Floats) -> None:
        squares = np.linalg.lstsq(np.column_stack([np.ones(len(X)), X]), y)[1][0]
        self.model = BayesianLinearRegression(beta=len(y) / squares)
        self.learn(X, y)

    def learn(self, X: Floats, y: Floats) -> None:
        if len(X) == 1:
            self.model.learn_one(dict(enumerate([1.0, *X[0]])), y[0])
        else:
            self.model.learn_many(pd.DataFrame(np.column_stack([np.ones(len(X)), X])), pd.Series(y))

    def predict(self, X: Floats) -> Callable[[Floats], Any]:
        normals = [self.model.predict_dist_one(dict(enumerate([1.0, *x]))) for x in X]
        return lambda y: norm.logpdf(y, [n.mu for n in normals], [n.sigma for n in normals])


class Ondil:
    """A normal whose mean and log scale are both linear in the inputs."""

    def start(self, X: Floats, y: Floats) -> None:
        self.model = OnlineDistributionalRegression(equation={0: "all", 1: "all"}).fit(X, y)

    def learn(self, X: Floats, y: Floats) -> None:
        self.model.update(X, y)

    def predict(self, X: Floats) -> Callable[[Floats], Any]:
        parameters = self.model.predict_distribution_parameters(X)
        return lambda y: norm.logpdf(y, *parameters.T)


Learner = Ours | River | Ondil
"""Its `predict` gives the predictive distributions as their log density."""
LEARNERS: dict[str, Callable[[], Learner]] = {
    "DensityRegressor": lambda: Ours(DensityRegressor(random_state=0)),
    "MDPRegressor": lambda: Ours(MDPRegressor(random_state=0)),
    "MDPRegressor, linear basis": lambda: Ours(MDPRegressor(basis="linear", random_state=0)),
    "river": River,
    "ondil": Ondil,
}


def stream(curved: bool) -> tuple[Floats, Floats]:
    """Linear with a log-linear scale, which is ondil's own model; or with curves added."""
    rng = np.random.default_rng(0)
    X = rng.uniform(-1, 1, (FIRST + LATER, P))
    mean = X @ np.linspace(1, 0, P) + curved * (np.sin(3 * X[:, 0]) + X[:, 1] * X[:, 2])
    return X, mean + 0.2 * np.exp(X[:, 3] / 2) * rng.normal(size=len(X))


def run(learner: Learner, X: Floats, y: Floats, batch: int) -> tuple[float, float, float]:
    """Microseconds a row to learn and to predict, and the mean log score before learning."""
    learner.start(X[:FIRST], y[:FIRST])
    learning = predicting = score = 0.0
    for first in range(FIRST, len(X), batch):
        rows, start = slice(first, first + batch), perf_counter()
        log_density = learner.predict(X[rows])
        middle = perf_counter()
        learner.learn(X[rows], y[rows])
        predicting, learning = predicting + middle - start, learning + perf_counter() - middle
        score += np.sum(log_density(y[rows]))
    later = len(X) - FIRST
    return 1e6 * learning / later, 1e6 * predicting / later, score / later


def paced(n_jobs: int, X: Floats, y: Floats) -> list[str]:
    """The median and the worst call in ms, if the rows come at their own pace."""
    model = DensityRegressor(n_jobs=n_jobs, random_state=0).fit(X[:FIRST], y[:FIRST])
    calls = []
    for first in range(FIRST, len(X), PACED_ROWS):
        rows, start = slice(first, first + PACED_ROWS), perf_counter()
        model.partial_fit(X[rows], y[rows])
        calls.append(perf_counter() - start)
        sleep(max(PACED_SECONDS - calls[-1], 0))
    return [str(n_jobs), f"{1e3 * np.median(calls):,.1f}", f"{1e3 * max(calls):,.0f}"]


def report() -> None:
    rows, (X, y) = [], stream(curved=True)
    with warnings.catch_warnings(action="ignore"):
        for name, create in LEARNERS.items():
            run(create(), X[: FIRST + 2], y[: FIRST + 2], 1)  # compiles what it needs
            single, batched = run(create(), X, y, 1), run(create(), X, y, 500)
            times = [f"{value:,.0f}" for value in (*single[:2], *batched[:2])]
            linear = run(create(), *stream(curved=False), 500)
            rows.append([name, *times, *(f"{r[2]:.2f}" for r in (single, batched, linear))])
    header = ["model", "learn, 1", "predict, 1", "learn, 500", "predict, 500"]
    header += ["log score, 1", "log score, 500", "log score, linear mean"]
    publish("speed_online", "Times are in µs a row, for 1 or 500 rows a call.", header, rows)
    title = f"`partial_fit` gets {PACED_ROWS} rows every {PACED_SECONDS} s. Times are in ms a call."
    publish("speed_paced", title, ["`n_jobs`", "median", "worst"], [paced(n, X, y) for n in (1, 2)])

"""densreg's entries: DensityRegressor with its defaults, which is told no response's type."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from benchmarks.accuracy.split import Floats
from benchmarks.responses.case import COUNT, HORIZONS, JOINT, Answer, Case
from densreg import DensityRegressor


def together(case: Case, seed: int) -> Answer:
    model = _fitted(case, case.responses, seed)
    dist = model.predict_dist(case.X_test)
    figures = {JOINT: -dist.logpdf(case.Y_test)}
    for name in case.zeros:
        figures[f"{name} = 0"] = case.brier(name, dist.probability(upper={name: 0}))
    for name, limit in case.events:
        figures[f"{name} > {limit:g}"] = dist.probability(lower={name: limit})
    if case.count:
        figures[COUNT] = -dist.marginal(case.count).logpdf(case.tested(case.count))
    return Answer(figures, _types(model))


def separate(case: Case, seed: int) -> Answer:
    """One model for each response, as if they were independent given the inputs."""
    models = {name: _fitted(case, [name], seed) for name in case.responses}
    scores = {
        name: -model.predict_dist(case.X_test).logpdf(case.tested(name))
        for name, model in models.items()
    }
    types = {name: _types(model)[name] for name, model in models.items()}
    return Answer({JOINT: pd.DataFrame(scores).sum(axis=1, skipna=False).to_numpy()}, types)


def censored(case: Case, seed: int) -> Answer:
    """Of survival times. Y holds the days, and whether they ended in death."""

    def cells(Y: Floats) -> pd.Series:
        days, died = Y.T
        return pd.Series(pd.arrays.IntervalArray.from_arrays(days, np.where(died, days, np.inf)))

    model = DensityRegressor(random_state=seed).fit(case.training.X, cells(case.training.Y))
    dist = model.predict_dist(case.X_test)
    alive = {name: dist.probability(lower=days) for name, days in HORIZONS.items()}
    return Answer({JOINT: -dist.logpdf(cells(case.Y_test)), **alive})


def _fitted(case: Case, responses: Sequence[str], seed: int) -> DensityRegressor:
    Y = pd.DataFrame({name: case.trained(name) for name in responses})
    return DensityRegressor(random_state=seed).fit(case.training.X, Y, groups=case.training.groups)


def _types(model: DensityRegressor) -> dict[str, str]:
    return {name: str(kind) for name, kind in model.target_types_.items()}

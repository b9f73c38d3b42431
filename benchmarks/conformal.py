"""Compare the coverage and the width of densreg's conformal regions with MAPIE's."""

from collections.abc import Callable
from typing import Any

import numpy as np
from lightgbm import LGBMRegressor
from mapie.regression import ConformalizedQuantileRegressor, SplitConformalRegressor
from sklearn.base import BaseEstimator, RegressorMixin

from benchmarks.datasets.real import Pair, Split, random_split, read
from benchmarks.script import chosen, measure_all, publish
from densreg import DensityRegressor
from densreg._typing import Floats
from densreg.evaluation import Conformal

LEVEL, N_SPLITS = 0.9, 3
METHODS = "Conformal", "MAPIE, split", "MAPIE, quantile", "uncalibrated"
# The rows to fit, and the rows that half calibrate and half test.
SIZES = {"energy": (368, 400), "jura": (159, 200)}
SIZES |= dict.fromkeys(["air", "sarcos", "power_plant"], (1500, 2000))


def rows_of(table: str, seed: int) -> Split:
    if table in SIZES:
        return random_split(*read(table), seed, SIZES[table])
    # Two correlated responses, whose noise grows with an input and doubles after training.
    rng = np.random.default_rng(seed)
    X = rng.uniform(size=(3000, 3))
    noise = (0.1 + X[:, :1]) * rng.multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]], len(X))
    noise[1000:] *= 2
    Y = np.column_stack([3 * np.sin(5 * X[:, 1]), 4 * X[:, 1] * X[:, 2]]) + noise
    return (X[:1000], Y[:1000]), (X[1000:], Y[1000:])


class MeanOf(RegressorMixin, BaseEstimator):
    """One response's mean by a fitted model, so that MAPIE starts from the same predictions."""

    def __init__(self, model: DensityRegressor, response: int) -> None:
        self.model, self.response = model, response
        self.n_features_in_, self.fitted_ = model.n_features_in_, True

    def fit(self, X: Floats, y: Floats) -> "MeanOf":
        return self

    def predict(self, X: Floats) -> Floats:
        return self.model.predict(X)[:, self.response]


def measure(split: Split) -> dict[str, Any]:
    """Half of the test rows calibrate. Widths are in each response's standard deviations."""
    (X_fit, Y_fit), rest = split
    (X_cal, X), (Y_cal, Y) = (np.array_split(rows, 2) for rows in rest)
    model, m = DensityRegressor(random_state=0).fit(X_fit, Y_fit), Y.shape[1]
    region = Conformal(model, X_cal, Y_cal)

    def around_mean(t: int, level: float) -> Any:
        return SplitConformalRegressor(MeanOf(model, t), level, prefit=True)

    def from_quantiles(t: int, level: float) -> Any:
        trees = LGBMRegressor(objective="quantile", n_estimators=400, learning_rate=0.05)
        trees.set_params(alpha=0.5, num_leaves=15, n_jobs=1, verbose=-1, random_state=0)
        return ConformalizedQuantileRegressor(trees, level).fit(X_fit, Y_fit[:, t])

    def by_mapie(make: Callable[[int, float], Any], joint: bool) -> Pair:
        # MAPIE takes one response at a time, so its box needs Bonferroni's correction.
        level = 1 - (1 - LEVEL) / m if joint else LEVEL
        peers = (make(t, level).conformalize(X_cal, Y_cal[:, t]) for t in range(m))
        ends = np.stack([peer.predict_interval(X)[1][..., 0] for peer in peers], axis=-1)
        return ends[:, 0], ends[:, 1]

    found: dict[str, Any] = {}
    for joint in [False, True][: min(m, 2)]:
        regions = (
            region.interval(X, LEVEL, joint),
            by_mapie(around_mean, joint),
            by_mapie(from_quantiles, joint),
            model.predict_dist(X).interval(LEVEL, joint),
        )
        for lower, upper in regions:
            inside = (lower <= Y) & (upper >= Y)
            covered = inside.all(axis=1).mean() if joint else inside.mean()
            width = np.mean((upper - lower) / Y_fit.std(axis=0))
            found.setdefault("box" if joint else "interval", []).append([covered, width])
    return found


if __name__ == "__main__":
    names, lines = chosen(__doc__, [*SIZES, "doubled_noise"]), []
    splits = {name: [rows_of(name, seed) for seed in range(N_SPLITS)] for name in names}
    for name, results in measure_all(measure, splits).items():
        for kind in results[0]:
            means = np.mean([result[kind] for result in results], axis=0)
            cells = [f"{share:.1%}, {width:.2f}" for share, width in means]
            lines.append([f"{name}, {kind}", *cells])
    title = f"Each cell is a {LEVEL:.0%} region's coverage and width; doubled_noise is simulated."
    publish("conformal", title, ["table", *METHODS], lines)

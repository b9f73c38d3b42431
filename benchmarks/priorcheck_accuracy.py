"""The error of ζ on simulated models, and its standard error against the spread over seeds."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import chi2, ncx2
from threadpoolctl import threadpool_limits

from benchmarks.script import publish
from densreg import DataWarning
from densreg._typing import Floats
from densreg.priorcheck.conflict import BaseDraws
from densreg.priorcheck.samplers import NeighbourSampler
from densreg.priorcheck.scorer import Scorer
from densreg.priorcheck.search import Search
from densreg.priorcheck.simulation import Simulator

GAMMA, N_CANDIDATES = 0.05, 32
ERROR_SEEDS = {1000: 5, 50_000: 2}  # by the number of simulations
SPREAD_SEEDS, SE_SEEDS = 20, 4


@dataclass(frozen=True)
class Model:
    simulate: Simulator
    base: dict[str, float]
    bounds: dict[str, tuple[float, float]]
    log_scale: list[str]
    closed_form: Callable[[pd.DataFrame], Floats] | None = None

    def search(self, seed: int, **settings: Any) -> Search:
        settings = {"candidates": N_CANDIDATES, "log_scale": self.log_scale, **settings}
        return Search(self.simulate, self.base, self.bounds, random_state=seed, **settings)

    def table(self, seed: int, with_se: bool = False, **settings: Any) -> pd.DataFrame:
        search = self.search(seed, **settings)
        scorer = Scorer(search, search.simulate("base"), search.simulate("box"))
        return scorer.table(search.candidates, with_se)

    def unadjusted(self, seed: int, n_simulations: int) -> pd.DataFrame:
        search = self.search(seed, n_simulations=n_simulations)
        space, stages = search.stretched_space, ("box", "pilot")
        points = space.to_unit(pd.concat(map(search.hyper, stages)))
        statistics = pd.concat(map(search.simulate, stages)).to_numpy()
        sampler = NeighbourSampler(space, points, statistics, search.n_neighbors)
        base = BaseDraws(search.simulate("base").to_numpy(), bandwidth=None)
        return base.score(sampler.samples(search.candidates))


def normal(d: int, n_sds: int) -> Model:
    """d normal statistics, each with its own mean, and one variance that is a sum of squares."""
    means, sds = [f"mean{t}" for t in range(d)], [f"sd{t}" for t in range(n_sds)]

    def simulate(hyper: pd.DataFrame, rng: np.random.Generator) -> Floats:
        return rng.normal(hyper[means], np.linalg.norm(hyper[sds], axis=1, keepdims=True))

    def closed_form(hyper: pd.DataFrame) -> Floats:
        variance, shift = ((hyper[names] ** 2).sum(axis=1) / n_sds for names in (sds, means))
        return np.maximum(0, 1 - ncx2.sf(chi2.isf(GAMMA, d) * variance, d, shift) / GAMMA)

    base = dict.fromkeys(means, 0.0) | dict.fromkeys(sds, 1.0)
    bounds = dict.fromkeys(means, (-2.0, 2.0)) | dict.fromkeys(sds, (0.5, 3.0))
    return Model(simulate, base, bounds, sds, closed_form)


MODELS = {
    "normal 2, 1": normal(1, 1),
    "normal 4, 2": normal(2, 2),
    "normal 8, 5": normal(5, 3),
    "gamma": Model(
        lambda hyper, rng: rng.gamma(hyper["shape"], 1 / hyper["rate"]),
        {"shape": 3, "rate": 1},
        {"shape": (1, 10), "rate": (0.01, 100)},
        ["shape", "rate"],
    ),
    "Student t3": Model(
        lambda hyper, rng: hyper["centre"] + hyper["scale"] * rng.standard_t(3, len(hyper)),
        {"centre": 0, "scale": 1},
        {"centre": (-3, 3), "scale": (0.1, 30)},
        ["scale"],
    ),
    "counts": Model(
        lambda hyper, rng: rng.poisson(5 * rng.gamma(hyper["shape"], 1 / hyper["rate"])),
        {"shape": 3, "rate": 1},
        {"shape": (0.5, 10), "rate": (0.1, 10)},
        ["shape", "rate"],
    ),
}


def mean_errors(model: Model) -> dict[str, float]:
    """Against the closed form, or else against 50,000 direct simulations a candidate."""
    size = 100 if model.closed_form else 50_000  # with a closed form, only the candidates count
    direct = model.table(99, method="direct", n_neighbors=size, n_base_draws=size)
    candidates = direct[list(model.base)]
    truth = model.closed_form(candidates) if model.closed_form else direct["zeta"]
    errors = {}
    for n, method in product(ERROR_SEEDS, ["adjusted", "location_scale", "unadjusted"]):
        tables = [
            model.unadjusted(seed, n)
            if method == "unadjusted"
            else model.table(seed, method=method, n_simulations=n)
            for seed in range(ERROR_SEEDS[n])
        ]
        errors[f"{n:,}: {method}"] = np.mean([abs(each["zeta"] - truth).mean() for each in tables])
    return errors


def calibration(model: Model, **settings: Any) -> pd.Series:
    """The mean `zeta_se` over the spread of ζ, among candidates whose ζ varies."""
    tables = pd.concat(model.table(s, s < SE_SEEDS, **settings) for s in range(SPREAD_SEEDS))
    spread, se = tables["zeta"].groupby(level=0).std(), tables["zeta_se"].groupby(level=0).mean()
    return (se / spread)[spread > 0.02].agg(["min", "median", "max"])


def zeta_at_base(model: Model, n_neighbors: int) -> pd.Series:
    """Where the true ζ is 0."""
    settings = {"candidates": pd.DataFrame([model.base]), "n_neighbors": n_neighbors}
    tables = pd.concat(model.table(seed, method="direct", **settings) for seed in range(100))
    return tables["zeta"].agg(["mean", "max"])


if __name__ == "__main__":
    ways: dict[str, dict[str, Any]] = {
        "adjusted, 1,000": {"n_simulations": 1000},
        "adjusted, 20,000": {"n_simulations": 20_000},
        "direct": {"method": "direct", "n_neighbors": 1000},
    }
    with threadpool_limits(1), warnings.catch_warnings(action="ignore", category=DataWarning):
        errors = {name: mean_errors(model) for name, model in MODELS.items()}
        ratios = {
            f"{way}; {name}": calibration(MODELS[name], **ways[way])
            for way, name in product(ways, ["normal 2, 1", "normal 4, 2", "Student t3"])
        }
        at_base = {f"{k:,} draws": zeta_at_base(MODELS["normal 2, 1"], k) for k in (1000, 4000)}
    for name, title, found in [
        ("priorcheck_accuracy", "Each cell is the mean absolute error of ζ.", errors),
        ("priorcheck_se", "Each cell is `zeta_se` over the spread of ζ, so 1 is right.", ratios),
        ("priorcheck_at_base", "Each cell is an estimate of ζ where it is 0.", at_base),
    ]:
        table = pd.DataFrame(found).T.map("{:.3f}".format)
        publish(name, title, ["", *table], table.itertuples())

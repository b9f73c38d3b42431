"""Check the adjusted route against direct simulation at one candidate."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from densreg._typing import Floats
from densreg.estimators.base import load
from densreg.io.files import write_csv
from densreg.pipeline.hashing import job_seed
from densreg.priorcheck import bioassay
from densreg.priorcheck.routes import AdjustedRoute, DirectRoute, Route
from densreg.priorcheck.space import Space
from densreg.priorcheck.zeta import BaseDraws, compare_routes

LOWER_TAIL = 0.1
N_RESAMPLES = 100


def run(
    *,
    regression: Path,
    base_draws: Path,
    pvalues: Path,
    details: Path,
    bounds: dict[str, list[float]],
    check: dict[str, float],
    n_neighbors: int,
    n_check_draws: int,
    gamma: float,
    seed: int,
) -> None:
    space = Space(bounds)
    base = BaseDraws(np.load(base_draws), gamma)
    routes: dict[str, Route] = {
        "adjusted": AdjustedRoute(space, load(regression), n_neighbors),
        "direct": DirectRoute(
            bioassay.simulate, n_check_draws, job_seed(seed, "bioassay", "check")
        ),
    }
    comparison = compare_routes(base, routes, space.point(check))
    samples = [next(route.samples(space.point(check))) for route in routes.values()]
    rng = np.random.default_rng(job_seed(seed, "bioassay", "check", "resamples"))

    write_csv(pvalues, ["method", "pvalue"], comparison.pvalues.melt().itertuples(index=False))
    findings = {
        "check": check,
        "gamma": gamma,
        "p_gamma": base.p_gamma,
        **comparison.scores["zeta"].add_prefix("zeta_").to_dict(),
        "lower_tail_gap": lower_tail_gap(comparison.pvalues),
        **comparison.scores["zeta_se"].add_prefix("zeta_se_").to_dict(),
        "lower_tail_gap_margin": gap_margin(base, samples, rng),
        "n_neighbors": n_neighbors,
    }
    details.write_text(json.dumps(findings))


def gap_margin(base: BaseDraws, samples: list[Floats], rng: np.random.Generator) -> float:
    """A 95% bound on the Monte Carlo error of `lower_tail_gap`, by the bootstrap.

    The largest gap moves by no more than the whole curve of gaps does.
    """
    levels = np.linspace(0, LOWER_TAIL, 101)[:, None]

    def gaps(pair: list[Floats], rows: Any) -> Floats:
        first, second = (np.mean(base.pvalues(each)[rows] <= levels, axis=1) for each in pair)
        return first - second

    n, found = len(base.pvalues(samples[0])), gaps(samples, slice(None))
    resampled = [
        gaps([rng.choice(sample, len(sample)) for sample in samples], rng.integers(n, size=n))
        for _ in range(N_RESAMPLES)
    ]
    return float(np.quantile(np.abs(resampled - found).max(axis=1), 0.95))


def lower_tail_gap(pvalues: pd.DataFrame) -> float:
    """The largest gap between the columns' distribution functions on [0, LOWER_TAIL]."""
    columns = np.sort(pvalues.to_numpy().T)
    jumps = np.unique(columns[columns <= LOWER_TAIL])
    counts = [np.searchsorted(column, jumps, side="right") for column in columns]
    return float(np.ptp(counts, axis=0).max(initial=0) / len(pvalues))

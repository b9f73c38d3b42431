"""How the bandwidth moves ζ at the checked prior, and the map's distance from the exact one."""

from pathlib import Path

import numpy as np
import pandas as pd

from densreg.estimators.base import load
from densreg.io.files import write_csv
from densreg.pipeline.bioassay.grids import cell_centres
from densreg.pipeline.hashing import job_seed
from densreg.priorcheck import bioassay
from densreg.priorcheck.bioassay import ExactBase
from densreg.priorcheck.routes import AdjustedRoute, DirectRoute, Route
from densreg.priorcheck.space import Space
from densreg.priorcheck.zeta import BaseDraws

COLUMNS = ["method", "bandwidth", "repeat", "zeta", "gap_to_exact"]


def run(
    *,
    regression: Path,
    base_draws: Path,
    scores: Path,
    base: dict[str, float],
    bounds: dict[str, list[float]],
    check: dict[str, float],
    coarse_grid: int,
    n_neighbors: int,
    gamma: float,
    factors: list[float],
    n_repeats: int,
    seed: int,
) -> None:
    space, draws = Space(bounds), np.load(base_draws)
    centres = cell_centres(space, coarse_grid)
    exact = ExactBase(base, gamma).zeta(centres)
    points = pd.concat([space.point(check), centres], ignore_index=True)
    judges = {factor: BaseDraws(draws, gamma, factor) for factor in sorted(factors)}

    routes: dict[tuple[str, int], Route] = {
        ("adjusted", 0): AdjustedRoute(space, load(regression), n_neighbors)
    }
    for repeat in range(n_repeats):
        stream = job_seed(seed, "bioassay", "bandwidth", repeat)
        routes["direct", repeat] = DirectRoute(bioassay.simulate, n_neighbors, stream)

    rows = []
    for (method, repeat), route in routes.items():
        samples = list(route.samples(points))
        for factor, judge in judges.items():
            at_check, *elsewhere = judge.score(map(judge.pvalues, samples))["zeta"]
            rows.append((method, factor, repeat, at_check, np.abs(elsewhere - exact).mean()))
    write_csv(scores, COLUMNS, rows)

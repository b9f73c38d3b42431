"""One repeat of the study of each route's error against the number of simulations.

Scott's bandwidth shrinks as a sample grows, and ζ depends on it. So every sample here, the large
reference too, gets the bandwidth of `n_neighbors` draws, and all share the base draws and p_γ.
They then estimate the same map, and an error comes from the route alone.
"""

from collections.abc import Iterable
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from densreg._typing import Floats
from densreg.io.files import write_csv
from densreg.pipeline.bioassay.fit import model_settings
from densreg.pipeline.bioassay.grids import cell_centres
from densreg.pipeline.hashing import job_seed
from densreg.priorcheck import bioassay
from densreg.priorcheck.location_scale import LocationScaleRoute
from densreg.priorcheck.location_scale_fitting import fit_location_scale
from densreg.priorcheck.regression import fit_regression
from densreg.priorcheck.routes import AdjustedRoute, NeighbourRoute, Route
from densreg.priorcheck.simulation import simulate_at, simulate_over
from densreg.priorcheck.space import Space
from densreg.priorcheck.zeta import BaseDraws

COLUMNS = ["method", "n_simulations", "n_neighbors", "error"]


def run(
    *,
    base_draws: Path,
    errors: Path,
    bounds: dict[str, list[float]],
    coarse_grid: int,
    n_neighbors: int,
    gamma: float,
    model: dict[str, Any],
    sizes: list[int],
    other_neighbors: list[int],
    n_reference_draws: int,
    repeat: int,
    seed: int,
) -> None:
    space, draws = Space(bounds), np.load(base_draws)
    points = cell_centres(space, coarse_grid)
    stream = partial(job_seed, seed, "bioassay", "accuracy", repeat)
    base_for = cache(partial(smoothed_as, draws, gamma, n_neighbors))

    def zeta(samples: Iterable[Floats], size: int) -> Floats:
        base = base_for(size)
        return base.score(map(base.pvalues, samples))["zeta"].to_numpy()

    def direct(name: str, size: int) -> Floats:
        # A seed for each point, so that their errors average out.
        samples = (
            simulate_at(bioassay.simulate, points.iloc[[row]], size, stream(name, row))
            for row in range(len(points))
        )
        return zeta(samples, size)

    reference = direct("reference", n_reference_draws)
    maps = [("direct", n_neighbors * len(points), n_neighbors, direct("direct", n_neighbors))]
    for n in sorted(sizes):
        simulations = simulate_over(bioassay.simulate, space, n, stream("simulate", n))
        regression = fit_regression(space, *simulations, stream("fit", n), **model_settings(model))
        networks = fit_location_scale(space, *simulations, stream("networks", n))
        for k in sorted({min(k, n) for k in (n_neighbors, *other_neighbors)}):
            routes: dict[str, Route] = {
                "adjusted": AdjustedRoute(space, regression, k),
                "location_scale": LocationScaleRoute(space, networks, k),
                "unadjusted": NeighbourRoute(space, *simulations, k),
            }
            maps += [(name, n, k, zeta(route.samples(points), k)) for name, route in routes.items()]

    rows = [(*labels, np.abs(found - reference).mean()) for *labels, found in maps]
    write_csv(errors, [*COLUMNS, "repeat"], ([*row, repeat] for row in rows))


def smoothed_as(draws: Floats, gamma: float, usual_size: int, size: int) -> BaseDraws:
    """Base draws that judge a sample of `size` with the kernel and the p_γ of the usual size."""
    # Scott's factor is n^(−1/(d + 4)).
    base = BaseDraws(draws, gamma, (size / usual_size) ** (1 / (draws.shape[1] + 4)))
    base.p_gamma = BaseDraws(draws, gamma).p_gamma
    return base

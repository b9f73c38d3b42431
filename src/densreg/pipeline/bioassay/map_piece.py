"""Compute ζ on one piece of the grid, by one of the routes that simulate."""

from pathlib import Path

import numpy as np

from densreg.estimators.base import load
from densreg.io.model_file import read_record
from densreg.io.records import from_record
from densreg.pipeline.bioassay.grids import write_piece
from densreg.pipeline.hashing import job_seed
from densreg.priorcheck import bioassay
from densreg.priorcheck.location_scale import LocationScaleFit, LocationScaleRoute
from densreg.priorcheck.routes import AdjustedRoute, DirectRoute, Route
from densreg.priorcheck.space import Space
from densreg.priorcheck.zeta import BaseDraws, map_zeta


def run(
    *,
    base_draws: Path,
    scores: Path,
    method: str,
    bounds: dict[str, list[float]],
    grid: int,
    n_neighbors: int,
    gamma: float,
    piece: int,
    n_pieces: int,
    seed: int,
    regression: Path | None = None,
) -> None:
    space = Space(bounds)
    route: Route
    if regression is None:
        # As many draws as the other maps have neighbours, so that all three are smoothed alike.
        stream = job_seed(seed, "bioassay", "map_direct")
        route = DirectRoute(bioassay.simulate, n_neighbors, stream)
    elif method == "adjusted":
        route = AdjustedRoute(space, load(regression), n_neighbors)
    else:
        fit = from_record(LocationScaleFit, read_record(regression))
        route = LocationScaleRoute(space, fit, n_neighbors)
    candidates, base = space.grid(grid), BaseDraws(np.load(base_draws), gamma)
    rows = np.array_split(np.arange(len(candidates)), n_pieces)[piece]
    write_piece(scores, method, map_zeta(base, route, candidates.iloc[rows]))

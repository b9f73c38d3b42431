"""Compute ζ by the location-scale route on one piece of the grid."""

from pathlib import Path
from typing import Any

from densreg.io.model_file import read_record
from densreg.io.records import from_record
from densreg.pipeline.bioassay.piece import map_piece
from densreg.priorcheck.location_scale import LocationScaleFit, LocationScaleRoute
from densreg.priorcheck.space import Space


def run(
    *,
    regression: Path,
    base_draws: Path,
    scores: Path,
    bounds: dict[str, list[float]],
    n_neighbors: int,
    **settings: Any,
) -> None:
    space = Space(bounds)
    fit = from_record(LocationScaleFit, read_record(regression))
    route = LocationScaleRoute(space, fit, n_neighbors)
    map_piece("location_scale", route, space, base_draws, scores, **settings)

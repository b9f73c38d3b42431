"""Fit the location-scale regression of the statistic on the hyperparameters."""

from pathlib import Path

from densreg.io.model_file import write_record
from densreg.io.records import to_record
from densreg.pipeline.bioassay.simulate import read_simulations
from densreg.pipeline.hashing import job_seed
from densreg.priorcheck.location_scale_fitting import fit_location_scale
from densreg.priorcheck.space import Space


def run(*, simulations: Path, regression: Path, bounds: dict[str, list[float]], seed: int) -> None:
    stream = job_seed(seed, "bioassay", "fit_location_scale")
    fit = fit_location_scale(Space(bounds), *read_simulations(simulations), stream)
    write_record(regression, to_record(fit))

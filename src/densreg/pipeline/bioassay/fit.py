"""Fit the regression of the statistic on the hyperparameters, and save it as a model file."""

import json
from pathlib import Path
from time import perf_counter
from typing import Any

from densreg.mdp.model import Prior
from densreg.pipeline.bioassay.simulate import read_simulations
from densreg.pipeline.hashing import job_seed
from densreg.priorcheck.regression import fit_regression
from densreg.priorcheck.space import Space


def run(
    *,
    simulations: Path,
    regression: Path,
    details: Path,
    bounds: dict[str, list[float]],
    model: dict[str, Any],
    seed: int,
) -> None:
    hyper, statistics = read_simulations(simulations)
    stream = job_seed(seed, "bioassay", "fit")

    start = perf_counter()
    fitted = fit_regression(Space(bounds), hyper, statistics, stream, **model_settings(model))
    seconds = perf_counter() - start

    fitted.save(regression)
    details.write_text(json.dumps({"n_simulations": len(hyper), "fit_seconds": seconds}))


def model_settings(model: dict[str, Any]) -> dict[str, Any]:
    """The config's `model` as arguments of `fit_regression`."""
    return {**model, "prior": Prior(**model.get("prior", {}))}

"""Simulate the bioassay's statistic at hyperparameters from the pseudo-prior."""

from pathlib import Path

import numpy as np
import pandas as pd

from densreg._typing import Floats
from densreg.pipeline.hashing import job_seed
from densreg.priorcheck import bioassay
from densreg.priorcheck.simulation import simulate_over
from densreg.priorcheck.space import Space


def run(
    *, simulations: Path, bounds: dict[str, list[float]], n_simulations: int, seed: int
) -> None:
    hyper, statistics = simulate_over(
        bioassay.simulate, Space(bounds), n_simulations, job_seed(seed, "bioassay", "simulate")
    )
    np.savez(simulations, hyper=hyper.to_records(index=False), statistics=statistics)


def read_simulations(path: Path) -> tuple[pd.DataFrame, Floats]:
    with np.load(path) as arrays:
        return pd.DataFrame(arrays["hyper"]), arrays["statistics"]

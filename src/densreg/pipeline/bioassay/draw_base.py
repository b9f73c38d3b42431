"""Draw the statistics under the base prior that every candidate is judged by."""

from pathlib import Path

import numpy as np
import pandas as pd

from densreg.pipeline.hashing import job_seed
from densreg.priorcheck import bioassay
from densreg.priorcheck.simulation import simulate_at


def run(*, base_draws: Path, base: dict[str, float], n_base_draws: int, seed: int) -> None:
    stream = job_seed(seed, "bioassay", "draw_base")
    np.save(base_draws, simulate_at(bioassay.simulate, pd.DataFrame([base]), n_base_draws, stream))

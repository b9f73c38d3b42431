"""The candidate priors that a search scores."""

from collections.abc import Collection

import numpy as np
import pandas as pd
from scipy.stats import qmc

from densreg.estimators.validation import check_count
from densreg.priorcheck.sizes import GRID_SIZE, MAX_CANDIDATES, N_SOBOL
from densreg.priorcheck.space import Space


def choose_candidates(
    space: Space, grid: int | None, candidates: pd.DataFrame | int | None
) -> pd.DataFrame:
    """A grid, Sobol points or the user's own rows, which depend on no seed."""
    p = len(space.names)
    if grid is not None and candidates is not None:
        raise ValueError("Give grid or candidates, not both.")
    if grid is not None or (candidates is None and p <= 2):
        size = GRID_SIZE if grid is None else grid
        check_count("grid", size, 2)
        _check_size(int(size) ** p, f"grid={size} on {p} axes")
        return space.grid(size)
    if isinstance(candidates, pd.DataFrame):
        _check_size(len(candidates), "The data frame")
        if candidates.empty:
            raise ValueError("candidates is empty: give a row for each prior to score.")
        return space.inside(candidates)
    count = N_SOBOL if candidates is None else candidates
    check_count("candidates, unless it is a data frame,", count, 1)
    _check_size(count, f"candidates={count}")
    # Sobol points come in powers of two; any first part of them is still evenly spread.
    return space.from_unit(qmc.Sobol(p, rng=0).random_base2(int(np.ceil(np.log2(count))))[:count])


def check_names(space: Space, taken: Collection[str]) -> None:
    if clashes := [name for name in space.names if name in taken]:
        raise ValueError(
            f"The table of results needs the names {list(taken)} for its own columns: rename the "
            f"hyperparameters {clashes}."
        )


def _check_size(count: int, source: str) -> None:
    if count > MAX_CANDIDATES:
        raise ValueError(
            f"{source} gives {count:,} candidates, too many to finish; the most is "
            f"{MAX_CANDIDATES:,}. Use a smaller grid, or candidates={N_SOBOL} for that "
            "many Sobol points, and then narrow the bounds."
        )

"""A search's default sizes and its limits. The workflow plans by them without loading NumPy."""

from math import inf

N_SIMULATIONS, N_BASE_DRAWS, BATCH_SIZE = 400_000, 10_000, 1000
GRID_SIZE, N_SOBOL, MAX_CANDIDATES = 100, 2048, 100_000
MIN_SEARCH_DRAWS = 100
SAMPLE_SIZE = 4000
"""In a candidate's sample."""
KERNEL_SAMPLE_SIZE = 1000
"""The same for the paper's kernel estimate."""
N_PILOTS = 32
"""The most candidates that get a standard error of their own. The rest borrow theirs."""


def default_neighbors(n_simulations: int, most: int = SAMPLE_SIZE) -> int:
    return min(round(10 * n_simulations**0.5), most)


def pilot_size(n_simulations: int) -> int:
    """How many of the simulations come first, and choose the scales for the rest."""
    return min(n_simulations // 5, 20_000)


def check_level(gamma: float, n_draws: float = inf) -> None:
    if not 0 < gamma < 1:
        raise ValueError(f"gamma must lie between 0 and 1, not {gamma}.")
    if gamma * n_draws < 1:
        raise ValueError(
            f"With {n_draws} base draws and gamma = {gamma}, no draw is in conflict and "
            "p_gamma is 0: raise gamma or n_base_draws."
        )

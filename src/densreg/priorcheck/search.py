"""A search for a weakly informative prior, in stages whose pieces can run side by side.

    at_base = search.simulate("base")      over_box = search.simulate("box")
    scorer = Scorer(search, at_base, over_box)
    result = scorer.result(scorer.score())

`simulate` and `score` take `piece` and `n_pieces`. The pieces, joined in order, are the whole.
"""

from collections.abc import Collection, Mapping, Sequence

import pandas as pd

from densreg._random import resolve_seed, stream
from densreg._typing import Seed
from densreg.estimators.settings import check_count, check_positive
from densreg.priorcheck.simulation import Batches, Simulator, repeated
from densreg.priorcheck.sizes import (
    KERNEL_SAMPLE_SIZE,
    MIN_SEARCH_DRAWS,
    N_BASE_DRAWS,
    N_SIMULATIONS,
    SAMPLE_SIZE,
    default_neighbors,
)
from densreg.priorcheck.space import Space, check_names, choose_candidates
from densreg.priorcheck.zeta import ZETA_COLUMNS, check_level

_SEARCH_METHODS = ("adjusted", "location_scale", "direct")


class Search:
    """The arguments of `weak_informativity`, checked. Making one simulates nothing."""

    def __init__(
        self,
        simulate: Simulator,
        base: Mapping[str, float],
        bounds: Mapping[str, Sequence[float]],
        *,
        log_scale: Collection[str] = (),
        grid: int | None = None,
        candidates: pd.DataFrame | int | None = None,
        method: str = "adjusted",
        n_simulations: int = N_SIMULATIONS,
        n_neighbors: int | None = None,
        n_base_draws: int = N_BASE_DRAWS,
        gamma: float = 0.05,
        bandwidth: float | None = None,
        on_failure: str = "raise",
        batch_size: int | None = None,
        n_jobs: int | None = None,
        verbose: bool = False,
        random_state: Seed = None,
    ) -> None:
        self.space = Space(bounds, log_scale)
        self.scores = [*ZETA_COLUMNS, "failed"] if on_failure == "drop" else list(ZETA_COLUMNS)
        """The table's columns, after the hyperparameters."""
        check_names(self.space, self.scores)
        self.base = self.space.point(base)
        self.candidates = choose_candidates(self.space, grid, candidates).reset_index(drop=True)
        if method not in _SEARCH_METHODS:
            raise ValueError(f"method must be one of {_SEARCH_METHODS}, not {method!r}.")
        check_count("n_simulations", n_simulations, MIN_SEARCH_DRAWS)
        check_count("n_base_draws", n_base_draws, MIN_SEARCH_DRAWS)
        check_level(gamma, n_base_draws)
        if bandwidth is not None:
            check_positive("bandwidth", bandwidth)
        self.method, self.gamma, self.bandwidth = method, gamma, bandwidth
        self.n_simulations, self.n_base_draws = n_simulations, n_base_draws
        self.chooses_neighbors = n_neighbors is None
        self.n_neighbors = self._default_size() if n_neighbors is None else n_neighbors
        self._check_size()
        self.batches = Batches(simulate, on_failure, batch_size, n_jobs, verbose)
        self._seed = resolve_seed(random_state)

    def seed(self, purpose: str) -> int:
        return int(stream(self._seed, purpose).integers(2**32))

    def hyper(self, stage: str) -> pd.DataFrame:
        """Where a stage simulates: "base" at the base prior, and "box" all over the bounds."""
        if stage == "base":
            return repeated(self.base, self.n_base_draws)
        size = 0 if self.method == "direct" else self.n_simulations
        return self.space.draw(size, stream(self._seed, "pseudo-prior"))

    def simulate(self, stage: str, piece: int = 0, n_pieces: int = 1) -> pd.DataFrame:
        """The statistics at a piece of the stage's rows; NaN where the simulator failed."""
        return self.batches.run(self.hyper(stage), self.seed(stage), piece, n_pieces)

    def _default_size(self) -> int:
        if self.method == "direct":
            return SAMPLE_SIZE
        most = SAMPLE_SIZE if self.bandwidth is None else KERNEL_SAMPLE_SIZE
        return default_neighbors(self.n_simulations, most)

    def _check_size(self) -> None:
        check_count("n_neighbors", self.n_neighbors, 2)
        if self.method != "direct" and self.n_neighbors > self.n_simulations:
            raise ValueError(
                f"n_neighbors must be at most n_simulations = {self.n_simulations}, "
                f"not {self.n_neighbors}."
            )
        if self.gamma * self.n_neighbors < 1:
            raise ValueError(
                f"A sample of {self.n_neighbors} cannot resolve p-values as small as "
                f"gamma = {self.gamma}: raise gamma or n_neighbors."
            )

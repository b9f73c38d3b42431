"""Routes from candidate hyperparameters to samples of their prior predictive statistics."""

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Protocol

import pandas as pd

from densreg._arrays import slices
from densreg._typing import Floats, Ints
from densreg.mdp.neighbours import NeighbourIndex
from densreg.priorcheck.simulation import Batches, Simulator, repeated, simulate_at, successes
from densreg.priorcheck.space import Space

if TYPE_CHECKING:
    from densreg.mdp.adjusted import AdjustedRegressor

_SAMPLES_AT_ONCE = 100  # candidates whose particles are held at once


class Route(Protocol):
    def samples(self, candidates: pd.DataFrame) -> Iterator[Floats]:
        """A (draws, statistics) sample for each row, whatever other rows are asked for."""
        ...


@dataclass(frozen=True)
class DirectRoute:
    """Fresh simulations at each candidate, all from one seed, so that a map of them is smooth."""

    simulate: Simulator
    n_draws: int
    seed: int

    def samples(self, candidates: pd.DataFrame) -> Iterator[Floats]:
        for row in range(len(candidates)):
            yield simulate_at(self.simulate, candidates.iloc[[row]], self.n_draws, self.seed)


@dataclass(frozen=True)
class BatchedRoute:
    """The same, in batches. A sample lacks the simulations that failed."""

    batches: Batches
    n_draws: int
    seed: int

    def samples(self, candidates: pd.DataFrame) -> Iterator[Floats]:
        for row in range(len(candidates)):
            hyper = repeated(candidates.iloc[[row]], self.n_draws)
            yield successes(self.batches.run(hyper, self.seed))


@dataclass(frozen=True)
class AdjustedRoute:
    """The paper's route: the nearest simulations, moved to the candidate by a fitted regression."""

    space: Space
    regression: "AdjustedRegressor"
    """The regression of the statistics on the hyperparameters in the unit box."""
    n_neighbors: int

    def samples(self, candidates: pd.DataFrame) -> Iterator[Floats]:
        regression = copy(self.regression).set_params(n_neighbors=self.n_neighbors)
        points = self.space.to_unit(candidates)
        for rows in slices(len(points), _SAMPLES_AT_ONCE):
            yield from regression.predict_dist(points[rows]).particles


@dataclass(frozen=True, eq=False)
class NeighbourRoute:
    """The nearest simulations as they are: the baseline that an adjustment has to beat."""

    space: Space
    hyper: pd.DataFrame
    statistics: Floats
    n_neighbors: int

    def samples(self, candidates: pd.DataFrame) -> Iterator[Floats]:
        return (self.statistics[rows] for rows in self._neighbours(candidates))

    def _neighbours(self, candidates: pd.DataFrame) -> Iterator[Ints]:
        return neighbours_of(self._places(candidates), self._index, self.n_neighbors)

    def _places(self, hyper: pd.DataFrame) -> Floats:
        return self.space.to_unit(hyper)

    @cached_property
    def _index(self) -> NeighbourIndex:
        return NeighbourIndex(self._places(self.hyper))


def neighbours_of(points: Floats, index: NeighbourIndex, n_neighbors: int) -> Iterator[Ints]:
    """Each point's nearest rows of `index`, or all of them if there are fewer."""
    k = min(n_neighbors, len(index.points))
    for rows in slices(len(points), _SAMPLES_AT_ONCE):
        yield from index.nearest(points[rows], k)

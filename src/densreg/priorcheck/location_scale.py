"""The location-scale regression of Nott and others (2015), by small neural networks.

S = μ(λ) + σ(λ) ⊙ ε, so a simulation at λ_i moves to λ as μ(λ) + σ(λ)(S_i − μ(λ_i))/σ(λ_i).
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated

import numpy as np
import pandas as pd

from densreg._typing import Floats
from densreg.mdp.neighbours import NeighbourIndex
from densreg.priorcheck.routes import neighbours_of
from densreg.priorcheck.space import Space


@dataclass(frozen=True)
class TanhNetwork:
    """One layer of tanh units on the unit box."""

    input_weights: Annotated[Floats, "p units"]
    input_bias: Annotated[Floats, "units"]
    output_weights: Annotated[Floats, "units d"]
    output_bias: Annotated[Floats, "d"]

    def __call__(self, points: Floats) -> Floats:
        units = np.tanh(centred(points) @ self.input_weights + self.input_bias)
        return units @ self.output_weights + self.output_bias


@dataclass(frozen=True)
class LocationScaleFit:
    """μ and log σ, and each simulation's place in the unit box and standardised residual."""

    location: TanhNetwork
    log_scale: TanhNetwork
    points: Annotated[Floats, "n p"]
    residuals: Annotated[Floats, "n d"]


@dataclass(frozen=True)
class LocationScaleRoute:
    """The nearest simulations, shifted and stretched to the candidate."""

    space: Space
    fit: LocationScaleFit
    n_neighbors: int

    def samples(self, candidates: pd.DataFrame) -> Iterator[Floats]:
        fit, points = self.fit, self.space.to_unit(candidates)
        nearest = neighbours_of(points, NeighbourIndex(fit.points), self.n_neighbors)
        for point, rows in zip(points, nearest, strict=True):
            yield fit.location(point) + np.exp(fit.log_scale(point)) * fit.residuals[rows]


def centred(points: Floats) -> Floats:
    """Uniform coordinates, with mean 0 and variance 1."""
    return (points - 0.5) * np.sqrt(12)

"""All that a posterior has learnt: a regression, and perhaps a network that sharpens it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from densreg._random import stream
from densreg._typing import Floats
from densreg.density.experts.blend import blend_weights
from densreg.density.folds import Folds
from densreg.density.learners.base import TrainingSet
from densreg.density.network.members import NetworkEnsemble
from densreg.density.state import DensityState
from densreg.distributions.base import Explicit, predict_within_memory
from densreg.distributions.cells import normal_within
from densreg.distributions.mapped import Mapped, mapped
from densreg.distributions.maps import Warp
from densreg.distributions.mixture import blended
from densreg.estimators.base import Description
from densreg.estimators.validation import Columns
from densreg.io.records import stored
from densreg.priorcheck.emulation import emulated_network
from densreg.priorcheck.support import SimulatedSupport

MIN_REGRESSION_SHARE = 0.02
"""The regression keeps this much of the blend, as it alone widens past the simulations' range."""
OPENED_BOUND = 100.0
"""In standard deviations: how far out on its latent line a bound is moved."""


@stored("PosteriorState")
@dataclass(frozen=True)
class PosteriorState:
    """A `DensityRegressor`'s state, blended on its latent lines with an emulator's pupil."""

    density: DensityState
    network: NetworkEnsemble | None
    network_share: float

    def __post_init__(self) -> None:
        if not 0 <= self.network_share < 1:
            raise ValueError("the network's share is impossible")

    def with_network(self, X: Floats, Y: Floats, out: np.ndarray) -> Self:
        """Train the network, and weight it by the rows marked `out`, which neither part learns."""
        model, seed = self.density.model, self.density.seed
        low, high = model.lines.cells(Y)
        latent = normal_within(low, high, stream(seed, "cells").random(Y.shape))
        task = TrainingSet(X, latent, np.ones(len(X)), Folds.of(np.arange(len(X)), seed), seed)
        network = emulated_network(task, out, model.bulk.centre.encoder)
        parts = self.density.predict, replace(self, network=network)._by_network
        scores = [predict_within_memory(p, X[out], self.row_size).logpdf(Y[out]) for p in parts]
        share = blend_weights(np.column_stack(scores).clip(-1e6), task.weights[out])[1]
        return replace(
            self, network=network, network_share=float(min(share, 1 - MIN_REGRESSION_SHARE))
        )

    def predict(self, X: Floats) -> Explicit:
        first = self.density.predict(X)
        if self.network is None:
            return first
        parts: list[Any] = [first, self._by_network(X)]
        maps = first.maps if isinstance(first, Mapped) else []
        shares = np.array([1 - self.network_share, self.network_share])
        mixture = blended([part.inner if maps else part for part in parts], shares)
        return mapped(mixture.rescaled(np.zeros(1), np.ones(1), first.names), maps)

    def _by_network(self, X: Floats) -> Explicit:
        assert self.network
        mixture = self.network.predict(self.network.inputs(X))
        return self.density.model.lines.restored(mixture, self.density.layout)

    @cached_property
    def support(self) -> SimulatedSupport:
        return SimulatedSupport(self.density.store.sample().cells)

    @property
    def columns(self) -> Columns:
        return self.density.columns

    @property
    def seed(self) -> int:
        return self.density.seed

    @property
    def row_size(self) -> int:
        own = np.prod(self.network.architecture.sizes[2:]) if self.network else 0
        return self.density.row_size + 4 * int(own)

    def coordinates(self, X: Floats) -> Floats:
        return self.density.coordinates(X)

    def describe(self) -> Description:
        return replace(
            self.density.describe(), takes_gaps=False, takes_partial_rows=False, is_posterior=True
        )


def with_open_bounds(state: DensityState, Y: Floats) -> DensityState:
    """Move far out on the latent line each bound that no simulation lies on, so no draw will."""

    def opened(warp: Warp, y: Floats) -> Warp:
        knots, (low, high) = warp.knots.copy(), warp.limits
        knots[0] -= OPENED_BOUND * (-np.inf < low < y.min() and not warp.whole)
        knots[-1] += OPENED_BOUND * (y.max() < high < np.inf)
        return replace(warp, knots=knots)

    lines = state.model.lines
    warps = [warp and opened(warp, y) for warp, y in zip(lines.warps, Y.T, strict=True)]
    return replace(state, model=replace(state.model, lines=replace(lines, warps=warps)))

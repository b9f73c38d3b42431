"""A run of the Gibbs sampler, in rounds between which it can stop and go on."""

from dataclasses import dataclass
from typing import Annotated, NamedTuple, Self

import numpy as np

from densreg._random import stream
from densreg._typing import Floats
from densreg.io.records import stored
from densreg.mdp.inference.gibbs import GibbsState, GibbsSweep, initial_state, sweep
from densreg.mdp.inference.gibbs_coefficients import ComponentGrams
from densreg.mdp.inference.model import Hyperparameters
from densreg.mdp.inference.weights import URN

SWEEPS_PER_ROUND = 250
"""Each round has its own random stream and fresh Gram matrices, so it needs only a GibbsState."""
TRACED = ("log_likelihood", "tau", "alpha", "n_occupied")


class SweepSchedule(NamedTuple):
    n_sweeps: int
    burn_in: int
    thin: int

    @property
    def kept(self) -> range:
        """The sweeps that are kept, counted from 0: the last, and every `thin`th before it."""
        return range(self.n_sweeps - 1, self.burn_in - 1, -self.thin)[::-1]


@stored("Draws")
@dataclass(frozen=True)
class Draws:
    coef: Annotated[Floats, "draws T D m"]
    noise_cov: Annotated[Floats, "draws m m"]  # τΣ
    weights: Annotated[Floats, "draws T"]  # (n_j + α/T)/(n + α)
    counts: Annotated[Floats, "draws T"]


@stored("Chain")
@dataclass
class Chain:
    """The sampler's position, and what it has collected. `advance` fills the arrays in place."""

    state: GibbsState
    n_done: int
    draws: Draws
    fitted_sum: Annotated[Floats, "n m"]
    trace: Annotated[Floats, "traced sweeps"]

    @classmethod
    def start(cls, prior: Hyperparameters, n_rows: int, schedule: SweepSchedule, seed: int) -> Self:
        size, (n_components, n_terms, m) = len(schedule.kept), prior.coef_mean.shape
        draws = Draws(
            coef=np.zeros((size, n_components, n_terms, m)),
            noise_cov=np.zeros((size, m, m)),
            weights=np.zeros((size, n_components)),
            counts=np.zeros((size, n_components)),
        )
        state = initial_state(prior, n_rows, stream(seed, "assignments"))
        trace = np.zeros((len(TRACED), schedule.n_sweeps))
        return cls(state, 0, draws, np.zeros((n_rows, m)), trace)

    def advance(
        self,
        prior: Hyperparameters,
        E: Floats,
        Y: Floats,
        schedule: SweepSchedule,
        sample_alpha: bool,
        seed: int,
    ) -> None:
        """Run one round."""
        n_components, kept = len(prior.coef_mean), schedule.kept
        data, rng = ComponentGrams(E, Y, n_components), stream(seed, "sweeps", self.n_done)
        for index in range(self.n_done, min(self.n_done + SWEEPS_PER_ROUND, schedule.n_sweeps)):
            result = sweep(prior, data, self.state, sample_alpha, rng)
            self.state, self.n_done = result.state, index + 1
            counts = np.bincount(self.state.assignments, minlength=n_components).astype(float)
            occupied = np.count_nonzero(counts)
            self.trace[:, index] = result.log_likelihood, self.state.tau, self.state.alpha, occupied
            if index in kept:
                self._keep(kept.index(index), result, counts)

    def _keep(self, position: int, result: GibbsSweep, counts: Floats) -> None:
        colour, state = np.linalg.inv(result.whiten), result.state
        self.draws.coef[position] = result.white_coef @ colour
        self.draws.noise_cov[position] = state.tau * colour.T @ colour
        self.draws.weights[position] = URN.weights(counts, state.alpha)
        self.draws.counts[position] = counts
        rows = np.arange(len(state.assignments))
        self.fitted_sum += result.white_means[rows, state.assignments] @ colour

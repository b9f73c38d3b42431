"""Between the responses and the standardised latent lines on which the mixtures live."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import expit

from densreg._random import stream
from densreg._typing import Floats, Ints
from densreg.density.learners.base import TrainingSet
from densreg.density.variables import Variables
from densreg.density.warps import chosen_warp, with_shares_of, with_tamed_tail
from densreg.distributions.base import Explicit
from densreg.distributions.censored import normal_within
from densreg.distributions.mapped import latent_cells, mapped
from densreg.distributions.maps import EXPONENTIAL, IDENTITY, Map, Warp
from densreg.distributions.mixture import Mixture
from densreg.estimators.scaling import Scaler
from densreg.io.records import stored

MAX_LATENT = 1e50
"""In standard deviations. A mixture ignores a row long before this, but must square it."""
N_MATCHING_DRAWS, MIN_MATCHING_DRAWS, MIN_MATCHING_ROWS = 200_000, 30, 30
TAIL_GRID = np.geomspace(1, 1000, 32)
"""Where the predictions' upper tail is looked at, in standard deviations."""
UNKNOWN_SCALE = 1e6
"""The spread of a real response that has no value yet."""


@stored("ResponseTransform")
@dataclass(frozen=True)
class ResponseTransform:
    """It takes responses as they are stored, where a positive one is already logged."""

    warps: list[Warp | None]
    """The map of each response that has a bound."""
    scaler: Scaler

    def __post_init__(self) -> None:
        if len(self.warps) != len(self.scaler.centre):
            raise ValueError("the responses and their maps differ in number")

    @classmethod
    def fit(
        cls, train: TrainingSet, variables: Variables, kept: Self | None
    ) -> tuple[Self, TrainingSet]:
        """Learn the maps and the scaling, unless they are `kept`, and guess the latent Y."""
        warps = (
            kept.warps
            if kept
            else [
                chosen_warp(train._replace(Y=train.Y[:, [t]]), kind) if kind.has_atoms else None
                for t, kind in enumerate(variables.types)
            ]
        )
        # First guesses know nothing of the inputs. An empty cell gets another row's value.
        rng = stream(train.seed, "guesses")
        Y = normal_within(*latent_cells(_maps(warps), train.Y), rng.random(train.Y.shape))
        for t, gaps in enumerate(np.isnan(train.Y).T):
            if not gaps.all():
                Y[gaps, t] = rng.choice(Y[~gaps, t], gaps.sum())
            elif not (warps[t] or t in variables.logged):
                Y[gaps, t] *= UNKNOWN_SCALE

        scaler = Scaler.from_rows(Y)
        # A constant has no spread to be measured by, but it has a size.
        sized = (np.ptp(Y, axis=0) == 0) & (scaler.centre != 0)
        sized[variables.logged] = False
        transform = kept or cls(
            warps, replace(scaler, scale=np.where(sized, abs(scaler.centre), scaler.scale))
        )
        latent = transform.scaler.transform(Y).clip(-MAX_LATENT, MAX_LATENT)
        return transform, train._replace(Y=latent)

    @classmethod
    def identity(cls, n_responses: int) -> Self:
        return cls([None] * n_responses, Scaler(np.zeros(n_responses), np.ones(n_responses)))

    def matched(self, train: TrainingSet, predictions: Iterable[tuple[Ints, Mixture]]) -> Self:
        """Correct the maps by how these rows, as stored, were predicted without themselves."""
        (n, m), warps = train.Y.shape, list(self.warps)
        counted = train.weights[:, None] * ~np.isnan(train.Y)
        warped = [
            t for t in range(m) if warps[t] and np.count_nonzero(counted[:, t]) >= MIN_MATCHING_ROWS
        ]
        if not warped:
            return self
        draws, above = (
            np.empty((max(N_MATCHING_DRAWS // n, MIN_MATCHING_DRAWS), n, len(warped))),
            0.0,
        )
        for rows, mixture in predictions:
            part = mixture.marginal(warped)
            draws[:, rows] = part.rvs(len(draws), train.seed + int(rows[0]))
            log_odds = np.array([part.log_odds(np.full((1, len(warped)), x)) for x in TAIL_GRID])
            above += np.sum(expit(-log_odds) * counted[rows][:, warped], axis=1)
        for t, standard, tail in zip(warped, draws.T, np.transpose(above), strict=True):
            warp, there = warps[t], counted[:, t] > 0
            assert warp
            y, centre, scale = train.Y[there, t], self.scaler.centre[t], self.scaler.scale[t]
            warp = with_shares_of(y, counted[there, t], warp, centre + scale * standard[there])
            warps[t] = with_tamed_tail(y, warp, centre + scale * TAIL_GRID, tail)
        return replace(self, warps=warps)

    def guesses(self, Y: Floats) -> Floats:
        """Plain latent values for a few rows: the middle of each interval."""
        low, high = self.censoring_intervals(Y)
        return normal_within(low, high, 0.5)

    def censoring_intervals(self, Y: Floats) -> Floats:
        """The ends of the interval in which each latent value lies, (2, n, m)."""
        ends = np.array(latent_cells(_maps(self.warps), Y))
        return np.where(
            np.isinf(ends), ends, self.scaler.transform(ends).clip(-MAX_LATENT, MAX_LATENT)
        )

    def restored(self, mixture: Mixture, variables: Variables) -> Explicit:
        """The distribution in the user's units."""
        maps, names = _maps(self.warps), variables.columns.responses
        for t in variables.logged:
            maps[t] = EXPONENTIAL
        return mapped(mixture.rescaled(self.scaler.centre, self.scaler.scale, names), maps)


def _maps(warps: list[Warp | None]) -> list[Map]:
    return [warp or IDENTITY for warp in warps]

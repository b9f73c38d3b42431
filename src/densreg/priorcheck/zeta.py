"""The degree of weak informativity of Evans and Jang (2011).

With statistics drawn under the base prior, p_γ is the γ-quantile of their conflict p-values at the
base prior, and q_γ(λ) is the share of their p-values at a candidate λ that are at most p_γ.
"""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from densreg._threads import one_thread
from densreg._typing import Floats
from densreg.priorcheck.conflict import ConflictCheck, half
from densreg.priorcheck.routes import Route

N_HALVES = 12
ZETA_COLUMNS = ("zeta", "zeta_se", "q_gamma")


def check_level(gamma: float, n_draws: int) -> None:
    if not 0 < gamma < 1:
        raise ValueError(f"gamma must lie between 0 and 1, not {gamma}.")
    if gamma * n_draws < 1:
        raise ValueError(
            f"With {n_draws} base draws and gamma = {gamma}, no draw is in conflict and "
            "p_gamma is 0: raise gamma or n_base_draws."
        )


class BaseDraws:
    """Statistics drawn under the base prior, by which every candidate is judged.

    They are also the best sample of the base prior predictive at hand, so p_γ ranks them among
    themselves. As in the exact calculation, p_γ is then the very share of draws in conflict at
    the base prior: γ, or more where draws tie. So ties do not move ζ from 0 there, and every
    route shares one p_γ.
    """

    def __init__(self, draws: Floats, gamma: float = 0.05, bandwidth: float | None = 1.0) -> None:
        check_level(gamma, len(draws))
        own = ConflictCheck(draws, bandwidth).own_pvalues()
        self.p_gamma = float(np.quantile(own, gamma, method="inverted_cdf"))
        self._draws, self._gamma, self._bandwidth = draws, gamma, bandwidth
        # A discrete statistic repeats, and each distinct value needs only one density.
        self._distinct, self._positions = np.unique(draws, axis=0, return_inverse=True)

    def pvalues(self, sample: Floats) -> Floats:
        """Each base draw's conflict p-value at the candidate that gave `sample`."""
        distinct = ConflictCheck(sample, self._bandwidth).pvalues(self._distinct)
        return distinct[self._positions.ravel()]

    def score(self, pvalues: Iterable[Floats]) -> pd.DataFrame:
        """A row of `zeta` and `q_gamma` for each candidate, from the base draws' p-values there."""
        q_gamma = np.array([np.mean(each <= self.p_gamma) for each in pvalues])
        # ζ = max(0, 1 − q_γ/p_γ)
        return pd.DataFrame({"zeta": np.maximum(0, 1 - q_gamma / self.p_gamma), "q_gamma": q_gamma})

    def score_with_se(
        self, samples: Sequence[Floats], replicates: Iterable[Iterable[Floats]] | None = None
    ) -> pd.DataFrame:
        """A row of `zeta`, `zeta_se` and `q_gamma` for each candidate, from its sample.

        `replicates` holds the samples again as each of N_HALVES halves of the simulations gives
        them. By default they are halves of the samples themselves.
        """
        if replicates is None:
            replicates = (
                [sample[half(len(sample), "sample", count)] for sample in samples]
                for count in range(N_HALVES)
            )
        scores = self.score(map(self.pvalues, samples))
        ratios = np.array(
            [
                base.score(map(base.pvalues, again))["q_gamma"] / base.p_gamma
                for base, again in zip(self._halves, replicates, strict=True)
            ]
        )
        # Halving shifts all replicates alike, so centre them on the estimate before clipping.
        ratios += scores["q_gamma"].to_numpy() / self.p_gamma - ratios.mean(axis=0)
        return scores.assign(zeta_se=np.clip(1 - ratios, 0, 1).std(axis=0, ddof=1))[
            list(ZETA_COLUMNS)
        ]

    @cached_property
    def _halves(self) -> list["BaseDraws"]:
        n = len(self._draws)
        gamma = max(self._gamma, 3 / n)  # so that a half has a draw in conflict
        rows = (half(n, "base", count) for count in range(N_HALVES))
        return [BaseDraws(self._draws[each], gamma, self._bandwidth) for each in rows]


def map_zeta(base: BaseDraws, route: Route, candidates: pd.DataFrame) -> pd.DataFrame:
    """The candidates, with `zeta` and `q_gamma` by `route` in further columns."""
    with one_thread():
        scores = base.score(map(base.pvalues, route.samples(candidates)))
    return candidates.reset_index(drop=True).join(scores)


class CandidateCheck(NamedTuple):
    """Several routes at one candidate."""

    scores: pd.DataFrame
    """A row for each route."""
    pvalues: pd.DataFrame
    """The base draws' conflict p-values, a column for each route."""

    def __repr__(self) -> str:
        return self.scores.round(3).to_string()


def compare_routes(
    base: BaseDraws, routes: Mapping[str, Route], point: pd.DataFrame
) -> CandidateCheck:
    """Score the candidate in the one row of `point` by each of the named routes."""
    samples = {name: next(route.samples(point)) for name, route in routes.items()}
    with one_thread():
        scores = base.score_with_se(list(samples.values())).set_axis(list(routes))
        pvalues = {name: base.pvalues(sample) for name, sample in samples.items()}
    return CandidateCheck(scores, pd.DataFrame(pvalues))

"""Scoring a search's candidates from its simulations."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from densreg._arrays import slices
from densreg._threads import one_thread
from densreg._typing import Floats
from densreg.errors import DataWarning, warn_caller
from densreg.priorcheck.result import WeakInformativity
from densreg.priorcheck.route_fitting import Simulations
from densreg.priorcheck.routes import BatchedRoute, NeighbourRoute, Route
from densreg.priorcheck.search import Search
from densreg.priorcheck.simulation import (
    enough_successes,
    failures,
    joined,
    screen_statistics,
    share,
)
from densreg.priorcheck.sizes import N_PILOTS
from densreg.priorcheck.zeta import N_HALVES, ZETA_COLUMNS, BaseDraws, CandidateCheck

_MIN_DRAWS_IN_TAIL = 10
_ZETA_RESOLUTION = 0.5  # the least difference in ζ that a map must resolve
_FEW_FAILURES = 0.1  # times γ; a smaller share of failures moves ζ by less than about 0.1
_MAX_MISS_AT_BASE = 0.4  # in log(q_γ/p_γ) at the base prior, beyond its noise


def doubts_of_map(
    table: pd.DataFrame,
    search: Search,
    failed_at_base: float,
    ratio_at_base: float | None,
    unmoved: bool,
) -> tuple[str, ...]:
    """`ratio_at_base` is q_γ/p_γ for the base prior as a candidate, which should be 1."""
    doubts = [
        _too_few(table, search),
        _failures(table, search.gamma, failed_at_base),
        None if ratio_at_base is None else _misses_base(ratio_at_base, search),
        _coarse_near_zero(table, search) if unmoved else None,
    ]
    return tuple(filter(None, doubts))


def _too_few(table: pd.DataFrame, search: Search) -> str | None:
    # Two standard errors of a difference, among candidates that are neither plainly 0 nor 1.
    errors = table["zeta_se"][table["zeta"].between(0.1, 0.9)]
    resolved = 2 * np.sqrt(2 * (errors**2).mean())
    in_tail = search.gamma * min(search.n_neighbors, search.n_base_draws)
    if in_tail < _MIN_DRAWS_IN_TAIL:
        cause = f"a sample has only {in_tail:.0f} draws in the tail that decides ζ"
    elif resolved > _ZETA_RESOLUTION or (len(table) > 1 and resolved > table["zeta"].pipe(_span)):
        cause = f"differences in ζ of less than {min(resolved, 1):.2f} may be noise"
    else:
        return None
    sizes = "n_neighbors" if search.method == "direct" else "n_simulations, n_neighbors"
    return (
        f"The simulations are too few to rank the candidates: {cause}. Raise {sizes} and "
        "n_base_draws."
    )


def _span(values: pd.Series) -> float:
    return float(values.max() - values.min())


def _failures(table: pd.DataFrame, gamma: float, at_base: float) -> str | None:
    if "failed" not in table:
        return None
    often = table["failed"] > _FEW_FAILURES * gamma
    if not often.any() and at_base <= _FEW_FAILURES * gamma:
        return None
    return (
        f"Failed simulations could change ζ, as they may be the very ones that conflict: "
        f"{at_base:.1%} failed under the base prior, and more than {_FEW_FAILURES * gamma:.1%} at "
        f"{often.sum():,} of {len(table):,} candidates. The table's column 'failed' has each share."
    )


def _coarse_near_zero(table: pd.DataFrame, search: Search) -> str | None:
    """Unmoved neighbours say little of a scale that is smaller than their distance from it."""
    space, weak = search.space, table[table["zeta"] >= 0.5]
    radius = (search.n_neighbors / search.n_simulations) ** (1 / len(space.names)) / 2
    places = [
        f"{name} < {radius * (upper - lower):.2g}"
        for name, (lower, upper) in space.bounds.items()
        if lower > 0 and name not in space.log_scale and weak[name].min() < radius * (upper - lower)
    ]
    if not places:
        return None
    return (
        f"ζ may be far too high where {' or '.join(places)}, since the nearest simulations there "
        "have values several times as large. Use log_scale, or `check` such a candidate."
    )


def _misses_base(ratio: float, search: Search) -> str | None:
    noise = np.sqrt((1 / search.n_neighbors + 1 / search.n_base_draws) / search.gamma)
    if not abs(np.log(max(ratio, 1e-9))) > _MAX_MISS_AT_BASE + 3 * noise:
        return None
    return (
        f"The regression does not reproduce the base prior: by it, the base prior's own draws "
        f"conflict {ratio:.2g} times as often as they should. Raise n_simulations, narrow the "
        "bounds, or use method='direct'."
    )


_BORROWING_WIDTH = 0.06  # in √(q_γ/p_γ)
_CANDIDATES_A_TASK = 200  # candidates that a process scores at a time
_MAX_FAILED_SHARE = 0.9  # of a candidate's simulations, past which it gets no score
_CHECK_DRAWS = 10_000


class Scorer:
    def __init__(self, search: Search, at_base: pd.DataFrame, over_box: pd.DataFrame) -> None:
        self._search, self._quiet = search, replace(search.batches, n_jobs=None, verbose=False)
        draws = screen_statistics(at_base, search.bandwidth)
        with one_thread():
            self._base = BaseDraws(draws, search.gamma, search.bandwidth)
        statistics = joined([at_base, over_box])
        self._failed = failures(statistics[: len(at_base)]), failures(statistics[len(at_base) :])

        self._route: Route
        self._simulations: Simulations | None = None
        if search.method == "direct":
            self._route = BatchedRoute(self._quiet, search.n_neighbors, search.seed("direct"))
            return
        hyper, failed, k = search.hyper("box"), self._failed[1], search.n_neighbors
        self._failures_near = NeighbourRoute(search.space, hyper, failed.astype(float), k)
        worked = enough_successes(statistics[len(at_base) :], "over the bounds")
        self._simulations, self._route = Simulations(
            search, hyper[~failed], worked, draws, min(k, len(worked))
        ).best()

    def score(self, piece: int = 0, n_pieces: int = 1) -> pd.DataFrame:
        """A piece of the candidates, with their scores in further columns."""
        everyone = self._search.candidates
        rows = list(share(range(len(everyone)), piece, n_pieces))
        return self.table(everyone.iloc[rows], with_se=len(everyone) <= N_PILOTS)

    def result(self, table: pd.DataFrame) -> WeakInformativity:
        """From the pieces of `score`, joined in order."""
        search, table = self._search, table.reset_index(drop=True)
        if len(table) > N_PILOTS:
            table = table.assign(zeta_se=self._borrowed_errors(table))
        failed = np.concatenate(self._failed)
        if search.method == "direct" and "failed" in table:
            n_failed = failed.sum() + table["failed"].sum() * search.n_neighbors
            failed_share = n_failed / (len(failed) + len(table) * search.n_neighbors)
        else:
            failed_share = failed.mean()
        ratio = None
        if self._simulations:
            ratio = self.table(search.base, False)["q_gamma"].item() / self._base.p_gamma
        unmoved = self._simulations is not None and not self._simulations.moved
        doubts = doubts_of_map(table, search, float(self._failed[0].mean()), ratio, unmoved)
        for doubt in doubts:
            warn_caller(DataWarning(doubt))
        return WeakInformativity(table, float(failed_share), doubts, search, self._compare)

    def _compare(self, point: pd.DataFrame) -> CandidateCheck:
        """One candidate, as the table scores it and from fresh simulations."""
        search, base = self._search, self._base
        size = max(search.n_neighbors, _CHECK_DRAWS)
        fresh = BatchedRoute(search.batches, size, search.seed("check"))
        names = search.method, "direct" if self._simulations else "direct_again"
        own, again = (next(route.samples(point)) for route in (self._route, fresh))
        enough_successes(pd.DataFrame(again), "at this candidate")
        with one_thread():
            scores = pd.concat([self._with_se(point, [own]), base.score_with_se([again])])
            pvalues = dict(zip(names, map(base.pvalues, [own, again]), strict=True))
        return CandidateCheck(scores.set_axis(list(names)), pd.DataFrame(pvalues))

    def table(self, candidates: pd.DataFrame, with_se: bool) -> pd.DataFrame:
        """The candidates with their scores. Standard errors take N_HALVES more fits."""
        size = _CANDIDATES_A_TASK if self._simulations else 1
        blocks = [candidates[rows] for rows in slices(len(candidates), size)]
        work = partial(self._block, with_se)
        parts = list(self._search.batches.map(work, blocks, "Candidates"))
        scores = pd.concat(parts) if parts else pd.DataFrame(columns=self._search.scores)
        return candidates.join(scores.astype(float))

    def _block(self, with_se: bool, candidates: pd.DataFrame) -> pd.DataFrame:
        with one_thread():
            samples = list(self._route.samples(candidates))
            failed = self._failed_shares(candidates, samples)
            kept = candidates[failed <= _MAX_FAILED_SHARE]
            samples = [samples[row] for row in np.flatnonzero(failed <= _MAX_FAILED_SHARE)]
            if with_se and samples:
                scores = self._with_se(kept, samples)
            else:
                scores = self._base.score(map(self._base.pvalues, samples))
        scores = scores.set_axis(kept.index).reindex(candidates.index, columns=list(ZETA_COLUMNS))
        return scores.assign(failed=failed)[self._search.scores]

    def _failed_shares(self, candidates: pd.DataFrame, samples: Sequence[Floats]) -> Floats:
        if not self._simulations:
            return 1 - np.array([len(sample) for sample in samples]) / self._search.n_neighbors
        if not self._failed[1].any():
            return np.zeros(len(candidates))
        return np.array([near.mean() for near in self._failures_near.samples(candidates)])

    def _with_se(self, candidates: pd.DataFrame, samples: Sequence[Floats]) -> pd.DataFrame:
        if not self._simulations:
            return self._base.score_with_se(samples)
        replicates = (route.samples(candidates) for route in self._refitted)
        return self._base.score_with_se(samples, replicates)

    @cached_property
    def _refitted(self) -> list[Route]:
        """The route as each half of the simulations gives it, so that the fit's noise counts."""
        assert self._simulations
        halves = [self._simulations.halved(count) for count in range(N_HALVES)]
        return list(self._search.batches.map(Simulations.route, halves, "Standard errors"))

    def _borrowed_errors(self, table: pd.DataFrame) -> Floats:
        """From the pilots with the nearest q_γ, on which an error depends most."""
        # A share's error grows as its root. Far past p_γ, ζ is 0 in every replicate.
        roots = np.sqrt(table["q_gamma"].to_numpy() / self._base.p_gamma).clip(max=1.6)
        if np.isnan(roots).all():
            return roots
        steps = np.linspace(np.nanmin(roots), np.nanmax(roots), N_PILOTS)
        pilots = np.unique([np.nanargmin(np.abs(roots - step)) for step in steps])
        errors = self.table(self._search.candidates.iloc[pilots], True)["zeta_se"].to_numpy()
        squares = ((roots[:, None] - roots[pilots]) / _BORROWING_WIDTH) ** 2
        weights = np.exp(-(squares - squares.min(axis=1, keepdims=True)) / 2)
        return np.sqrt(weights @ errors**2 / weights.sum(axis=1))

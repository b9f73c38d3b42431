"""Scoring a search's candidates from its simulations, and the reasons not to trust the map."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple, cast

import numpy as np
import pandas as pd

from densreg._arrays import slices
from densreg._threads import one_thread
from densreg._typing import Floats
from densreg.errors import DataWarning, warn_caller
from densreg.priorcheck.conflict import N_HALVES, BaseDraws, Predictive
from densreg.priorcheck.samplers import (
    ChanceSampler,
    DirectSampler,
    NeighbourSampler,
    Regression,
    best_sampler,
)
from densreg.priorcheck.search import Search
from densreg.priorcheck.simulation import (
    enough_successes,
    failures,
    joined,
    screen_statistics,
    share,
)
from densreg.priorcheck.sizes import N_PILOTS

_BORROWING_WIDTH = 0.06  # in √(q_γ/p_γ)
_CANDIDATES_A_TASK = 200  # that a process scores at a time
_MIN_DIRECT_TASKS = 100  # among which processes share the candidates that they simulate at
_MAX_FAILED_SHARE = 0.9  # of a candidate's simulations, past which it gets no score
_CHECK_DRAWS = 10_000

_MIN_DRAWS_IN_TAIL = 10
_ZETA_RESOLUTION = 0.5  # the least difference in ζ that a map must resolve
_FEW_FAILURES = 0.1  # times γ; a smaller share of failures moves ζ by less than about 0.1
_MAX_MISS_AT_BASE = 0.4  # in log(q_γ/p_γ) at the base prior, beyond its noise


class ZetaMap(NamedTuple):
    """A finished search, as `WeakInformativity` describes it."""

    table: pd.DataFrame
    failed: float
    doubts: tuple[str, ...]


class CandidateCheck(NamedTuple):
    """One candidate, by the table's method and by fresh simulations."""

    scores: pd.DataFrame
    """A row for each of the two."""
    pvalues: pd.DataFrame
    """The base draws' conflict p-values, a column for each of the two."""

    def __repr__(self) -> str:
        return self.scores.round(3).to_string()


class Scorer:
    """Takes the statistics of the stages "base" and "box", and a regression that a job saved."""

    def __init__(
        self,
        search: Search,
        at_base: pd.DataFrame,
        over_box: pd.DataFrame,
        regression: Regression | None = None,
    ) -> None:
        self._search, self._draws = search, screen_statistics(at_base, search.bandwidth)
        with one_thread():
            self.base = BaseDraws(self._draws, search.gamma, search.bandwidth)
        # Joined to the base draws, so that the columns have the same order.
        over_box = joined([at_base, over_box, search.pilot])[len(at_base) :]
        self._failed_at_base, self._failed_in_box = failures(at_base), failures(over_box)

        self.sampler: DirectSampler | NeighbourSampler | ChanceSampler
        if search.method == "direct":
            quiet = replace(search.batches, n_jobs=None, verbose=False, may_all_fail=True)
            self.sampler = DirectSampler(quiet, search.n_neighbors, search.seed("direct"))
            return
        space, failed, k = search.stretched_space, self._failed_in_box, search.n_neighbors
        points = space.to_unit(pd.concat([search.hyper("box"), search.hyper("pilot")]))
        worked = enough_successes(over_box, "over the bounds")
        self._failures_near = NeighbourSampler(space, points, failed.astype(float), k)
        given = NeighbourSampler(space, points[~failed], worked, min(k, len(worked)), regression)
        self.sampler = best_sampler(given, search, self._draws) if regression is None else given

    def score(self, piece: int = 0, n_pieces: int = 1) -> pd.DataFrame:
        """A piece of the candidates, with their scores in further columns."""
        everyone = self._search.candidates
        rows = list(share(range(len(everyone)), piece, n_pieces))
        with_se = "zeta_se" in self._search.scores and len(everyone) <= N_PILOTS
        return self.table(everyone.iloc[rows], with_se)

    def finish(self, table: pd.DataFrame) -> ZetaMap:
        """From the pieces of `score`, joined in order. It warns of each doubt."""
        search, table = self._search, table.reset_index(drop=True)
        if len(table) > N_PILOTS:
            table = table.assign(zeta_se=self._borrowed_errors(table))
        failed = np.r_[self._failed_at_base, self._failed_in_box]
        n_failed, n_run = failed.sum(), len(failed)
        found = [
            _too_few(table, search),
            _failures(table, search.gamma, self._failed_at_base.mean()),
        ]
        if not isinstance(self.sampler, DirectSampler):
            q_gamma = self.table(search.base, with_se=False)["q_gamma"].item()
            found.append(_misses_base(q_gamma / self.base.p_gamma, search))
        elif "failed" in table:
            n_failed += table["failed"].sum() * search.n_neighbors
            n_run += len(table) * search.n_neighbors
        doubts = tuple(filter(None, found))
        for doubt in doubts:
            warn_caller(DataWarning(doubt))
        return ZetaMap(table, float(n_failed / n_run), doubts)

    def both_samples(self, point: pd.DataFrame, n_draws: int | None = None) -> list[Predictive]:
        """One candidate's sample as the table has it, and one of fresh simulations."""
        search = self._search
        n_draws = n_draws or max(search.n_neighbors, _CHECK_DRAWS)
        fresh = next(DirectSampler(search.batches, n_draws, search.seed("check")).samples(point))
        enough_successes(pd.DataFrame(fresh), "at this candidate")
        return [*self.sampler.samples(point), fresh]

    def check(self, point: pd.DataFrame, n_draws: int | None = None) -> CandidateCheck:
        """Score one candidate by both of those samples."""
        method, (own, fresh) = self._search.method, self.both_samples(point, n_draws)
        names = [method, "direct_again" if method == "direct" else "direct"]
        with one_thread():
            scores = pd.concat([self._with_se(point, [own]), self.base.score_with_se([fresh])])
            pvalues = dict(zip(names, map(self.base.pvalues, [own, fresh]), strict=True))
        return CandidateCheck(scores.set_axis(names), pd.DataFrame(pvalues))

    def table(self, candidates: pd.DataFrame, with_se: bool) -> pd.DataFrame:
        """The candidates with their scores. Standard errors take N_HALVES more fits."""
        size = _CANDIDATES_A_TASK
        if isinstance(self.sampler, DirectSampler):  # a user's simulator may be slow
            size = int(np.clip(len(candidates) // _MIN_DIRECT_TASKS, 1, size))
        blocks = [candidates[rows] for rows in slices(len(candidates), size)]
        parts = list(self._search.batches.map(partial(self._block, with_se), blocks, "Candidates"))
        scores = pd.concat(parts) if parts else pd.DataFrame(columns=self._search.scores)
        return candidates.join(scores.astype(float))

    def _block(self, with_se: bool, candidates: pd.DataFrame) -> pd.DataFrame:
        with one_thread():
            samples: list[Predictive] = [*self.sampler.samples(candidates)]
            failed = self._failed_shares(candidates, samples)
            kept = candidates[failed <= _MAX_FAILED_SHARE]
            samples = [samples[row] for row in np.flatnonzero(failed <= _MAX_FAILED_SHARE)]
            scores = (
                self._with_se(kept, samples) if with_se and samples else self.base.score(samples)
            )
        scores = scores.set_axis(kept.index).reindex(candidates.index)
        return scores.assign(failed=failed).reindex(columns=self._search.scores)

    def _failed_shares(self, candidates: pd.DataFrame, samples: Sequence[Predictive]) -> Floats:
        if isinstance(self.sampler, DirectSampler):
            n_worked = np.array([len(sample) for sample in cast(list[Floats], samples)])
            return 1 - n_worked / self.sampler.n_draws
        if not self._failed_in_box.any():
            return np.zeros(len(candidates))
        return np.array([near.mean() for near in self._failures_near.samples(candidates)])

    def _with_se(self, candidates: pd.DataFrame, samples: Sequence[Predictive]) -> pd.DataFrame:
        if isinstance(self.sampler, DirectSampler):
            return self.base.score_with_se(samples)
        return self.base.score_with_se(samples, (each.samples(candidates) for each in self._halves))

    @cached_property
    def _halves(self) -> list[NeighbourSampler | ChanceSampler]:
        """The sampler as each half of the simulations gives it, so that the fit's noise counts."""
        assert not isinstance(self.sampler, DirectSampler)
        halved = partial(self.sampler.halved, self._search, self._draws)
        return list(self._search.batches.map(halved, range(N_HALVES), "Standard errors"))

    def _borrowed_errors(self, table: pd.DataFrame) -> Floats:
        """From the pilots with the nearest q_γ, on which an error depends most."""
        # A share's error grows as its root. Far past p_γ, ζ is 0 in every replicate.
        roots = np.sqrt(table["q_gamma"].to_numpy() / self.base.p_gamma).clip(max=1.6)
        if np.isnan(roots).all():
            return roots
        steps = np.linspace(np.nanmin(roots), np.nanmax(roots), N_PILOTS)
        pilots = np.unique([np.nanargmin(np.abs(roots - step)) for step in steps])
        errors = self.table(self._search.candidates.iloc[pilots], True)["zeta_se"].to_numpy()
        squares = ((roots[:, None] - roots[pilots]) / _BORROWING_WIDTH) ** 2
        weights = np.exp(-(squares - squares.min(axis=1, keepdims=True)) / 2)
        return np.sqrt(weights @ errors**2 / weights.sum(axis=1))


def closest_candidate(search: Search, table: pd.DataFrame, min_zeta: float) -> pd.Series:
    """The row nearest the base prior in the unit box, of those with ζ of at least `min_zeta`."""
    if not 0 <= min_zeta <= 1:
        raise ValueError(f"min_zeta must lie between 0 and 1, not {min_zeta}.")
    weak = table[table["zeta"] >= min_zeta]
    if weak.empty:
        raise ValueError(
            f"No candidate has zeta of at least {min_zeta:g}; the largest is "
            f"{table['zeta'].max():.3g}. Lower min_zeta, or widen the bounds."
        )
    space = search.space
    offsets = space.to_unit(weak) - space.to_unit(search.base)
    return weak.iloc[np.linalg.norm(offsets, axis=1).argmin()]


def _too_few(table: pd.DataFrame, search: Search) -> str | None:
    # Two standard errors of a difference, among candidates that are neither plainly 0 nor 1.
    zeta = table["zeta"]
    resolved = 2 * np.sqrt(2 * (table["zeta_se"][zeta.between(0.1, 0.9)] ** 2).mean())
    in_tail = search.gamma * min(search.n_neighbors, search.n_base_draws)
    if in_tail < _MIN_DRAWS_IN_TAIL:
        cause = f"a sample has only {in_tail:.0f} draws in the tail that decides ζ"
    elif resolved > _ZETA_RESOLUTION or (len(table) > 1 and resolved > zeta.max() - zeta.min()):
        cause = f"differences in ζ of less than {min(resolved, 1):.2f} may be noise"
    else:
        return None
    sizes = "n_neighbors" if search.method == "direct" else "n_simulations, n_neighbors"
    return (
        f"The simulations are too few to rank the candidates: {cause}. Raise {sizes} and "
        "n_base_draws."
    )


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


def _misses_base(ratio: float, search: Search) -> str | None:
    """`ratio` is q_γ/p_γ for the base prior as a candidate, which should be 1."""
    noise = np.sqrt((1 / search.n_neighbors + 1 / search.n_base_draws) / search.gamma)
    if not abs(np.log(max(ratio, 1e-9))) > _MAX_MISS_AT_BASE + 3 * noise:
        return None
    return (
        f"The regression does not reproduce the base prior: by it, the base prior's own draws "
        f"conflict {ratio:.2g} times as often as they should. Raise n_simulations, narrow the "
        "bounds, or use method='direct'."
    )

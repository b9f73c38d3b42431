"""The search for a weakly informative prior, from a simulator to a map of ζ."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import wraps
from inspect import signature
from typing import TYPE_CHECKING, Any, ParamSpec, TypeAlias

import pandas as pd

from densreg.priorcheck.scorer import CandidateCheck, Scorer, closest_candidate
from densreg.priorcheck.search import Search

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SearchArguments = ParamSpec("_SearchArguments")


@dataclass(frozen=True, eq=False, repr=False)
class WeakInformativity:
    """What `weak_informativity` found."""

    table: pd.DataFrame
    """A row for each candidate: its hyperparameters, `zeta`, `zeta_se` and `q_gamma`.

    With on_failure="drop" it also has `failed`, the share of failures at or near the candidate.
    """
    failed: float
    """The share of all simulations that failed."""
    doubts: tuple[str, ...]
    """The warnings about the table, such as that the simulations are too few to rank it."""
    _search: Search
    _scorer: Scorer

    def closest(self, min_zeta: float = 0.5) -> pd.Series:
        """The row of `table` nearest the base prior, of those with ζ of at least `min_zeta`.

        Distance is Euclidean, with each hyperparameter's bounds scaled to 0 and 1 (on the log
        scale if it is in `log_scale`). The choice favours a ζ that is high by chance, so pass the
        row to `check`.
        """
        return closest_candidate(self._search, self.table, min_zeta)

    def check(self, candidate: Mapping[str, float] | pd.Series) -> CandidateCheck:
        """Score one prior within the bounds both as the table does and by fresh simulations.

        `candidate` may be a row of `table`. The result has `scores`, a row for each of the two,
        and `pvalues`, the base draws' conflict p-values by each.
        """
        scores = self.table.columns.difference(self._search.space.names)
        values = {name: value for name, value in dict(candidate).items() if name not in scores}
        return self._scorer.check(self._search.space.point(values))

    def plot(self) -> "Figure":
        """ζ as a curve for one hyperparameter, a map for two, and a matrix of panels for more."""
        from densreg.plots.priors import zeta_figure

        return zeta_figure(
            self.table, self._search.base.iloc[0].to_dict(), self._search.space.log_scale
        )

    def __repr__(self) -> str:
        zeta = self.table["zeta"]
        lines = [
            f"Weak informativity of {len(zeta):,} candidates, method={self._search.method!r}",
            f"  base prior: {self._described(self._search.base.iloc[0])}",
            f"  zeta: {zeta.min():.2f} to {zeta.max():.2f}, at least 0.5 for "
            f"{(zeta >= 0.5).sum():,} candidates",
        ]
        if zeta.max() >= 0.5:
            row = self.closest(0.5)
            score = f"zeta {row['zeta']:.2f} ± {row['zeta_se']:.2f}"
            lines.append(f"  closest of those: {self._described(row)} ({score})")
        if self.failed:
            lines.append(f"  failed: {self.failed:.2%} of the simulations")
        return "\n".join([*lines, *(f"  {doubt}" for doubt in self.doubts)])

    def _described(self, row: pd.Series) -> str:
        return ", ".join(f"{name}={row[name]:.3g}" for name in self._search.space.names)


_SearchRun: TypeAlias = Callable[[Search], WeakInformativity]


def _taking_arguments_of(
    make: Callable[_SearchArguments, Search],
) -> Callable[[_SearchRun], Callable[_SearchArguments, WeakInformativity]]:
    """Give a function of a search the signature of `Search`, for `help` and type checkers too."""

    def decorate(run: _SearchRun) -> Any:
        public: Any = wraps(run)(lambda *args, **kwargs: run(make(*args, **kwargs)))
        public.__signature__ = signature(make).replace(return_annotation=WeakInformativity)
        return public

    return decorate


@_taking_arguments_of(Search)
def weak_informativity(search: Search) -> WeakInformativity:
    """Map ζ, the share of the base prior's conflicts that a candidate prior avoids.

    Parameters
    ----------
    simulate
        `simulate(hyper, rng)` takes a data frame with a column for each hyperparameter, and
        returns a row of 1 to 5 statistics for each of its rows, drawn from the prior predictive.
    base
        The hyperparameters of the base prior.
    bounds
        (lower, upper) for each hyperparameter.
    log_scale
        The hyperparameters whose candidates and simulations to spread evenly on the log scale. The
        others have evenly spaced candidates, and a pilot chooses the scale of their simulations.
    grid
        Candidates along each axis. For one or two hyperparameters the default is 100.
    candidates
        Instead of a grid: a data frame of priors within the bounds, or a number of Sobol points.
        Past two hyperparameters the default is 2,048 of those.
    method : {"adjusted", "location_scale", "direct"}
        How a candidate gets its sample of statistics: from the nearest simulations, moved to it by
        matrix VSUGS or by neural networks for location and scale, or from simulations of its own.
        Discrete statistics get a regression for their chances instead, where that predicts better.
    n_simulations
        Simulations over the whole box, to which one regression is fitted. "direct" has none.
    n_neighbors
        The size of each candidate's sample; `zeta_se` falls as it grows. The default is
        10√n_simulations, but at most 4,000, or 1,000 with a `bandwidth`. For "direct" it is 4,000
        simulations a candidate.
    n_base_draws
        Simulations under the base prior, which all candidates share.
    gamma
        The level at which a p-value counts as a conflict under the base prior.
    bandwidth, on_failure, batch_size, n_jobs, verbose
        As in `conflict_pvalue`. The processes also share the candidates.
    """
    scorer = Scorer(search, search.simulate("base"), search.simulate("box"))
    return WeakInformativity(*scorer.finish(scorer.score()), search, scorer)

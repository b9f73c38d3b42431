"""The result of a search for a weakly informative prior."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from densreg.priorcheck.search import Search
from densreg.priorcheck.zeta import CandidateCheck

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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
    _compare: Callable[[pd.DataFrame], CandidateCheck]

    def closest(self, min_zeta: float = 0.5) -> pd.Series:
        """The row of `table` nearest the base prior, of those with ζ of at least `min_zeta`.

        Distance is Euclidean, with each hyperparameter's bounds scaled to 0 and 1 (on the log
        scale if it is in `log_scale`). The choice favours a ζ that is high by chance, so pass the
        row to `check`.
        """
        if not 0 <= min_zeta <= 1:
            raise ValueError(f"min_zeta must lie between 0 and 1, not {min_zeta}.")
        weak = self.table[self.table["zeta"] >= min_zeta]
        if weak.empty:
            raise ValueError(
                f"No candidate has zeta of at least {min_zeta:g}; the largest is "
                f"{self.table['zeta'].max():.3g}. Lower min_zeta, or widen the bounds."
            )
        space = self._search.space
        offsets = space.to_unit(weak) - space.to_unit(self._search.base)
        return weak.iloc[np.linalg.norm(offsets, axis=1).argmin()]

    def check(self, candidate: Mapping[str, float] | pd.Series) -> CandidateCheck:
        """Score one prior within the bounds both as the table does and by fresh simulations.

        `candidate` may be a row of `table`. The result has `scores`, a row for each of the two,
        and `pvalues`, the base draws' conflict p-values by each.
        """
        scores = self.table.columns.difference(self._search.space.names)
        values = {name: value for name, value in dict(candidate).items() if name not in scores}
        return self._compare(self._search.space.point(values))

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

"""The check of one prior against observed data."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from densreg._arrays import as_numbers
from densreg._random import resolve_seed
from densreg._threads import one_thread
from densreg._typing import Floats, Seed
from densreg.distributions.arguments import column_names
from densreg.errors import DataWarning, warn_caller
from densreg.estimators.settings import check_count, check_positive
from densreg.priorcheck.conflict import ConflictCheck, half
from densreg.priorcheck.margins import MIN_DRAWS_FOR_ATOM, discreteness, nearest, rounded
from densreg.priorcheck.search import as_point
from densreg.priorcheck.simulation import Batches, Simulator, repeated, screen_statistics

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CONFLICT_LEVEL = 0.05
_USUAL_LEVELS = np.array([0.01, _CONFLICT_LEVEL, 0.1])
_N_PVALUE_HALVES = 24
_SINGLE_PRECISION = 2.0**-23  # the precision of float32


@dataclass(frozen=True)
class Conflict:
    """What `conflict_pvalue` found."""

    pvalue: float
    """The chance, under the prior, of statistics no likelier than the observed ones. Never 0."""
    se: float
    """Its Monte Carlo standard error, the density estimate's noise included."""
    failed: float
    """The share of the simulations that failed."""
    doubts: tuple[str, ...]
    """The warnings about the p-value, such as that the failures could change the verdict."""
    statistics: pd.DataFrame = field(compare=False)
    """A row for each statistic: `observed`, its own `pvalue`, and its 2.5%, 50% and 97.5% points
    under the prior, as `low`, `median` and `high`."""
    _draws: Floats = field(compare=False)

    @property
    def conflicting(self) -> list[Any]:
        """The statistics whose own p-value is below 0.05, the smallest first."""
        pvalues = self.statistics["pvalue"].sort_values(kind="stable")
        return list(pvalues.index[pvalues < _CONFLICT_LEVEL])

    @property
    def verdict(self) -> str:
        """A sentence that says whether there is a conflict at the 5% level, and in what."""
        causes = "; ".join(map(self._described, self.conflicting))
        if self.pvalue < _CONFLICT_LEVEL:
            causes = causes or "each statistic is plausible alone, but their combination is not"
            return f"The data conflicts with the prior: {causes}."
        alone = f" Taken alone, {causes}." if causes else ""
        return f"There is no conflict at the {_CONFLICT_LEVEL:.0%} level.{alone}"

    def plot(self) -> "Figure":
        """Each statistic under the prior, and each pair of them, with the observed values."""
        from densreg.plots.priors import conflict_figure

        return conflict_figure(self._draws, self.statistics, self.pvalue, _CONFLICT_LEVEL)

    def _described(self, name: Any) -> str:
        row = self.statistics.loc[name]
        label = repr(name) if isinstance(name, str) else f"statistic {name}"
        return (
            f"{label} is {row['observed']:.3g}, where 95% of the prior's draws lie from "
            f"{row['low']:.3g} to {row['high']:.3g} (p = {row['pvalue']:.2g})"
        )

    def __repr__(self) -> str:
        failed = f", failed={self.failed:.2g}" if self.failed else ""
        head = f"Conflict(pvalue={self.pvalue:.3g}, se={self.se:.2g}{failed})"
        return "\n  ".join([head, self.verdict, *self.doubts])


def conflict_pvalue(
    simulate: Simulator,
    hyper: Mapping[str, float],
    observed: ArrayLike | Mapping[str, float],
    *,
    n_simulations: int = 20_000,
    bandwidth: float | None = None,
    on_failure: str = "raise",
    batch_size: int | None = None,
    n_jobs: int | None = None,
    verbose: bool = False,
    random_state: Seed = None,
) -> Conflict:
    """How surprising the observed statistics are under a prior. A small p-value is a conflict.

    Parameters
    ----------
    simulate
        `simulate(hyper, rng)` takes a data frame with a column for each hyperparameter, and
        returns a row of 1 to 5 statistics for each of its rows, drawn from the prior predictive.
    hyper
        The prior's hyperparameters.
    observed
        The statistics of the data. If they have names and so do the simulator's, they are
        matched by name, and otherwise by position.
    n_simulations
        Draws under the prior. The p-value is at least 1/(n_simulations + 1).
    bandwidth
        By default the statistics' density is estimated from their ranks and frequencies. A number
        gives the paper's kernel estimate instead, with that factor on Scott's bandwidth.
    on_failure : {"raise", "drop"}
        What to do with a row on which the simulator raises, or returns NaN or a masked value.
        Dropped rows are counted, with a warning if they could change the answer.
    batch_size
        Rows for each call of the simulator: 1,000 by default.
    n_jobs
        Processes that share the batches; -1 for all cores. The result does not depend on it.
    verbose
        Show progress on standard error.
    """
    check_count("n_simulations", n_simulations, 100)
    if bandwidth is not None:
        check_positive("bandwidth", bandwidth)
    batches = Batches(simulate, on_failure, batch_size, n_jobs, verbose)
    simulated = batches.run(repeated(as_point(hyper), n_simulations), resolve_seed(random_state))
    return conflict_of(simulated, observed, bandwidth)


def conflict_of(simulated: pd.DataFrame, observed: Any, bandwidth: float | None = None) -> Conflict:
    """The check from statistics that were simulated under the prior; NaN where they failed."""
    draws = screen_statistics(simulated, bandwidth)
    (n, d), failed = draws.shape, 1 - len(draws) / len(simulated)
    given = _as_row(observed, column_names(simulated), d)
    point, doubts = _on_atoms(given, draws) if bandwidth is None else (given, [])

    def pvalue_from(sample: Floats, point: Floats) -> float:
        # The observed statistics count as one more draw.
        return (n * ConflictCheck(sample, bandwidth).pvalues(point).item() + 1) / (n + 1)

    with one_thread():
        pvalue = pvalue_from(draws, point)
        own = [pvalue_from(draws[:, [t]], point[:, [t]]) for t in range(d)]
        again = [
            pvalue_from(draws[half(n, "draws", count)], point) for count in range(_N_PVALUE_HALVES)
        ]
        variance = np.var(again, ddof=1)
        # Where no draw fell, the halves all agree. One more draw there shows what they miss.
        if bandwidth is None and pvalue > 1 / n:
            variance += (pvalue_from(np.vstack([draws, point]), point) - pvalue) ** 2
    se = float(np.sqrt(max(variance, pvalue * (1 - pvalue) / n)))

    doubts += _doubts_of_failures(pvalue, se, failed)
    for doubt in doubts:
        warn_caller(DataWarning(doubt))
    low, median, high = np.quantile(draws, [0.025, 0.5, 0.975], axis=0, method="inverted_cdf")
    columns = {"observed": given[0], "pvalue": own, "low": low, "median": median, "high": high}
    statistics = pd.DataFrame(columns, index=simulated.columns)
    return Conflict(pvalue, se, failed, tuple(doubts), statistics, draws)


def _doubts_of_failures(pvalue: float, se: float, failed: float) -> list[str]:
    # All of the failed draws may have been likelier than the observed one, or none.
    low, high = pvalue * (1 - failed), pvalue * (1 - failed) + failed
    # The p-value's own error widens that range, but noise is no reason to blame a few failures.
    slack = min(2 * se, failed)
    crossed = (low - slack < _USUAL_LEVELS) & (high + slack >= _USUAL_LEVELS)
    if not crossed.any() and failed < 0.5:
        return []
    return [
        f"{failed:.1%} of the simulations failed and were dropped, which could change the verdict: "
        f"had they worked, the p-value could be from {low:.2g} to {high:.2g} (± {se:.2g})."
    ]


def _as_row(observed: Any, names: list[str] | None, d: int) -> Floats:
    """The user's observed statistics, as a row like the simulator's."""
    if isinstance(observed, pd.DataFrame) and len(observed) == 1:
        observed = observed.iloc[0]
    if isinstance(observed, Mapping):
        observed = pd.Series(observed)
    if isinstance(observed, pd.Series) and names and observed.index.inferred_type == "string":
        if set(observed.index) != set(names):
            raise ValueError(
                f"observed names {list(observed.index)}, but the simulator returns {names}."
            )
        observed = observed[names]
    try:
        row = as_numbers(observed).reshape(1, -1)
    except (TypeError, ValueError):
        raise ValueError(f"observed must be numbers, not {observed!r}.") from None
    if row.size != d:
        raise ValueError(
            f"observed has {row.size} values, but the simulator returns {d} for each row: give "
            "the same statistics of your data, not the data itself."
        )
    if not np.isfinite(row).all():
        raise ValueError(f"observed must be finite, not {row[0].tolist()}.")
    return row


def _on_atoms(row: Floats, draws: Floats) -> tuple[Floats, list[str]]:
    """The row with rounded values, such as 0.33 for 1/3, put back on their atoms, and any doubts.

    Off its atoms a discrete statistic is impossible, so rounding alone would make a conflict.
    """
    row, values = row[0].copy(), rounded(draws)
    off = np.array([_is_off(*each) for each in zip(rounded(row), values.T, strict=True)])
    if not off.any():
        return row[None], []
    slack = np.array([_rounding(value) for value in row[off]])
    close = values[:, off][(np.abs(values[:, off] - row[off]) <= slack).all(axis=1)]
    matches, counts = np.unique(close, axis=0, return_counts=True)
    if not len(matches):
        return row[None], []
    given, row[off] = row[off].tolist(), matches[counts.argmax()]
    doubt = (
        f"The observed {given} could be any of {len(matches):,} values that the simulator gives, "
        "and the commonest was taken. Give the statistics with more digits."
    )
    return row[None], [doubt] if len(matches) > 1 else []


def _is_off(value: float, draws: Floats) -> bool:
    """Whether the value lies beside an atom, where the statistic has no values."""
    values, counts = np.unique(draws, return_counts=True)
    closest = nearest(values, np.array(value))
    gap = abs(values[closest] - value)
    discrete, step = discreteness(values, counts)
    if step:
        return bool(gap and abs(gap / step - np.rint(gap / step)) + (gap < step / 2) > 1e-9)
    if discrete:
        return bool(gap)
    return bool(counts[closest] >= MIN_DRAWS_FOR_ATOM and 0 < gap <= _SINGLE_PRECISION * abs(value))


def _rounding(value: float) -> float:
    """Half of the last decimal place that the value was written to. Whole numbers are exact."""
    places = int(Decimal(repr(float(value))).as_tuple().exponent)
    return max(0 if value.is_integer() else 0.5 * 10.0**places, _SINGLE_PRECISION * abs(value))

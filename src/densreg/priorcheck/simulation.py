"""Running a user's simulator in batches, and judging what it returns.

Each batch has its own random stream, so any process can run it.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias, TypeVar

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from numpy.typing import ArrayLike

from densreg._arrays import as_numbers
from densreg._random import stream
from densreg._typing import Floats
from densreg.distributions.arguments import column_names
from densreg.errors import DataWarning, warn_caller
from densreg.estimators.settings import check_count, check_n_jobs, shown
from densreg.priorcheck.sizes import BATCH_SIZE

Simulator: TypeAlias = Callable[[pd.DataFrame, np.random.Generator], ArrayLike]
"""Takes a column for each hyperparameter, and returns a row of statistics for each row."""

_Task = TypeVar("_Task")
_Outcome = TypeVar("_Outcome")

_ON_FAILURE = ("raise", "drop")
_HUGE = 1e100  # so that sums of squares are finite
_MAX_CHECKED_STATISTICS = 5
_MIN_SUCCESSES = 50
_MIN_VALUES_FOR_KERNEL = 15
_MAX_TIE_FOR_KERNEL = 0.5
_COLLINEAR_EIGENVALUE = 1e-8  # of the correlation matrix


@dataclass
class Batches:
    """A simulator, and how to run it."""

    simulate: Simulator
    on_failure: str = "raise"
    batch_size: int | None = None
    n_jobs: int | None = None
    verbose: bool = False
    may_all_fail: bool = False
    """Otherwise a simulator that raises on each row of a batch is taken to be broken."""

    def __post_init__(self) -> None:
        if self.on_failure not in _ON_FAILURE:
            raise ValueError(f"on_failure must be one of {_ON_FAILURE}, not {self.on_failure!r}.")
        if self.batch_size is not None:
            check_count("batch_size", self.batch_size, 1)
        check_n_jobs(self.n_jobs)

    def run(
        self, hyper: pd.DataFrame, seed: int, piece: int = 0, n_pieces: int = 1
    ) -> pd.DataFrame:
        """A row of statistics for each row of a piece of `hyper`; NaN if it failed."""
        size = self.batch_size or BATCH_SIZE
        starts = share(range(0, len(hyper), size), piece, n_pieces)
        batches = [(start, hyper.iloc[start : start + size]) for start in starts]
        parts = list(self.map(partial(self._batch, seed), batches, "Simulations"))
        if repeat_themselves(parts):
            warn_caller(
                DataWarning(
                    "The simulator returned the same numbers for two batches, so it was run in "
                    "one call instead. Let it draw from `rng`, and set no seed of its own."
                )
            )
            self.batch_size = 2**62
            return self.run(hyper, seed, piece, n_pieces)
        return joined(parts)

    def map(
        self, work: Callable[[_Task], _Outcome], items: Sequence[_Task], description: str
    ) -> Iterator[_Outcome]:
        """Each item's result in order, from `n_jobs` processes and with the progress shown."""
        results = Parallel(self.n_jobs or 1, return_as="generator")(map(delayed(work), items))
        for _, result in zip(shown(items, description, self.verbose), results, strict=True):
            yield result

    def _batch(self, seed: int, batch: tuple[int, pd.DataFrame]) -> pd.DataFrame:
        start, hyper = batch[0], batch[1].reset_index(drop=True)
        rng = stream(seed, "batch", start)
        try:
            returned = self.simulate(hyper.copy(), rng)
        except Exception as error:
            if self.on_failure == "drop":
                return self._row_by_row(hyper, rng, error)
            error.add_note("With on_failure='drop', the rows on which it fails are left out.")
            raise
        statistics = _as_statistics(returned, hyper)
        return statistics if self.on_failure == "drop" else _refuse_failures(statistics, hyper)

    def _row_by_row(
        self, hyper: pd.DataFrame, rng: np.random.Generator, error: Exception
    ) -> pd.DataFrame:
        """Find the rows that raise. A second try of a whole batch would hide how many do."""
        rows = []
        for row in range(len(hyper)):
            single = hyper.iloc[[row]].reset_index(drop=True)
            try:
                # One row failed already, so the first stands for it.
                returned = self.simulate(single.copy(), rng) if row else np.full(1, np.nan)
            except Exception:
                returned = np.full(1, np.nan)
            rows.append(_as_statistics(returned, single))
        statistics = joined(rows)
        if not self.may_all_fail and len(hyper) >= 100 and failures(statistics).all():
            error.add_note(f"The simulator failed on each of {len(hyper):,} rows.")
            raise error
        return statistics


def repeated(point: pd.DataFrame, n_rows: int) -> pd.DataFrame:
    return pd.DataFrame(np.repeat(point.to_numpy(), n_rows, axis=0), columns=point.columns)


def share(items: Sequence[_Task], piece: int, n_pieces: int) -> Sequence[_Task]:
    return items[len(items) * piece // n_pieces : len(items) * (piece + 1) // n_pieces]


def joined(parts: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """The rows of all parts, whose statistics must be the same ones, in any order."""
    working = [part for part in parts if not failures(part).all()]
    columns = working[0].columns if working else pd.RangeIndex(1)
    blocks = [np.empty((0, len(columns)))]
    for part in parts:
        if part.columns.equals(columns):
            blocks.append(part.to_numpy())
        elif failures(part).all():
            blocks.append(np.full((len(part), len(columns)), np.nan))
        elif sorted(part.columns, key=str) == sorted(columns, key=str):
            blocks.append(part[columns].to_numpy())
        else:
            raise ValueError(
                f"The simulator returned the statistics {list(columns)} at first, and then "
                f"{list(part.columns)}: it must return the same ones for any hyperparameters."
            )
    return pd.DataFrame(np.concatenate(blocks), columns=columns)


def repeat_themselves(parts: Sequence[pd.DataFrame]) -> bool:
    """Whether the first two batches are equal, and too varied for that to be chance."""
    return len(parts) > 1 and parts[0].equals(parts[1]) and len(parts[0].drop_duplicates()) > 9


def _as_statistics(returned: Any, hyper: pd.DataFrame) -> pd.DataFrame:
    """What the simulator returned, in the order of `hyper`. A row that failed is all NaN."""
    try:
        statistics = as_numbers(_in_order(returned))
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"The simulator must return an array, a series or a data frame of numbers ({error})."
        ) from None
    if statistics.ndim not in (1, 2) or len(statistics) != len(hyper) or not statistics.size:
        raise ValueError(
            f"The simulator returned shape {statistics.shape} for {len(hyper)} rows of "
            f"hyperparameters: it must return ({len(hyper)}, number of statistics), with NaN in "
            "a row that failed."
        )
    statistics = statistics.reshape(len(hyper), -1)
    worked = (np.abs(statistics) < _HUGE).all(axis=1, keepdims=True)
    return pd.DataFrame(np.where(worked, statistics, np.nan), columns=column_names(returned))


def _in_order(returned: Any) -> Any:
    """Rows that carry the labels of the hyperparameters' rows go back to their places."""
    if isinstance(returned, pd.DataFrame | pd.Series):
        # `groupby(...).apply` puts the group's key before the label.
        labels = returned.index.get_level_values(-1)
        if labels.dtype.kind in "iuf" and (np.sort(labels) == np.arange(len(labels))).all():
            return returned.iloc[labels.argsort()]
    return returned


def _refuse_failures(statistics: pd.DataFrame, hyper: pd.DataFrame) -> pd.DataFrame:
    if (failed := failures(statistics)).any():
        raise ValueError(
            f"The simulator returned NaN, infinity, a masked value or a size past {_HUGE:g} "
            f"for {failed.sum()} of {len(hyper)} rows, first at {hyper[failed].iloc[0].to_dict()}: "
            "narrow the bounds, choose statistics that always exist, or set on_failure='drop'."
        )
    return statistics


def failures(statistics: pd.DataFrame) -> np.ndarray:
    return np.isnan(statistics.to_numpy()).any(axis=1)


def successes(statistics: pd.DataFrame) -> Floats:
    return statistics.to_numpy()[~failures(statistics)]


def screen_statistics(statistics: pd.DataFrame, bandwidth: float | None) -> Floats:
    """The draws under one prior that did not fail. Errors and warnings say what they lack."""
    draws, names = enough_successes(statistics, "under the prior"), column_names(statistics)
    d = draws.shape[1]
    if d > _MAX_CHECKED_STATISTICS:
        raise ValueError(
            f"The simulator returned {d} statistics, but a density estimate is of use for at most "
            f"{_MAX_CHECKED_STATISTICS}: summarise the data further, or check a few at a time."
        )
    labels = [repr(name) for name in names] if names else [f"in column {t}" for t in range(d)]
    for values, label in zip(draws.T, labels, strict=True):
        _refuse_constant(values, label)
    problems = [] if bandwidth is None else list(map(_kernel_problem, draws.T, labels))
    for problem in filter(None, [*problems, _collinearity(draws, labels)]):
        warn_caller(DataWarning(problem))
    return draws


def enough_successes(statistics: pd.DataFrame, where: str) -> Floats:
    draws = successes(statistics)
    if len(draws) < _MIN_SUCCESSES:
        raise ValueError(
            f"Only {len(draws)} simulations {where} did not fail, and at least "
            f"{_MIN_SUCCESSES} are needed. Set on_failure='raise' to see a failure."
        )
    return draws


def _refuse_constant(values: Floats, label: str) -> None:
    if np.ptp(values) <= 8 * np.finfo(float).eps * abs(values[0]):
        raise ValueError(
            f"The statistic {label} is constant: it was {values[0]:g} in all {len(values):,} "
            "draws. Drop it, and see that the simulator draws from `rng` anew for each row."
        )


def _kernel_problem(values: Floats, label: str) -> str | None:
    distinct, counts = np.unique(values, return_counts=True)
    share = counts.max() / len(values)
    if len(distinct) < _MIN_VALUES_FOR_KERNEL or share > _MAX_TIE_FOR_KERNEL:
        return (
            f"The statistic {label} is heavily tied: it took {len(distinct):,} distinct values, "
            f"and was {distinct[counts.argmax()]:g} in {share:.0%} of the draws. A kernel blurs "
            "such values: leave `bandwidth` out, and their frequencies are used."
        )
    if values.std() > np.ptp(np.quantile(values, [0.05, 0.95])):
        return (
            f"The statistic {label} has such heavy tails that a few draws set the kernel's "
            "bandwidth, which hides the shape of the rest. Leave `bandwidth` out."
        )
    return None


def _collinearity(draws: Floats, labels: list[str]) -> str | None:
    eigenvalues, vectors = np.linalg.eigh(np.atleast_2d(np.corrcoef(draws.T)))
    if eigenvalues[0] > _COLLINEAR_EIGENVALUE:
        return None
    involved = [labels[t] for t in np.flatnonzero(np.abs(vectors[:, 0]) > 1e-3)]
    return (
        f"The statistics {' and '.join(involved)} are collinear, so the slightest step off their "
        "line or plane counts as a conflict. Drop one of them."
    )

"""Running a simulator in batches. Each has its own random stream, so any process can run it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from densreg._random import stream
from densreg.errors import DataWarning, warn_caller
from densreg.estimators.progress import shown
from densreg.estimators.validation import check_count, check_n_jobs
from densreg.priorcheck.simulation import Simulator, as_statistics, failures, refuse_failures
from densreg.priorcheck.sizes import BATCH_SIZE

_Task = TypeVar("Item")
_Outcome = TypeVar("Result")

ON_FAILURE = ("raise", "drop")


@dataclass
class Batches:
    """A simulator, and how to run it."""

    simulate: Simulator
    on_failure: str = "raise"
    batch_size: int | None = None
    n_jobs: int | None = None
    verbose: bool = False

    def __post_init__(self) -> None:
        if self.on_failure not in ON_FAILURE:
            raise ValueError(f"on_failure must be one of {ON_FAILURE}, not {self.on_failure!r}.")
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
        statistics = as_statistics(returned, hyper)
        return statistics if self.on_failure == "drop" else refuse_failures(statistics, hyper)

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
            rows.append(as_statistics(returned, single))
        statistics = joined(rows)
        if len(hyper) >= 100 and failures(statistics).all():
            error.add_note(f"The simulator failed on each of {len(hyper):,} rows.")
            raise error
        return statistics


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

"""The two ends of a method in any language: the CSV files that it gets, and the one that it writes.

The command itself runs in a job between these two, whose environment needs no Python.
"""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from densreg._typing import Floats
from densreg._wording import listed
from densreg.io.files import own_names
from densreg.pipeline.forecast import Forecast, interval_of_draws
from densreg.pipeline.measure import Measurement
from densreg.pipeline.split_file import Split


def export(*, split: Path, train: Path, test: Path) -> None:
    """A program reads these, so no cell is changed for a spreadsheet's sake."""
    study = Split.load(split)
    X, Y = study.own_rows(np.sort(study.train_rows))
    X.join(Y).to_csv(train, index=False)
    X, _ = study.own_rows(rows := np.sort(study.test_rows))
    X.insert(0, _row_column(study), rows + 1)
    X.to_csv(test, index=False)


def read(*, split: Path, out: Path, times: Path, forecast: Path, method: str) -> None:
    study = Split.load(split)
    try:
        lines = _lines_by_row(pd.read_csv(out, float_precision="round_trip"), study)
    except ValueError as error:
        raise SystemExit(f"Error: methods.{method}.command wrote {out} wrongly. {error}") from None
    measurement, draws = Measurement(_cpu_minutes(times)), lines.swapaxes(0, 1)
    dist = _GivenDraws(draws) if len(draws) > 1 else None
    Forecast.of(study, method, measurement, draws.mean(axis=0), dist).save(forecast)


@dataclass(frozen=True)
class _GivenDraws:
    draws: Floats

    def rvs(self, size: int, random_state: int) -> Floats:
        """At most `size`, and none twice. Each row's are shuffled, as they may have come sorted."""
        places = np.indices(self.draws.shape[:2])
        chosen = np.random.default_rng(random_state).permuted(places[0], axis=0)[:size]
        return self.draws[chosen, places[1, :size]]

    def interval(self, level: float) -> Floats:
        return interval_of_draws(self.draws, level)


def _row_column(split: Split) -> str:
    return own_names(["row"], split.shown_rows()[0])[0]


def _lines_by_row(table: pd.DataFrame, split: Split) -> Floats:
    """(n, lines, m), in the order of the split's test rows."""
    names, wanted = [_row_column(split), *split.responses], split.test_rows + 1
    if absent := [repr(name) for name in names if name not in table]:
        raise ValueError(f"It has no column {listed(absent)}; its columns are {list(table)}.")
    numbers = table[names].apply(pd.to_numeric, errors="coerce").to_numpy(float)
    for line, t in np.argwhere(~np.isfinite(numbers))[:1]:
        cell = table[names[t]].iloc[line]
        found = "an empty cell" if pd.isna(cell) else repr(str(cell))
        raise ValueError(f"Line {line + 2:,} has {found} for {names[t]!r}, where a number must be.")
    rows, counts = np.unique(numbers[:, 0], return_counts=True)
    if len(strange := np.setdiff1d(rows, wanted)):
        raise ValueError(
            f"It has the row {strange[0]:.15g}, but must copy each {names[0]!r} from {{test}}."
        )
    if len(absent_rows := np.setdiff1d(wanted, rows)):
        raise ValueError(
            f"It lacks {len(absent_rows):,} of the {len(wanted):,} test rows, "
            f"such as the row {absent_rows[0]}."
        )
    if counts.min() < counts.max():
        raise ValueError(
            f"It has {counts.max():,} lines for the row {rows[counts.argmax()]:.0f}, but "
            f"{counts.min():,} for the row {rows[counts.argmin()]:.0f}. All must have as many."
        )
    in_order = numbers[np.argsort(numbers[:, 0], kind="stable"), 1:]
    return in_order.reshape(len(rows), counts[0], -1)[np.searchsorted(rows, wanted)]


def _cpu_minutes(times: Path) -> float:
    """The sum of what the shell's `times` printed, as in 0m1.250s, with any decimal mark."""
    spans = re.findall(r"(\d+)m(\d+)\D(\d+)s", times.read_text(encoding="utf-8"))
    return sum(int(minutes) + float(f"{whole}.{part}") / 60 for minutes, whole, part in spans)

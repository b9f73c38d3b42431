"""A model's findings about the rows that it learnt, said once, and by line and column."""

import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import IO

import numpy as np

from densreg._wording import counted
from densreg.cli import console
from densreg.cli.rows import RowReader
from densreg.estimators.findings import DriftedInputs, Findings, GrossResponses
from densreg.evaluation.observations import ImpossibleValues

LINE = np.dtype(np.int64)
LINES_IN_MEMORY = 2**20


@dataclass(frozen=True)
class LearntLines:
    """The table's line of each row that a model learns, as the model only counts its rows."""

    file: IO[bytes]

    def add(self, lines: np.ndarray) -> None:
        """Note these lines, in the order in which the model gets them."""
        self.file.seek(0, 2)
        self.file.write(lines.astype(LINE).tobytes())

    def __getitem__(self, row: int) -> int:
        self.file.seek(row * LINE.itemsize)
        return int(np.frombuffer(self.file.read(LINE.itemsize), LINE)[0])


@contextmanager
def learnt_lines() -> Iterator[LearntLines]:
    """Meanwhile the library's own warnings of its findings, which know no lines, are silenced."""
    with (
        tempfile.SpooledTemporaryFile(LINES_IN_MEMORY * LINE.itemsize) as file,
        warnings.catch_warnings(),
    ):
        for category in GrossResponses, DriftedInputs, ImpossibleValues:
            warnings.simplefilter("ignore", category)
        yield LearntLines(file)


def warn_of_gross(
    findings: Findings, rows: RowReader, lines: LearntLines, n_before: int = 0
) -> None:
    """Name the first few gross responses. The model had seen `n_before` rows before this table."""
    columns, said = list(rows.responses.values()), []
    for row, t, value in findings.gross[: console.MAX_ITEMS_LISTED]:
        if row < n_before:
            place = f"Row {row + 1:,} of those learnt before, column {columns[t]!r}"
        else:
            place = rows.place(lines[row - n_before], columns[t])
        said.append(f"{place}: {value:g} is far from the rest.")
    if said:
        more = findings.n_gross - len(said)
        others = f" The same goes for {counted(more, 'more value')}." if more else ""
        said[-1] += f"{others} {findings.outcome}"
    for message in said:
        console.warn(message)


def warn_of_drift(findings: Findings, rows: RowReader) -> None:
    if findings.drifted:
        names = console.first_few([repr(rows.inputs[name]) for name in findings.drifted])
        console.warn(
            f"{rows.table.label} takes {names} far beyond the model's first rows, which fixed its "
            "scaling and basis. Fit again on all rows."
        )

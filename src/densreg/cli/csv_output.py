"""The CSV that the command writes, block by block, to a file or a terminal."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import IO

import numpy as np
import pandas as pd

from densreg._wording import cell_text, printable
from densreg.cli.failures import InputError
from densreg.io.csv_files import text_cell

LAYOUT = re.compile(r"([\t\n])")


class CsvWriter:
    """Writes columns: numbers in full, except on a terminal, and text from `text_cells`."""

    def __init__(self, file: IO[bytes], names: Sequence[str]) -> None:
        repeated = [name for name, count in Counter(names).items() if count > 1]
        if repeated:
            raise InputError(
                f"The output would have two columns named {repeated[0]!r}. Ask for it once, or "
                "leave it out of --keep."
            )
        self._file = file
        self._number = "{:.6g}".format if file.isatty() else repr
        self._header = ",".join(map(safe_cell, names)) + "\n"

    def write(self, columns: Sequence[np.ndarray]) -> None:
        """Write rows. The header waits for the first, so that an early error leaves no output."""
        lines = (",".join(row) + "\n" for row in zip(*map(self._cells, columns), strict=True))
        self._file.write((self._header + "".join(lines)).encode())
        self._header = ""

    def _cells(self, column: np.ndarray) -> list[str]:
        if column.dtype.kind == "f":
            return [self._number(value) if value == value else "" for value in column.tolist()]
        return list(map(str, column.tolist()))


def as_whole(values: np.ndarray) -> np.ndarray:
    """A count's values, to be written without a decimal point."""
    return values.astype(np.int64) if np.all(np.abs(values) < 2**63) else values


def text_cells(frame: pd.DataFrame) -> list[np.ndarray]:
    """Each kept column. One that the model also reads is written as it was understood."""
    return [
        np.array(["" if pd.isna(cell) else safe_cell(cell_text(cell)) for cell in cells], object)
        for _, cells in frame.items()
    ]


def safe_cell(text: str) -> str:
    """Make a cell that neither a terminal nor a spreadsheet will act on."""
    parts = LAYOUT.split(text.replace("\r\n", "\n"))
    return text_cell("".join(part if k % 2 else printable(part) for k, part in enumerate(parts)))

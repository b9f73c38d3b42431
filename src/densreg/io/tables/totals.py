"""A row of totals, told by its numbers: wherever it stands, it is half of its column's sum."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from densreg._typing import Floats, Ints
from densreg.io.tables.errors import quoted

_TOTAL_TOLERANCE = 0.002
_MIN_TERMS_IN_TOTAL = 3


@dataclass
class ColumnSums:
    count: int = 0
    total: float = 0.0
    squares: float = 0.0
    largest: float = 0.0
    line: int = 0

    def add(self, values: Floats, lines: Ints) -> None:
        values = np.where(np.isfinite(values), values, 0.0)
        with np.errstate(all="ignore"):
            self.count += int(np.count_nonzero(values))
            self.total += float(values.sum())
            self.squares += float(np.square(values).sum())
        if abs(values[row := np.abs(values).argmax()]) > abs(self.largest):
            self.largest, self.line = float(values[row]), int(lines[row])

    @property
    def has_total(self) -> bool:
        """Whether the largest number is the sum of the rest, and not one of two like outliers."""
        is_sum = abs(self.total - 2 * self.largest) < _TOTAL_TOLERANCE * abs(self.largest)
        stands_alone = self.squares < 1.9 * self.largest * self.largest
        return is_sum and stands_alone and self.count > _MIN_TERMS_IN_TOTAL


def find_totals(
    columns: Mapping[str, Iterable[ColumnSums]], last_line: int, unit: str
) -> tuple[int, list[str]]:
    """The line to leave out, or 0, and notes. One column may add up by chance, so it takes two."""
    found = {name: sums.line for name, each in columns.items() for sums in each if sums.has_total}
    for line, n_columns in Counter(found.values()).most_common(1):
        name = next(name for name in found if found[name] == line)
        place = f"{unit} {line}, whose {quoted(name)} is the sum of the other rows'"
        if n_columns > 1 and line == last_line:
            return line, [f"Left out a row of totals at {place}."]
        return 0, [f"Read {place}, as data. Delete it if it is a row of totals."]
    return 0, []

"""What befell some of a table's rows, gathered so that one message can speak for them all."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from densreg._typing import Ints
from densreg._wording import counted
from densreg.cli.console import MAX_ITEMS_LISTED, first_few
from densreg.io.tables.errors import quoted


@dataclass
class Tally:
    """How many rows, and the lines of the first few."""

    unit: str
    count: int = 0
    first: list[int] = field(default_factory=list)

    def add(self, lines: Ints) -> None:
        self.count += len(lines)
        self.first += lines[: MAX_ITEMS_LISTED - len(self.first)].tolist()

    def __str__(self) -> str:
        places = f"{self.unit}{'s' * (self.count > 1)} {first_few(self.first, self.count)}"
        return f"{counted(self.count, 'row')} ({places})"


@dataclass
class NewLevels:
    """The cells of one column that hold a level which the model does not know."""

    unseen: Callable[[pd.Series], np.ndarray]
    rows: Tally
    first: list[str] = field(default_factory=list)

    def add(self, cells: pd.Series) -> None:
        filled = cells.dropna()
        new = filled[self.unseen(filled)]
        self.rows.add(new.index.to_numpy())
        self.first = list(dict.fromkeys([*self.first, *new]))[:MAX_ITEMS_LISTED]

    def __str__(self) -> str:
        such = "such as " * (len(self.first) == MAX_ITEMS_LISTED)
        return (
            f"a level is new to the model in {self.rows}: {such}"
            f"{first_few([quoted(level) for level in self.first])}. Check its spelling and letter "
            "case, as nothing that was learnt of other levels applies to it."
        )

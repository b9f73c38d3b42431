"""A batch of rows, as `DensityRegressor` stores and learns them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Self

import numpy as np

from densreg._typing import Floats, Ints
from densreg.io.records import stored


@stored("Block")
@dataclass(frozen=True)
class Rows:
    numbers: Annotated[Ints, "n"]
    """Each row's place in the stream."""
    cells: Annotated[Floats, "n p", "gaps"]
    """The inputs: see `estimators.cells`."""
    Y: Annotated[Floats, "n m", "gaps"]
    """A positive response is logged."""
    weights: Annotated[Floats, "n"]
    groups: Annotated[Floats, "n", "gaps"]
    """The hash of each row's group, or NaN if it was given none."""

    @classmethod
    def joined(cls, batches: Sequence[Self]) -> Self:
        parts = zip(*(vars(batch).values() for batch in batches), strict=True)
        return cls(*(np.concatenate(part) for part in parts))

    def __len__(self) -> int:
        return len(self.numbers)

    def __getitem__(self, rows: slice | np.ndarray) -> Self:
        return type(self)(*(part[rows] for part in vars(self).values()))

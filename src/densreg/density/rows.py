"""A batch of rows, as `DensityRegressor` stores and learns them."""

from dataclasses import dataclass
from typing import Annotated

from densreg._typing import Floats, Ints
from densreg.density.batch import RowArrays
from densreg.io.records import stored


@stored("Block")
@dataclass(frozen=True)
class StoredRows(RowArrays):
    numbers: Annotated[Ints, "n"]
    """Each row's place in the stream."""
    cells: Annotated[Floats, "n p", "gaps"]
    """The inputs: see `estimators.cells`."""
    Y: Annotated[Floats, "n m", "gaps"]
    """A positive response is logged."""
    weights: Annotated[Floats, "n"]
    groups: Annotated[Floats, "n", "gaps"]
    """The hash of each row's group, or NaN if it was given none."""

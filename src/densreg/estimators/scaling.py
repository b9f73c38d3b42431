"""Standardising columns."""

from dataclasses import dataclass
from typing import Annotated, Self

import numpy as np

from densreg._typing import Floats
from densreg.io.records import stored


@stored("Scaler")
@dataclass(frozen=True)
class Scaler:
    centre: Annotated[Floats, "columns"]
    scale: Annotated[Floats, "columns"]

    @classmethod
    def from_rows(cls, rows: Floats) -> Self:
        """Mean and standard deviation. A constant column gets scale 1, and counts if it varies."""
        shifted = rows - rows[0]  # exactly 0 in a constant column, whatever its value
        scale = shifted.std(axis=0)
        varies = scale > 4 * np.finfo(float).eps * np.abs(rows[0])
        return cls(rows[0] + shifted.mean(axis=0), np.where(varies, scale, 1.0))

    @classmethod
    def identity(cls, n_columns: int) -> Self:
        return cls(np.zeros(n_columns), np.ones(n_columns))

    def transform(self, rows: Floats) -> Floats:
        return (rows - self.centre) / self.scale

    def restore(self, rows: Floats) -> Floats:
        return self.centre + self.scale * rows

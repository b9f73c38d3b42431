"""Dataclasses whose fields are all arrays with one entry for each row."""

from collections.abc import Sequence
from typing import Self

import numpy as np


class RowArrays:
    @classmethod
    def joined(cls, batches: Sequence[Self], axis: int = 0) -> Self:
        """A copy of the batches, end to end."""
        fields = zip(*(vars(batch).values() for batch in batches), strict=True)
        return cls(*(np.concatenate(field, axis) for field in fields))

    def __len__(self) -> int:
        return len(next(iter(vars(self).values())))

    def __getitem__(self, rows: slice | np.ndarray) -> Self:
        return type(self)(*(field[rows] for field in vars(self).values()))

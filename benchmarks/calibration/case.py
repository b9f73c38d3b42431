"""What a method is told, and the rows on which its intervals are tested."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from benchmarks.accuracy.split import Floats

LEVEL, INNER_LEVEL = 0.9, 0.5


@dataclass(frozen=True)
class Training:
    """All that a method may know."""

    X: pd.DataFrame
    Y: Floats
    weights: Floats | None = None
    groups: np.ndarray | None = None
    updates: tuple[int, ...] = ()
    """The first row of each update, if the rows do not all come at once."""
    chronological: bool = False
    """The test rows come after these, which are in the order of time."""
    time: str | None = None
    """The input that holds the date, or the year as a number."""

    def take(self, rows: Any) -> Self:
        return replace(
            self,
            X=self.X.iloc[rows],
            Y=self.Y[rows],
            weights=None if self.weights is None else self.weights[rows],
            groups=None if self.groups is None else self.groups[rows],
            updates=(),
        )


@dataclass(frozen=True)
class Case:
    training: Training
    X_test: pd.DataFrame
    Y_test: Floats
    scale: Floats
    """Each response's standard deviation in the real table: the unit of the scores."""
    strata: np.ndarray | None = None
    """Labels for kinds of test row that must each be covered."""

    def identity(self) -> bytes:
        fields = vars(self.training) | vars(self)
        del fields["training"]
        return b"".join(name.encode() + _bytes(value) for name, value in fields.items())


def _bytes(value: Any) -> bytes:
    if not isinstance(value, pd.DataFrame | np.ndarray):
        return repr(value).encode()
    frame = pd.DataFrame(value)
    # Single precision, as the last digits differ between builds of NumPy.
    frame = frame.astype(dict.fromkeys(frame.select_dtypes(float), np.float32))
    return pd.util.hash_pandas_object(frame, index=False).to_numpy().tobytes()

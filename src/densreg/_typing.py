"""Names for the array types, and for the kinds of column."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Singles: TypeAlias = NDArray[np.float32]
Ints: TypeAlias = NDArray[np.int64]
TableLike: TypeAlias = Any
"""Rows of a table as a user has them: a data frame, a series, an array or nested lists."""
Seed: TypeAlias = int | np.random.Generator | np.random.RandomState | None

NUMBER, DATE, CATEGORY = "number", "date", "category"
"""What a column holds, to the table reader and to the models alike."""

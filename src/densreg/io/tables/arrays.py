"""A column's cells as an Arrow array.

It holds text, numbers (Parquet), or both side by side (a sheet, where each cell has its type).
A stored number never depends on a decimal mark.
"""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from densreg._typing import Floats
from densreg._wording import cell_text


def text_array(cells: Sequence[str]) -> pa.Array:
    return pa.array(cells, pa.string())


def as_text(column: pa.Array) -> pa.Array:
    """Give any column as text, in which an empty cell is the empty string."""
    if pa.types.is_struct(column.type):
        return column.field("text")
    if pa.types.is_floating(column.type):
        distinct, positions = np.unique(column.to_numpy(zero_copy_only=False), return_inverse=True)
        return text_array([cell_text(number) for number in distinct]).take(positions)
    return column.cast(pa.string()).fill_null("")


def stripped(column: pa.Array) -> pa.Array:
    return pc.utf8_trim_whitespace(as_text(column))


def as_numpy(array: pa.Array) -> np.ndarray:
    return array.to_numpy(zero_copy_only=False)


def stored_numbers(column: pa.Array) -> Floats | None:
    """Give the cells that are stored as numbers, with NaN for the rest; None if all is text."""
    if pa.types.is_struct(column.type):
        return as_numpy(column.field("number"))
    return None if pa.types.is_string(column.type) else as_numpy(column).astype(np.float64)


def matches(text: pa.Array, pattern: str) -> np.ndarray:
    return as_numpy(pc.match_substring_regex(text, f"^(?:{pattern})$"))


def replaced(text: pa.Array, replacements: dict[str, str]) -> pa.Array:
    for pattern, replacement in replacements.items():
        text = pc.replace_substring_regex(text, pattern, replacement)
    return text

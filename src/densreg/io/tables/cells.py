"""One block of one column, in every way that it could be meant."""

from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from densreg._typing import Floats
from densreg.io.tables.arrays import as_numpy, stored_numbers, stripped, text_array
from densreg.io.tables.dates import as_iso, read_dates
from densreg.io.tables.numbers import NumberReadings, plain_numbers, read_numbers
from densreg.io.tables.options import DECIMALS, ReadOptions
from densreg.io.tables.spelling import BOOLEANS, NEVER_A_LEVEL, NO_VALUE


class Cells:
    def __init__(self, column: pa.Array, options: ReadOptions, date_format: str | None) -> None:
        self.column, self._options, self._date_format = column, options, date_format
        self._na = [word.strip() for word in options.na]
        self.stored = stored_numbers(column)

    @cached_property
    def text(self) -> pa.Array:
        return stripped(self.column)

    @cached_property
    def date_text(self) -> pa.Array:
        return as_iso(self.text, self._date_format) if self._date_format else self.text

    def text_at(self, row: int) -> str:
        return stripped(self.column[row : row + 1])[0].as_py()

    @property
    def numbers(self) -> NumberReadings:
        return self._read[0]

    @property
    def is_filled(self) -> np.ndarray:
        """As a number or a date."""
        return self._read[1]

    @property
    def is_level(self) -> np.ndarray:
        """Filled as a category."""
        is_level = ~_among(self.text, [*NEVER_A_LEVEL, *self._na])
        return is_level & ~self._is_code(self.numbers) if self._na else is_level

    def dates(self, rows: np.ndarray) -> dict[str, np.ndarray]:
        return read_dates(pc.if_else(rows, self.date_text, None), self._options.date_order == "ymd")

    def booleans(self) -> Floats:
        position = pc.index_in(pc.ascii_lower(self.text), text_array(list(BOOLEANS)))
        return as_numpy(pa.array(list(BOOLEANS.values())).take(position))

    @cached_property
    def _read(self) -> tuple[NumberReadings, np.ndarray]:
        is_text = pa.types.is_string(self.column.type)
        if self.stored is not None and not pa.types.is_struct(self.column.type):
            numbers, filled = (
                NumberReadings(dict.fromkeys(DECIMALS, self.stored)),
                ~np.isnan(self.stored),
            )
        elif is_text and not self._na and (plain := plain_numbers(self.column)):
            numbers, filled = plain, np.full(len(self.column), True)
        else:
            filled = ~(_among(pc.ascii_lower(self.text), NO_VALUE) | _among(self.text, self._na))
            written = filled if self.stored is None else filled & np.isnan(self.stored)
            numbers = read_numbers(pc.if_else(written, self.text, None))
            if self.stored is not None:
                for decimal, values in numbers.by_decimal.items():
                    numbers.by_decimal[decimal] = np.where(written, values, self.stored)
        return numbers, filled & ~self._is_code(numbers) if self._na else filled

    def _is_code(self, numbers: NumberReadings) -> np.ndarray:
        """Whether a cell is a number that stands for an empty one: -9999 is also -9999.0."""
        codes = read_numbers(text_array(self._na))
        return np.isin(self._likeliest(numbers), self._likeliest(codes))

    def _likeliest(self, numbers: NumberReadings) -> Floats:
        preferred = numbers.by_decimal[self._options.decimal or "."]
        return np.where(np.isnan(preferred), np.fmin(*numbers.by_decimal.values()), preferred)


def _among(text: pa.Array, words: list[str] | tuple[str, ...]) -> np.ndarray:
    return as_numpy(pc.is_in(text, text_array(words)))

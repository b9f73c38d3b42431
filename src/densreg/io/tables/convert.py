"""Cells as the kind that was asked for, or an error at the first cell that is not of it."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from densreg._typing import Ints
from densreg.io.tables.arrays import as_numpy, as_text, matches, stripped, text_array
from densreg.io.tables.blocks import CATEGORY, DATE, TEXT
from densreg.io.tables.cells import Cells
from densreg.io.tables.dates import with_offsets
from densreg.io.tables.errors import Option, TableError, quoted
from densreg.io.tables.spelling import BOOLEANS

BOOLEAN, LEVELS_AS_WRITTEN = "boolean", "as written"
_DECIMAL_LEVEL = "-?(?:0|[1-9][0-9]*)[.,][0-9]+"
_MAX_LEVEL_SPELLINGS = 10_000


@dataclass(frozen=True)
class ColumnConverter:
    name: str
    kind: str
    reading: str
    """A decimal mark or BOOLEAN for numbers, an order for dates, or LEVELS_AS_WRITTEN."""
    holds: str | None
    """What most cells are. None if the kind was worked out from them, so the user may change it."""

    def __call__(self, cells: Cells, lines: Ints, zoned: bool) -> np.ndarray | pd.Categorical:
        if self.kind == TEXT:
            return as_numpy(as_text(cells.column))
        if self.kind == CATEGORY:
            return self._categories(cells)
        filled = cells.is_filled
        readings = cells.dates(filled) if self.kind == DATE else cells.numbers.by_decimal
        values = cells.booleans() if self.reading == BOOLEAN else readings[self.reading]
        if (wrong := filled & ~np.isfinite(values)).any():
            row = int(np.argmax(wrong))
            fits_another = any(np.isfinite(other[row]) for other in readings.values())
            raise self._misfit(cells.text_at(row), int(lines[row]), fits_another)
        values = np.where(filled, values, np.array(None, values.dtype))
        return with_offsets(values, cells.date_text) if zoned and self.kind == DATE else values

    def _categories(self, cells: Cells) -> pd.Categorical:
        encoded = pc.if_else(cells.is_level, cells.text, None).dictionary_encode()
        levels = encoded.dictionary
        if not as_numpy(pc.string_is_ascii(levels)).all():  # Arrow's own NFC only decomposes
            levels = text_array([unicodedata.normalize("NFC", level) for level in levels.tolist()])
        lower = pc.ascii_lower(levels)
        levels = pc.if_else(pc.is_in(lower, pa.array(list(BOOLEANS))), lower, levels)
        if self.reading != LEVELS_AS_WRITTEN:
            levels = _shortest(levels)
        merged = levels.dictionary_encode()
        codes = as_numpy(merged.indices.take(encoded.indices).fill_null(-1))
        return pd.Categorical.from_codes(codes, merged.dictionary.to_pylist())

    def _misfit(self, text: str, line: int, fits_another: bool) -> TableError:
        remedy, options = "Correct it", []
        if not fits_another:
            is_infinite = re.fullmatch(r"[-+]?(inf(inity)?|[\d.]+e\+?\d+)", text, re.IGNORECASE)
            problem = f"is not a {'finite ' * bool(is_infinite)}{self.kind}"
            if self.holds not in (None, self.kind):
                problem += ", nor is most of its column"
                remedy = f"Check that the column is the right one and was saved as {self.kind}s"
            remedy += ", or use {} if it stands for an empty cell"
            options.append(Option("na", text))
        elif self.kind == DATE:
            problem = f"is not a date in the order {self.reading}, which the column is read in"
        else:
            problem = f"is not a number with the column's decimal mark, {self.reading!r}"
        if self.holds is None:
            remedy += f". If the column does not hold {self.kind}s, use {{}} or {{}}"
            options += [Option("categorical", self.name), Option("ignore", self.name)]
        return TableError(
            f"{quoted(text)} {problem}.", f"{remedy}.", *options, line=line, column=self.name
        )


def spellings_differ(columns: Iterable[pa.Array]) -> bool:
    """Whether levels such as 1.1 and 1.10 both occur, which must then stay apart."""
    seen = pa.array([], pa.string())
    for column in columns:
        levels = stripped(column).unique()
        seen = pa.concat_arrays([seen, levels.filter(matches(levels, _DECIMAL_LEVEL))]).unique()
        if len(_shortest(seen).unique()) < len(seen):
            return True
        if len(seen) > _MAX_LEVEL_SPELLINGS:
            break
    return False


def _shortest(levels: pa.Array) -> pa.Array:
    """3.0 is the level 3, and 2,50 the level 2.5, as in a format that stores numbers."""
    could_be_grouped = matches(levels, "-?[1-9][0-9]{0,2}[.,][0-9]{3}")
    short = pc.utf8_rtrim(pc.utf8_rtrim(pc.replace_substring(levels, ",", "."), "0"), ".")
    return pc.if_else(matches(levels, _DECIMAL_LEVEL) & ~could_be_grouped, short, levels)

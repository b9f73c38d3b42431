"""The one reader of a response's cells: numbers, censored values and ordered words.

A censored cell, such as `<5`, `≥ 40`, `[2, 3)` or a pandas interval, says only between which ends
its value lies. A word stands for its position among the response's levels.
"""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from densreg._typing import Floats, TableLike
from densreg._wording import cell_text, listed
from densreg.errors import CellError, DataWarning, Fault, bad_cell, warn_caller

Levels = Mapping[str, Sequence[str]]
"""The responses' ordered words, by name."""
NO_LEVELS: Levels = {}
WORD_PAIRS = ("no", "yes"), ("false", "true")
CELL_FORMS = "a number, a limit such as <5 or >=40, or an interval such as [2, 3]"
MAX_WORDS_LISTED = 8
_LIMIT = re.compile(r"([<>]=?|[≤≥])\s*(.+)")
# An end may have a decimal comma, so a bare comma is the last separator to try.
_INTERVALS = [re.compile(rf"([\[(])(.+?){mark}(.+)([\])])") for mark in (";", r",\s", ",")]


@dataclass(frozen=True)
class ResponseCells:
    """The closed ends of each cell, (n, m): equal if it is exact, and NaN if it is empty."""

    low: Floats
    high: Floats

    @classmethod
    def of_numbers(cls, Y: Floats) -> Self:
        return cls(Y, Y)

    def __len__(self) -> int:
        return len(self.low)

    def __getitem__(self, index: Any) -> Self:
        return type(self)(self.low[index], self.high[index])

    @property
    def censored(self) -> np.ndarray:
        return self.low < self.high

    @property
    def exact(self) -> Floats:
        """The values, with NaN for a censored cell too."""
        return np.where(self.censored, np.nan, self.low)

    @property
    def values(self) -> Floats:
        """The values, with a finite end for a censored cell."""
        return np.where(self.low == -np.inf, self.high, self.low)

    def only(self, kept: np.ndarray) -> Self:
        """With all cells empty but those that are marked."""
        return type(self)(np.where(kept, self.low, np.nan), np.where(kept, self.high, np.nan))

    def text(self, row: int, t: int) -> str:
        """One cell, for a message."""
        low, high = (
            f"{end:.15g}" if abs(end) > 1e-300 else "0"
            for end in (self.low[row, t], self.high[row, t])
        )
        return f"[{low}, {high}]" if self.censored[row, t] else low


class CensoredValues(DataWarning):
    """Censored values that a score has left out."""


def warn_of_censored(cells: ResponseCells, scores: str, consequence: str = "") -> None:
    if count := int(cells.censored.sum()):
        said = f"{count:,} of {np.sum(~np.isnan(cells.low)):,} values are censored, and left out"
        warn_caller(CensoredValues(f"{said} of {scores}. {consequence}".strip()))


class Limits(NamedTuple):
    """A censored cell's text, taken apart. An end that it lacks is empty."""

    opening: str
    low: str
    high: str
    closing: str

    @classmethod
    def of(cls, text: str) -> Self | None:
        if found := _LIMIT.fullmatch(text):
            sign, end = found.groups()
            is_open = sign in ("<", ">")
            if sign[0] in "<≤":
                return cls("(", "", end, ")" if is_open else "]")
            return cls("(" if is_open else "[", end, "", ")")
        found = next(filter(None, (form.fullmatch(text) for form in _INTERVALS)), None)
        return cls(*(part.strip() for part in found.groups())) if found else None

    def __str__(self) -> str:
        if not self.low:
            return f"<{'=' * (self.closing == ']')}{self.high}"
        if not self.high:
            return f">{'=' * (self.opening == '[')}{self.low}"
        return f"{self.opening}{self.low}, {self.high}{self.closing}"


def cell_ends(cell: Any, levels: Sequence[str] = ()) -> tuple[float, float]:
    """A cell's closed ends, which stay reversed if they are. It raises what `float` raises."""
    if hasattr(cell, "closed_left"):
        return _closed(float(cell.left), float(cell.right), cell.closed_left, cell.closed_right)
    if not isinstance(cell, str):
        return float(cell), float(cell)
    try:
        return (value := _value(cell.strip(), levels)), value
    except ValueError:
        if not (limits := Limits.of(cell.strip())):
            raise
    low = _value(limits.low, levels) if limits.low else -math.inf
    high = _value(limits.high, levels) if limits.high else math.inf
    if math.isnan(low) or math.isnan(high):
        raise ValueError("an end is no number")
    return _closed(low, high, limits.opening == "[", limits.closing == "]")


def _value(text: str, levels: Sequence[str]) -> float:
    if not text:
        return math.nan
    if text in levels:
        return levels.index(text)
    # Without levels, as in the paper's model, false and true are still 0 and 1.
    folded = [level.casefold() for level in levels or WORD_PAIRS[1]]
    return folded.index(text.casefold()) if levels or text.casefold() in folded else float(text)


def _closed(low: float, high: float, holds_low: bool, holds_high: bool) -> tuple[float, float]:
    if low == high:
        return low, high
    if (low, high) == (-math.inf, math.inf):  # it says nothing
        return math.nan, math.nan
    return (
        low if holds_low or math.isinf(low) else math.nextafter(low, math.inf),
        high if holds_high or math.isinf(high) else math.nextafter(high, -math.inf),
    )


def is_numeric(table: TableLike) -> bool:
    """Whether its types alone rule out text and intervals."""
    if hasattr(table, "iloc"):
        dtypes = table.dtypes if table.ndim == 2 else [table.dtype]
    else:
        dtype = getattr(table, "dtype", None)
        dtypes = [dtype if hasattr(dtype, "kind") else np.asarray(table).dtype]
    return all(dtype.kind not in "OU" for dtype in dtypes)


def read_cells(
    grid: np.ndarray, names: Sequence[str], levels: Levels, source: TableLike
) -> ResponseCells:
    """Read a 2-D array of objects, which was made from the user's table `source`."""
    import pandas as pd  # slow to import

    ends = np.empty((2, *grid.shape))
    for t, name in enumerate(names):
        own = levels.get(name, ())
        if not own:
            with suppress(TypeError, ValueError):
                ends[:, :, t] = grid[:, t].astype(float)
                continue
        codes, distinct = pd.factorize(grid[:, t])
        found = np.full((len(distinct) + 1, 2), np.nan)  # an empty cell has the code −1
        for code, cell in enumerate(distinct):
            fault: Fault | None
            try:
                found[code] = low, high = cell_ends(cell, own)
                fault = "reversed" if low > high else None
            except (TypeError, ValueError):
                fault = "no level" if own else "no number"
            if fault:
                row = np.argmax(codes == code)
                place = f"Column {name!r} of y has {cell!r} in row {row}"
                refused = bad_cell(fault, "y", source, row, t, cell)
                raise CellError(f"{place}, {_complaint(fault, name, own)}", refused)
        ends[:, :, t] = found[codes].T
    return ResponseCells(*ends)


def _complaint(fault: Fault, name: str, levels: Sequence[str]) -> str:
    if fault == "reversed":
        return "whose ends are reversed. Put the lower one first."
    if fault == "no number":
        return f"but must be numeric: {CELL_FORMS}. Correct or empty the cell."
    words = quoted_words(levels)
    return f"but its words are {words}. Correct the cell, or {ordering_advice(name)}."


def ordering_advice(name: str) -> str:
    return (
        f"fit with all its words in their order, as in target_types={{{name!r}: ['low', 'mid', "
        "'high']}, or as an ordered pandas Categorical"
    )


def quoted_words(words: Sequence[str]) -> str:
    more = [f"{len(words) - MAX_WORDS_LISTED:,} more"] * (len(words) > MAX_WORDS_LISTED)
    return listed([*map(repr, words[:MAX_WORDS_LISTED]), *more])


def words_in(pieces: Iterable[Any]) -> tuple[list[str], bool]:
    """The words of a response, none if it holds numbers, and whether they have an order.

    It comes as pandas series, of which only as many are read as it takes to tell.
    """
    words: dict[str, str] = {}
    for cells in pieces:
        if cells.dtype.kind not in "OU":
            break
        if getattr(cells.dtype, "ordered", False):
            levels = cells.cat.categories.tolist()
            if any(isinstance(level, str) and not _is_number(level) for level in levels):
                return [cell_text(level).strip() for level in levels], True
        n_others = 0
        for cell in cells.dropna().drop_duplicates():
            if isinstance(cell, str) and not _is_number(cell) and not Limits.of(cell.strip()):
                words.setdefault(cell.strip().casefold(), cell.strip())
            else:
                n_others += not isinstance(cell, str) or bool(cell.strip())
        if n_others and n_others >= len(words):  # so its words are mistakes
            return [], True
        if len(words) > 1 or any(words.keys() & set(pair) for pair in WORD_PAIRS):
            break
    for pair in WORD_PAIRS:
        if words and words.keys() <= set(pair):
            seen = next(iter(words.values()))
            like = str.upper if seen.isupper() else str.title if seen.istitle() else str.lower
            return [words.get(word, like(word)) for word in pair], True
    return [words[key] for key in sorted(words)], len(words) in (0, 2)


def _is_number(text: str) -> bool:
    with suppress(ValueError):
        float(text.strip() or "nan")
        return True
    return False

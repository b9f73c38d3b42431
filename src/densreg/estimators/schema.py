"""A user's cells as floats, one for one: the form in which rows are stored.

An empty cell is NaN, a date is its days since 1970, and a category is a hash of its text, so
that a stream needs no list of the levels that it has seen. A date column is read on one clock, so
that an instant has one value in any zone. That is the clock of its first training cell, which keeps
the local hour of the day meaningful. A mere offset does not say when the clocks change, so there a
time within an hour of that offset keeps its own reading.
"""

import datetime
import hashlib
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from numbers import Real
from typing import Annotated, Any, Self
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow as pa

from densreg._typing import CATEGORY, DATE, NUMBER, Floats, Ints, TableLike
from densreg._wording import CLOCK_PATTERN, period_start
from densreg.errors import CellError, DataWarning, Fault, bad_cell, warn_caller
from densreg.estimators.validation import (
    LARGEST_VALUE,
    one_for_each_row,
    plain_floats,
    with_seconds,
)
from densreg.io.records import stored

AS_WRITTEN, NAIVE = "as written", "naive"
"""In place of a zone: every time keeps its clock reading; or the training times had no zone."""
LOCAL = " or its summer or winter time"
"""This follows an offset that stands for a zone which nobody has named."""
EMPTY = "empty"
KINDS = NUMBER, DATE, CATEGORY, EMPTY
MAX_NUMERIC_LEVELS = 20
ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d($|[ T]\d\d:)")
_NO_TIME = np.datetime64("NaT", "us")
_END_OF_DAY = re.compile(r"(?<=[ T])24:00(:00(\.0+)?)?(?![:.\d])")


@dataclass(frozen=True)
class TableSchema:
    """What each column of a table was taken for. A table is a data frame or a 2-D array."""

    kinds: list[str]
    zones: list[str]
    """The clock on which each column's dates are read."""

    def __post_init__(self) -> None:
        if not set(self.kinds) <= set(KINDS) or len(self.zones) != len(self.kinds):
            raise ValueError("the columns' kinds and time zones do not match the columns")
        for zone in set(self.zones):
            time_zone(zone)

    def settled_by(self, table: TableLike, names: Sequence[Any]) -> Self:
        """With the kinds of the columns that have been empty so far."""
        kinds, zones = list(self.kinds), list(self.zones)
        for k in (k for k, kind in enumerate(self.kinds) if kind == EMPTY):
            cells = _series(table, k)
            kinds[k] = kind_of(cells)
            zones[k] = zone_of(cells, kinds[k])
            if kinds[k] == CATEGORY and not isinstance(cells.dtype, pd.CategoricalDtype):
                _warn_if_numeric(cells, names[k])
        return self if kinds == self.kinds else replace(self, kinds=kinds, zones=zones)

    def floats(self, table: TableLike, names: Sequence[Any]) -> Floats:
        """One float for each cell."""
        if set(self.kinds) == {NUMBER} and (values := plain_floats(table)) is not None:
            return values
        columns, is_array = [], isinstance(table, np.ndarray)
        series = map(pd.Series, table.T) if is_array else (cells for _, cells in table.items())
        for cells, kind, zone, name in zip(series, self.kinds, self.zones, names, strict=True):
            if cells.dtype.kind == "c":
                raise ValueError(f"Complex data not supported: column {name!r} of X holds some.")
            try:
                columns.append(as_floats(cells, kind, zone, name))
            except ValueError as error:
                raise ValueError(
                    f"Column {name!r} of X {error}. Correct or empty the cell; to "
                    "treat the column as categories, fit with its dtype set to 'category'."
                ) from None
        return np.column_stack(columns)


def kind_of(cells: pd.Series) -> str:
    """The first filled cell decides, so that the chunks of a stream cannot disagree."""
    if cells.dtype.kind in "biufm":
        return NUMBER if cells.notna().any() else EMPTY
    first = _first_filled(cells)
    if first is None:
        return EMPTY
    if isinstance(cells.dtype, pd.CategoricalDtype):
        return CATEGORY
    if isinstance(first, datetime.date | np.datetime64 | pd.Period):
        return DATE
    if isinstance(first, str):
        if ISO_DATE.match(period_start(first.strip())):
            return DATE
        return NUMBER if re.fullmatch(CLOCK_PATTERN, first.strip()) else CATEGORY
    is_number = hasattr(first, "__float__") or isinstance(first, datetime.timedelta | datetime.time)
    return NUMBER if is_number else CATEGORY


def zone_of(cells: pd.Series, kind: str) -> str:
    """The clock to read a training column on. Here too the first filled cell decides."""
    if kind == DATE:
        with suppress(TypeError, ValueError, OverflowError):  # `as_floats` names the bad cell
            first = _first_filled(cells)
            zone = zone_name(moment := _moment(first))
            # "Z" names a zone, but "+00:00" may be London's winter.
            written = first.strip() if isinstance(first, str) else moment.tzname() or ""
            is_offset = zone[0] in "+-" or written.endswith(("+00:00", "+0000", "+00"))
            return moment.strftime("%z") + LOCAL if is_offset else zone
    return AS_WRITTEN


def as_floats(cells: pd.Series, kind: str, zone: str = AS_WRITTEN, name: Any = None) -> Floats:
    """Raises a ValueError that names the first cell that is not of this kind.

    Dates are read on the clock of `zone`, and `name` is the column's, for a warning about that.
    """
    if kind == EMPTY:
        return np.full(len(cells), np.nan)
    if kind == NUMBER and (cells := with_seconds(cells)).dtype.kind in "biuf":
        return cells.to_numpy(dtype=float, na_value=np.nan)
    if kind == DATE:
        return _days(cells, zone, name)
    return _converted(cells, kind, float if kind == NUMBER else _hash, np.nan)


def _converted(cells: pd.Series, kind: str, convert: Callable[[Any], Any], empty: Any) -> Any:
    """An array of what `convert` makes of each cell. It sees each distinct one only once."""
    try:
        positions, distinct = pd.factorize(cells)
    except TypeError as error:
        raise ValueError(f"has a cell that is no number, text or date ({error})") from None
    values = []
    for position, cell in enumerate(distinct):
        try:
            values.append(empty if _is_blank(cell) else convert(cell))
        except (TypeError, ValueError, OverflowError):
            row = np.argmax(positions == position)
            raise ValueError(f"holds {kind}s, but row {row} has {cell!r}") from None
    return np.array([*values, empty])[positions]  # an empty cell has the position −1


def _days(cells: pd.Series, zone: str, name: Any) -> Floats:
    """The days since 1970, on the clock of `zone`."""
    written, in_utc = _readings(cells)
    zoned = ~np.isnat(in_utc)
    warn_of_other_clock(name, zone, zoned=zoned.any(), naive=(~np.isnat(written) & ~zoned).any())
    if zoned.any() and (clock := time_zone(zone)):
        converted = (
            pd.DatetimeIndex(in_utc, tz="UTC").tz_convert(clock).tz_localize(None).to_numpy()
        )
        is_local = zone.endswith(LOCAL) & (abs(written - converted) <= np.timedelta64(1, "h"))
        written = np.where(zoned & ~is_local, converted, written)
    return (written - np.datetime64(0, "us")) / np.timedelta64(1, "D")


def _readings(cells: pd.Series) -> np.ndarray:
    """Each time by its own clock and, if it has a zone, in UTC, (2, n)."""
    if cells.dtype.kind != "M":
        return _converted(cells, DATE, _readings_of, (_NO_TIME, _NO_TIME)).T
    if own := getattr(getattr(cells.dtype, "pyarrow_dtype", cells.dtype), "tz", None):
        # Left in Arrow's type, the times would become UTC under pandas 2.
        times = pd.DatetimeIndex(cells.astype(pd.DatetimeTZDtype("us", own)))
        return np.array([times.tz_localize(None), times.tz_convert(None)])
    return np.array([np.asarray(cells.array.astype(_NO_TIME.dtype)), np.full(len(cells), _NO_TIME)])


def _readings_of(cell: Any) -> tuple[np.datetime64, np.datetime64]:
    moment = _moment(cell).as_unit("us")
    stored, offset = moment.to_datetime64(), moment.utcoffset()
    return (stored, _NO_TIME) if offset is None else (stored + np.timedelta64(offset), stored)


def as_dates(days: Floats) -> pd.DatetimeIndex:
    """The inverse of `as_floats` for dates, to the millisecond."""
    return pd.to_datetime(np.round(days * 86_400e3), unit="ms")


def _series(table: TableLike, k: int) -> pd.Series:
    return pd.Series(table[:, k]) if isinstance(table, np.ndarray) else table.iloc[:, k]


def _warn_if_numeric(text: pd.Series, name: Any) -> None:
    levels = pd.Series(text.dropna().head(1000).astype(str).unique())
    levels = levels.str.replace(r" [^ 0-9]+$", "", regex=True)  # a unit, as in 23.0 cm
    if pd.to_numeric(levels, errors="coerce").count() > max(MAX_NUMERIC_LEVELS, 0.9 * len(levels)):
        message = (
            f"Column {name!r} is text, so it is read as categories, but it looks like numbers. "
            "Convert it with pandas.to_numeric, or to the dtype 'category' if that is meant."
        )
        warn_caller(DataWarning(message))


def _first_filled(cells: pd.Series) -> Any:
    return next((cell for cell in cells.dropna() if not _is_blank(cell)), None)


def _is_blank(cell: Any) -> bool:
    return isinstance(cell, str) and not cell.strip()


def _moment(cell: Any) -> pd.Timestamp:
    if isinstance(cell, pd.Timestamp):
        return cell
    if isinstance(cell, str) and not ISO_DATE.match(cell := cell.strip()):
        cell = period_start(cell)
    if isinstance(cell, Real) or (isinstance(cell, str) and not ISO_DATE.match(cell)):
        raise ValueError("not a date, or its day and month could be either way round")
    if isinstance(cell, str) and _END_OF_DAY.search(cell):
        return pd.Timestamp(_END_OF_DAY.sub("00:00", cell)) + pd.Timedelta(days=1)
    return cell.start_time if isinstance(cell, pd.Period) else pd.Timestamp(cell)


def _hash(cell: Any) -> float:
    """48 bits, which a float holds exactly. pandas reads the level 3 as 3.0 beside a gap."""
    whole = isinstance(cell, float | np.floating) and float(cell).is_integer()
    text = str(int(cell) if whole else cell).strip()
    digest = hashlib.blake2b(text.encode(errors="surrogatepass"), digest_size=6).digest()
    return float(int.from_bytes(digest, "big"))


def row_weights(sample_weight: TableLike, n_rows: int) -> Floats:
    if sample_weight is None:
        return np.ones(n_rows)
    weights = _as_cells(sample_weight, "sample_weight", NUMBER, n_rows)
    for row in np.flatnonzero((weights < 0) | (weights > LARGEST_VALUE))[:1]:
        fault: Fault = "negative" if weights[row] < 0 else "too large"
        raise CellError(
            f"sample_weight is {weights[row]:g} in row {row}. A weight must be finite, and not "
            "negative.",
            bad_cell(fault, "sample_weight", sample_weight, row, 0, weights[row]),
        )
    return weights


def group_hashes(groups: TableLike, n_rows: int) -> Floats:
    """NaN for every row if there are no groups."""
    if groups is None:
        return np.full(n_rows, np.nan)
    return _as_cells(groups, "groups", CATEGORY, n_rows)


def _as_cells(values: TableLike, name: str, kind: str, n_rows: int) -> Floats:
    column = one_for_each_row(values, name, n_rows)
    try:
        cells = as_floats(column, kind)
    except ValueError as error:
        raise ValueError(f"{name} {error}.") from None
    for row in np.flatnonzero(np.isnan(cells))[:1]:
        raise CellError(
            f"{name} is missing (NaN) in row {row}. Give every row a value.",
            bad_cell("empty", name, values, row, 0, np.nan),
        )
    return cells


def zone_name(moment: pd.Timestamp) -> str:
    """A name such as "America/New_York" if the zone has one, or else an offset such as "-0500"."""
    if moment.tzinfo is None:
        return NAIVE
    with suppress(ValueError, pa.ArrowException):
        name = pa.scalar(moment.to_pydatetime(warn=False)).type.tz
        if moment.tz_convert(time_zone(name)).utcoffset() == moment.utcoffset():
            return name
    return moment.strftime("%z")


def time_zone(zone: str) -> datetime.tzinfo | None:
    """Raises a ValueError if the name is unknown."""
    if zone in (AS_WRITTEN, NAIVE):
        return None
    if zone.startswith(("+", "-")):
        return datetime.datetime.strptime(zone.removesuffix(LOCAL), "%z").tzinfo
    try:
        return ZoneInfo(zone)
    except (KeyError, OSError):
        raise ValueError(f"the time zone {zone!r} is not known on this computer") from None


def warn_of_other_clock(column: object, zone: str, *, zoned: bool, naive: bool) -> None:
    """Warn if times with a zone meet times without one, as they have no instant in common."""
    if zone == NAIVE and zoned:
        problem = (
            "with a time zone, but the model learnt times without one. Each is taken at its own "
            "clock reading. Convert them to the zone of the training times, and then drop the zone."
        )
    elif zone not in (AS_WRITTEN, NAIVE) and naive:
        problem = (
            f"without a time zone, but the model learnt times in the zone {zone}. They are taken "
            "to be in that zone too. If they are not, give them their own."
        )
    else:
        return
    warn_caller(DataWarning(f"Column {column!r} has times {problem}"))


MAX_INDICATOR_LEVELS = 30


@stored("PlainEncoding")
@dataclass(frozen=True)
class PlainEncoding(TableSchema):
    """A table as plain numbers, for the paper's model and the workflow's arrays.

    A date is its days since 1970, a gap the median, and text an indicator for each level.
    A rare, new or empty level is 0 in every indicator.
    """

    medians: Annotated[Floats, "p"]
    flagged: Annotated[Ints, "flagged"]
    """The columns that get an indicator of their gaps, which may themselves predict."""
    levels: list[Annotated[Floats, "levels"]]
    """For each column, the hashes of its commonest levels that occur at least twice."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(self.levels) != len(self.kinds):
            raise ValueError("the columns' levels do not match the columns")

    @classmethod
    def learn(cls, X: pd.DataFrame) -> Self:
        p = X.shape[1]
        schema = TableSchema([EMPTY] * p, [AS_WRITTEN] * p).settled_by(X, X.columns)
        kinds, zones, medians, flagged = schema.kinds, schema.zones, np.zeros(p), []
        levels: list[Floats] = [np.empty(0)] * p
        for k, (kind, (_, cells)) in enumerate(zip(kinds, X.items(), strict=True)):
            if kind == CATEGORY:
                counts = cells.astype(object).value_counts().sort_index()
                common = counts[counts > 1].sort_values(ascending=False, kind="stable").index
                levels[k] = as_floats(common[:MAX_INDICATOR_LEVELS].to_series(), CATEGORY)
            elif kind != EMPTY:
                medians[k] = np.nanmedian(as_floats(cells, kind, zones[k], cells.name))
                flagged += [k] * cells.hasnans
        return cls(kinds, zones, medians, np.array(flagged, np.int64), levels)

    def cells(self, X: TableLike) -> Floats:
        """One float for each cell of a table."""
        table = pd.DataFrame(X)
        return self.floats(table, table.columns)

    def transform(self, cells: Floats) -> Floats:
        columns = [np.empty((len(cells), 0))]
        for k, kind in enumerate(self.kinds):
            column, gaps = cells[:, [k]], np.isnan(cells[:, [k]])
            if kind == CATEGORY:
                columns.append(column == self.levels[k])
            elif kind != EMPTY:
                columns += [np.where(gaps, self.medians[k], column)] + [gaps] * (k in self.flagged)
        return np.hstack(columns)

    def unseen(self, k: int, cells: pd.Series) -> np.ndarray:
        """Mark the cells of column k whose level has no indicator."""
        return ~np.isin(as_floats(cells, CATEGORY), self.levels[k])

"""Time zones. A date column is read on one clock, so that an instant has one value in any zone.

The clock is that of the first training cell, which keeps the local hour of the day meaningful.
"""

import datetime
from contextlib import suppress
from zoneinfo import ZoneInfo

import pandas as pd
import pyarrow as pa

from densreg.errors import DataWarning, warn_caller

AS_WRITTEN, NAIVE = "as written", "naive"
"""In place of a zone: every time keeps its clock reading; or the training times had no zone."""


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
        return datetime.datetime.strptime(zone, "%z").tzinfo
    try:
        return ZoneInfo(zone)
    except (KeyError, OSError):
        raise ValueError(f"the time zone {zone!r} is not known on this computer") from None


def check_zones(zones: list[str], n_columns: int) -> None:
    if len(zones) != n_columns:
        raise ValueError("the columns' time zones do not match the columns")
    for zone in set(zones):
        time_zone(zone)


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

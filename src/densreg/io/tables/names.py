"""The names of the columns, and finding one by what a user typed."""

import re
import unicodedata
from collections import Counter
from difflib import get_close_matches

from densreg.io.tables.blocks import CATEGORY
from densreg.io.tables.errors import TableError, quoted
from densreg.io.tables.survey import ColumnProfile

_UNNAMED = re.compile(r"Unnamed: \d+(\.\d+)?")  # pandas' word for a blank name
_COMMENT_MARK = re.compile(r"^#+ +(?!of )")  # but "# of rooms" is a name
_MAX_LISTED_COLUMNS = 12
_WORD = re.compile("[A-Z]?[a-z]+|[A-Z]+(?![a-z])")
_OF_DATES = re.compile(".*(date|datum|day)|dt|dob|time(stamp)?|week|month|period|fecha|(yy)?yymmdd")
_OF_NUMBERS = re.compile("id|no|nr|num(ber)?|code|key|ref|serial|sku|amount|price|cost|total|count")


def name_columns(
    header: list[str], profiles: list[ColumnProfile]
) -> tuple[dict[str, int], list[str]]:
    """The position of each column that is kept, by its name, and notes."""
    header = [_COMMENT_MARK.sub("", header[0]), *header[1:]] if header else []
    names = {position: _tidy(name) for position, name in enumerate(header)}
    names = {p: name for p, name in names.items() if name or profiles[p].n_filled}
    notes = []
    if len(names) > 1 and not names[first := min(names)] and _is_index(profiles[first]):
        del names[first]
        notes.append("Left out an unnamed index column.")

    counts, columns = Counter(names.values()), {}
    for position, name in names.items():
        if not name or counts[name] > 1:
            fault = "shares its name with another" if name else "has no name"
            name = f"{name} (column {position + 1})" if name else f"column {position + 1}"
            while name in counts:
                name += "'"
            notes.append(f"Column {position + 1} {fault}, and is called {quoted(name)}.")
        columns[name] = position
    return columns, notes


def number_columns(profiles: list[ColumnProfile]) -> tuple[dict[str, int], list[str]]:
    """Name the columns by position, empty ones too, and list the empty ones at the end."""
    last = max((p for p, profile in enumerate(profiles, 1) if profile.n_filled), default=1)
    columns = {str(position + 1): position for position in range(len(profiles))}
    return columns, list(columns)[last:]


def find_name(wanted: str, names: list[str]) -> str:
    if wanted in names:
        return wanted
    alike = [name for name in names if name_key(name) == name_key(wanted)]
    if len(alike) == 1:
        return alike[0]
    if alike:
        raise TableError(
            f"The name {quoted(wanted)} fits both {quoted(alike[0])} and {quoted(alike[1])}.",
            "Spell it exactly.",
        )
    if re.fullmatch(r" *[0-9]{1,9} *", wanted) and 1 <= int(wanted) <= len(names):
        return names[int(wanted) - 1]
    by_key = {name_key(name): name for name in names}
    nearest = by_key[get_close_matches(name_key(wanted), by_key, n=1, cutoff=0)[0]]
    listed = ", ".join(map(quoted, names[:_MAX_LISTED_COLUMNS])) + ", …" * (
        len(names) > _MAX_LISTED_COLUMNS
    )
    raise TableError(
        f"There is no column {quoted(wanted)}; the nearest is {quoted(nearest)}. "
        f"The columns are {listed}."
    )


def suggests_dates(name: str) -> bool | None:
    """True for a name such as `saleDate`, False for one such as `order_id`, and else None."""
    for word in reversed(_WORD.findall(name)):
        if _OF_DATES.fullmatch(word.lower()) or _OF_NUMBERS.fullmatch(word.lower()):
            return bool(_OF_DATES.fullmatch(word.lower()))
    return None


def _tidy(name: str) -> str:
    name = " ".join(part.strip() for part in unicodedata.normalize("NFC", name).splitlines())
    return "" if _UNNAMED.fullmatch(name) else name.strip()


def name_key(name: str) -> str:
    """What is left of a name without its letter case, spaces and underscores."""
    return re.sub(r"[\s_\u200b]", "", unicodedata.normalize("NFKC", name).casefold())


def _is_index(profile: ColumnProfile) -> bool:
    """Row numbers or labels. Measurements and dates are data, with a name or without."""
    return profile.n_whole == profile.n_filled or profile.kind == CATEGORY

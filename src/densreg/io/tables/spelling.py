"""How people spell empty cells, numbers and dates. The patterns suit both `re` and Arrow's RE2."""

import re

NEVER_A_LEVEL = ("", "#N/A", "<NA>", "\\N", "NaN", "nan")
"""Empty in any column."""
NO_VALUE = (
    *(word.lower() for word in NEVER_A_LEVEL),
    *("na", "n/a", "n.a.", "#na", "-nan", "nat", "null", "(null)", "none", "nil", "missing"),
    *("-", "--", "–", "—", "?", ".", ".."),
)
"""Empty among numbers or dates, in either case. In a text column, these can be real levels."""
BOOLEANS = {"false": 0.0, "true": 1.0}
COMMENT = "#+ "
"""Without the space, it may be a cell such as #12 or #N/A."""

SPACE = "[ \u00a0\u2009\u202f]"
MINUS = "[-−–]"
UNIT = "[$€£¥₹₩₽%]"


def unsigned(decimal: str) -> str:
    """Digits with this decimal mark, and any grouping that goes with it."""
    point, group = re.escape(decimal), re.escape("," if decimal == "." else ".")
    whole = rf"[0-9]+|[1-9][0-9]{{0,2}}(?:(?:{group}|{SPACE}|['’])[0-9]{{3}})+"
    if decimal == ".":
        whole += "|[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}"  # as in India
    return rf"(?:(?:{whole})(?:{point}[0-9]*)?|{point}[0-9]+)(?:[eE](?:\+|{MINUS})?[0-9]+)?"


_SIGNED = (
    rf"(?:\+|{MINUS})?(?:{UNIT}{SPACE}*{MINUS}?)?"
    rf"(?:{unsigned('.')}|{unsigned(',')})(?:{SPACE}*{UNIT})?"
)
# Accountants bracket a negative number, or put its minus last.
NUMBER_PATTERN = rf"{_SIGNED}|(?:{UNIT}{SPACE}*)?\({_SIGNED}\)|(?:{unsigned('.')}|{unsigned(',')})-"
FULL_WIDTH = "[０-９．，＋－]+"

MONTHS = "jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"
_MONTH = (
    "jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?"
    "|sep(?:t|tember)?|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?"
)
_NTH = "(?:st|nd|rd|th)?"
DATE_PATTERN = (
    r"(?i:(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    rf"(?P<first>[0-9]{{4}}|[0-9]{{1,2}}|{_MONTH}){_NTH}(?P<mark>[-/. ]|\. )"
    rf"(?P<second>[0-9]{{1,2}}|{_MONTH}){_NTH}(?:[-/. ]|[.,] )(?P<third>[0-9]{{4}}|[0-9]{{1,2}})"
    r"(?:(?:T|,? +)(?P<hour>[0-9]{1,2}):(?P<minute>[0-9]{2})"
    r"(?::(?P<seconds>[0-9]{2})(?:[.,](?P<fraction>[0-9]+))?)?"
    rf"(?:{SPACE}?(?P<half>[ap])\.?m\.?)?"
    r"(?: ?(?P<zone>Z|UTC|GMT|[-+][0-9]{2}(?::?[0-9]{2})?))?)?)"
)
_DAY = "([12][0-9]{3})([01][0-9])([0-3][0-9])"
DATE_SHORTHANDS = {
    r"^([12][0-9]{3})-([01][0-9])$": r"\1-\2-01",
    rf"(?i)^({_MONTH})[- ]([12][0-9]{{3}})$": r"1 \1 \2",
    rf"^{_DAY}(?:\.0)?$": r"\1-\2-\3",
    rf"^{_DAY}[T ]([0-9]{{2}}):?([0-9]{{2}})": r"\1-\2-\3T\4:\5",
    "(T[0-9]{2}:[0-9]{2})([0-9]{2})": r"\1:\2",
}

_MAX_VALUE_LENGTH = 64
_NUMBER_CELL = re.compile(NUMBER_PATTERN)
_DATE_CELL = re.compile(rf"{DATE_PATTERN}|[12][0-9]{{3}}-[01][0-9]|{_DAY}T[0-9]{{4}}[-+0-9:.Z]*")


def is_date(cell: str) -> bool:
    return len(cell) <= _MAX_VALUE_LENGTH and bool(_DATE_CELL.fullmatch(cell))


def is_value(cell: str) -> bool:
    """Whether a stripped cell looks like data rather than a name."""
    if len(cell) > _MAX_VALUE_LENGTH:
        return False
    return bool(_NUMBER_CELL.fullmatch(cell)) or is_date(cell) or cell.lower() in BOOLEANS


def is_comment(text: str) -> bool:
    return bool(re.match(COMMENT, text))

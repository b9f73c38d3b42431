"""From bytes to whole lines of text."""

import codecs
import math
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from charset_normalizer import from_bytes

from densreg.io.tables import limits
from densreg.io.tables.errors import Option, TableError
from densreg.io.tables.sources import Source

_ENCODINGS = {  # in order of preference
    "utf_32": "UTF-32",
    "utf_16": "UTF-16",
    "utf_8": "UTF-8",
    "cp1252": "Windows-1252",
    "utf_16_le": "UTF-16-LE",
    "utf_16_be": "UTF-16-BE",
}
_SAMPLE_BYTES = 1 << 14


class Passage(NamedTuple):
    """Whole lines, each ending in a line feed."""

    first_line: int
    text: str
    progress: float


def find_encoding(source: Source) -> str:
    """Choose the first of the documented encodings in which the file reads as a table.

    The library's own ranking expects prose: in a short table it takes one € for mojibake.
    """
    readings = from_bytes(
        _sample(source),
        cp_isolation=list(_ENCODINGS),
        threshold=math.inf,
        preemptive_behaviour=False,
    )
    tables = [reading for reading in readings if _is_table(str(reading))] or readings
    fitting = {codec for reading in tables for codec in reading.could_be_from_charset}
    found = next((codec for codec in _ENCODINGS if codec in fitting), "utf_8")
    # A file with some UTF-8 in it is UTF-8 that is damaged or mixed, and is refused at that line.
    utf8 = codecs.iterdecode((piece for piece, _ in source.pieces()), "utf-8", "ignore")
    return "UTF-8" if found == "cp1252" and not all(map(str.isascii, utf8)) else _ENCODINGS[found]


def _is_table(text: str) -> bool:
    """Whether text is mostly digits, marks and Latin letters, as no misreading of UTF-16 is."""
    return "\0" not in text and 2 * len(text.encode("latin-1", "ignore")) > len(text)


def _sample(source: Source) -> bytes:
    """Take whole characters from the first stretch of the file that is not plain ASCII."""
    for start in range(0, source.size, _SAMPLE_BYTES):
        if not (stretch := source.read(start, _SAMPLE_BYTES)).isascii() or b"\0" in stretch:
            sample = source.read(start, 2 * _SAMPLE_BYTES)
            while len(sample) > _SAMPLE_BYTES and not sample[-2:].isascii():
                sample = sample[:-4]
            return sample
    return b""


def passages(source: Source, encoding: str) -> Iterator[Passage]:
    decoder = codecs.getincrementaldecoder(encoding)()
    line, rest = 1, ""
    for piece, progress in source.pieces():
        try:
            text = rest + decoder.decode(piece, final=not piece)
        except UnicodeError as error:
            raise _undecodable(error, encoding, line) from None
        # A line end may straddle two pieces.
        held = "\r" * min(len(text) - len(text.rstrip("\r")), 2) if piece else ""
        text = _with_line_feeds(text.removesuffix(held)).replace("\ufeff", "")
        if not piece and (text := text.rstrip("\x1a")):  # the old end-of-file mark
            text = text.removesuffix("\n") + "\n"
        _check_text(text, line)
        end = text.rfind("\n") + 1
        text, rest = text[:end], text[end:] + held
        if text:
            yield Passage(line, text, progress)
        line += text.count("\n")


def _with_line_feeds(text: str) -> str:
    if "\r" not in text:
        return text
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _check_text(text: str, line: int) -> None:
    if (position := text.find("\0")) >= 0:
        raise TableError(
            "This is not text, nor a format that can be read.",
            "Save the table as CSV, xlsx or Parquet.",
            line=line + text.count("\n", 0, position),
        )
    start = 0
    while len(text) - start > limits.MAX_LINE_CHARACTERS:
        end = text.rfind("\n", start, start + limits.MAX_LINE_CHARACTERS + 1)
        if end < 0:
            limits.check_line(len(text) - start, line + text.count("\n", 0, start))
        start = end + 1


def _undecodable(error: UnicodeError, encoding: str, line: int) -> TableError:
    if isinstance(error, UnicodeDecodeError):
        with suppress(UnicodeError):
            before = error.object[: error.start].decode(encoding, "replace")
            line += _with_line_feeds(before).count("\n")
    return TableError(
        f"This is not {encoding} text.",
        "Save the table as UTF-8, or name its encoding, as in {}.",
        Option("encoding", "cp1250"),
        line=line,
    )

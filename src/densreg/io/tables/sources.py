"""From a path, a pipe or a gzip file to bytes, and from bytes to whole lines of text.

Every format's limits are here. They lie well above real use, so that a damaged or hostile file
cannot exhaust the machine.
"""

import codecs
import gzip
import os
import shutil
import stat
import sys
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO, NamedTuple

import chardet

from densreg.io.tables.options import NoRoomError, Option, TableError

MAX_TABLE_COLUMNS = 10_000
MAX_LINE_CHARACTERS = 1_000_000
"""Also of a row that spans lines, and of one cell of a Parquet file."""
MAX_WORKBOOK_BYTES = 500_000_000
MAX_SHEET_ROWS = 1_048_576  # Excel's own limit
MAX_SHEET_CELLS = 20_000_000
MAX_ROW_GROUP_BYTES = 2_000_000_000
_MAX_EXPANSION, EXPANSION_FROM_BYTES = 200, 100_000_000
"""Real tables pack about tenfold. A ratio bounds gzip and Parquet and lets a stream be long."""

PIECE_BYTES = 1 << 21
_GZIP = b"\x1f\x8b"
# More candidates would misread short Western tables: "Größe" as Chinese, or "m²" as Polish.
_ENCODINGS = {
    "utf-8": "UTF-8",
    "utf-8-sig": "UTF-8",
    "utf-16": "UTF-16",
    "utf-16-le": "UTF-16-LE",
    "utf-16-be": "UTF-16-BE",
    "utf-32": "UTF-32",
    "cp1252": "Windows-1252",
}


def check_columns(count: int, line: int | None = None) -> None:
    if count > MAX_TABLE_COLUMNS:
        raise TableError(
            f"There are more columns than the limit of {MAX_TABLE_COLUMNS:,}.",
            "Save only the columns that you need.",
            line=line,
        )


def check_line(characters: int, line: int) -> None:
    if characters > MAX_LINE_CHARACTERS:
        raise TableError(
            f"This row is longer than the limit of {MAX_LINE_CHARACTERS:,} characters.",
            "Check that the file is a table, and that every quote is closed.",
            line=line,
        )


def check_expansion(unpacked: int, packed: int) -> None:
    if unpacked > max(EXPANSION_FROM_BYTES, _MAX_EXPANSION * packed):
        raise TableError(
            f"It unpacks to more than the limit of {_MAX_EXPANSION} times its size.",
            "If you trust the file, give it as plain CSV.",
        )


@dataclass(frozen=True)
class Source:
    file: IO[bytes]
    size: int
    """As it was on opening, so that every pass over a growing log sees the same rows."""

    def read(self, start: int, count: int) -> bytes:
        self.file.seek(start)
        return self.file.read(min(count, self.size - start))

    def pieces(self) -> Iterator[tuple[bytes, float]]:
        """Yield the file in pieces, each with the share that is then read. The last is empty."""
        for start in range(0, self.size, PIECE_BYTES):
            yield self.read(start, PIECE_BYTES), min((start + PIECE_BYTES) / self.size, 1.0)
        yield b"", 1.0


@contextmanager
def open_source(path: str) -> Iterator[Source]:
    with ExitStack() as stack:
        try:
            file = _standard_input() if path == "-" else stack.enter_context(Path(path).open("rb"))
            is_stream = path == "-" or not stat.S_ISREG(os.fstat(file.fileno()).st_mode)
        except OSError as error:
            raise TableError(
                f"It cannot be opened ({error.strerror}).", "Check the path."
            ) from None
        try:
            if is_stream:
                stream, file = file, stack.enter_context(_scratch())
                shutil.copyfileobj(stream, file)
            source = Source(file, file.seek(0, os.SEEK_END))
            if source.read(0, len(_GZIP)) == _GZIP:
                source = _unpack(source, stack.enter_context(_scratch()))
        except OSError as error:
            raise NoRoomError(
                f"It cannot be copied to a temporary file ({error.strerror}).",
                "Set TMPDIR to a folder with room for it.",
            ) from None
        yield source


@contextmanager
def _scratch() -> Iterator[IO[bytes]]:
    with tempfile.TemporaryFile() as file:
        try:
            yield file
        finally:
            with suppress(OSError):  # closing tries a failed write again
                file.close()


def _standard_input() -> IO[bytes]:
    if sys.stdin is None or sys.stdin.isatty():
        raise TableError("Nothing is piped in.", "Pipe a table in, or give its path.")
    return sys.stdin.buffer


def _unpack(packed: Source, target: IO[bytes]) -> Source:
    packed.file.seek(0)
    try:
        with gzip.GzipFile(fileobj=packed.file, mode="rb") as stream:
            while piece := stream.read(PIECE_BYTES):
                check_expansion(stream.tell(), packed.size)
                target.write(piece)
    except (EOFError, gzip.BadGzipFile, zlib.error):
        raise TableError(
            "This gzip file is cut short or damaged.", "Copy or pack it again."
        ) from None
    return Source(target, target.seek(0, os.SEEK_END))  # which flushes, so a full disk shows here


class Passage(NamedTuple):
    """Whole lines, each ending in a line feed."""

    first_line: int
    text: str
    progress: float


def find_encoding(source: Source) -> str:
    """Which of the documented encodings the text has. With none, reading it names the bad line."""
    found = chardet.detect(
        _first_beyond_ascii(source), include_encodings=_ENCODINGS, compat_names=False
    )
    return _ENCODINGS.get(found["encoding"] or "", "UTF-8")


def _first_beyond_ascii(source: Source) -> bytes:
    """The first line that is not plain ASCII, however far down. The lines below must agree."""
    for start in range(0, source.size, PIECE_BYTES):
        piece = source.read(start, PIECE_BYTES)
        if b"\0" in piece:  # as in UTF-16, whose lines cannot be told yet
            return piece
        if not piece.isascii():
            lines = source.read(start, PIECE_BYTES + MAX_LINE_CHARACTERS).splitlines()
            return next(line for line in lines if not line.isascii())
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
        raise _not_text(line + text.count("\n", 0, position))
    start = 0
    while len(text) - start > MAX_LINE_CHARACTERS:
        end = text.rfind("\n", start, start + MAX_LINE_CHARACTERS + 1)
        if end < 0:
            check_line(len(text) - start, line + text.count("\n", 0, start))
        start = end + 1


def _not_text(line: int) -> TableError:
    problem = "This is not text, nor a format that can be read."
    return TableError(problem, "Save the table as CSV, xlsx or Parquet.", line=line)


def _undecodable(error: UnicodeError, encoding: str, line: int) -> TableError:
    if isinstance(error, UnicodeDecodeError):
        with suppress(UnicodeError):
            before = error.object[: error.start].decode(encoding, "replace")
            line += _with_line_feeds(before).count("\n")
        if encoding == "UTF-8" and b"\0" in error.object:
            return _not_text(line)
    return TableError(
        f"This is not {encoding} text.",
        "Save the table as UTF-8, or name its encoding, as in {}.",
        Option("encoding", "cp1250"),
        line=line,
    )

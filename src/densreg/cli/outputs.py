"""Output files, which are checked before the work and whole or untouched after it, and CSV."""

import os
import re
import shutil
import sys
import tempfile
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO

import numpy as np
import pandas as pd

from densreg._wording import printable
from densreg.cli.console import InputError, WriteError
from densreg.estimators.target_types import TargetType
from densreg.io.files import is_stream, replacing, text_cell
from densreg.io.model_file import is_model_file

STANDARD = "-"
NOT_CSV = ".arff", ".gz", ".json", ".ods", ".parquet", ".tsv", ".xls", ".xlsx", ".zip"
TAB_OR_NEWLINE = re.compile(r"([\t\n])")


def check_output(path: str, table: str, *, is_model: bool = False) -> None:
    """Refuse a place that cannot be written, or that holds what must not be lost."""
    if _same_regular_file(_status(path, sys.stdout), _status(table, sys.stdin)):
        name = "Standard output" if path == STANDARD else path
        raise InputError(f"{name} is the table that is being read. Write to another file.")
    if is_model and path == STANDARD:
        raise InputError("A model is saved in a file: give --out a name, such as model.densreg.")
    if path == STANDARD or is_stream(path):
        return
    try:
        _check_file(path, is_model)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another place.") from None


def check_csv_output(path: str, table: str) -> None:
    check_output(path, table)
    if Path(path).suffix.lower() in NOT_CSV:
        raise InputError(f"The output is CSV, which {path} would not be read as. End it in .csv.")


def check_not_printed_into(model: str) -> None:
    if _same_regular_file(_status(STANDARD, sys.stdout), _status(model, sys.stdin)):
        raise InputError(f"Standard output is the model {model}. Write to another file.")


def _check_file(path: str, is_model: bool) -> None:
    target = Path(os.path.realpath(path))
    if target.is_dir() or path.endswith(os.sep):
        raise InputError(f"Cannot write {path!r}: it is a folder. Name a file in it.")
    if not target.parent.is_dir():
        raise InputError(f"Cannot write {path}: there is no folder {target.parent}. Make it first.")
    tempfile.TemporaryFile(dir=target.parent).close()
    try:
        size = target.stat().st_size
    except FileNotFoundError:
        return
    if not os.access(target, os.W_OK):
        raise InputError(f"Cannot write {path}: it is read-only. Choose another place.")
    if size and is_model_file(target) != is_model:
        what = "exists, and is no densreg model" if is_model else "is a densreg model"
        raise InputError(f"{path} {what}, so it is not overwritten. Choose another name.")


def _status(path: str, standard: IO[str]) -> os.stat_result | None:
    with suppress(OSError, ValueError, AttributeError):  # a standard stream may be closed
        return os.fstat(standard.fileno()) if path == STANDARD else Path(path).stat()
    return None


def _same_regular_file(one: os.stat_result | None, other: os.stat_result | None) -> bool:
    return bool(one and other and one.st_size and os.path.samestat(one, other))


def is_standard_output(path: str | None) -> bool:
    if path is None or path == STANDARD:
        return path == STANDARD
    found, standard = _status(path, sys.stdout), _status(STANDARD, sys.stdout)
    same = bool(found and standard and os.path.samestat(found, standard))
    return same and is_stream(path) and path != os.devnull


@contextmanager
def naming(path: str) -> Iterator[None]:
    """Say which file a failure to write concerns."""
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        kept = "" if path == STANDARD or is_stream(path) else " It is as it was before."
        name = "standard output" if path == STANDARD else path
        raise WriteError(f"Cannot write {name}: {error.strerror or error}.{kept}") from None


@contextmanager
def writing(path: str, *, at_end: bool = False) -> Iterator[IO[bytes]]:
    """A file appears once the block succeeds. So does a stream's content, given `at_end`."""
    with naming(path), ExitStack() as stack:
        if path != STANDARD and not is_stream(path):
            yield stack.enter_context(stack.enter_context(replacing(path)).open("wb"))
            return
        standard = is_standard_output(path)
        stream = sys.stdout.buffer if standard else stack.enter_context(Path(path).open("ab"))
        if at_end:
            waiting = stack.enter_context(tempfile.TemporaryFile())
            yield waiting
            waiting.seek(0)
            shutil.copyfileobj(waiting, stream)
        else:
            yield stream
        stream.flush()


class CsvWriter:
    """Writes columns: numbers in full, except on a terminal, and text from `text_cells`."""

    def __init__(self, file: IO[bytes], names: Sequence[str]) -> None:
        repeated = [name for name, count in Counter(names).items() if count > 1]
        if repeated:
            raise InputError(
                f"The output would have two columns named {repeated[0]!r}. Ask for it once, or "
                "leave it out of --keep."
            )
        self._file = file
        self._number = "{:.6g}".format if file.isatty() else repr
        self._header = ",".join(map(_safe_cell, names)) + "\n"

    def write(self, columns: Sequence[np.ndarray]) -> None:
        """Write rows. The header waits for the first, so that an early error leaves no output."""
        lines = (",".join(row) + "\n" for row in zip(*map(self._cells, columns), strict=True))
        self._file.write((self._header + "".join(lines)).encode())
        self._header = ""

    def _cells(self, column: np.ndarray) -> list[str]:
        if column.dtype.kind == "f":
            return [self._number(value) if value == value else "" for value in column.tolist()]
        return list(map(str, column.tolist()))


def response_column(values: np.ndarray, kind: TargetType) -> np.ndarray:
    """A response's values, to be written as its words, or whole numbers without a point."""
    if not (kind.is_whole and np.all((np.abs(values) < 2**63) & (np.floor(values) == values))):
        return values
    whole = values.astype(np.int64)
    return np.array([*map(_safe_cell, kind.levels)], object)[whole] if kind.levels else whole


def text_cells(frame: pd.DataFrame) -> list[np.ndarray]:
    """Each kept column, as it was written."""
    return [np.array([*map(_safe_cell, cells)], object) for _, cells in frame.items()]


def _safe_cell(text: str) -> str:
    """Make a cell that neither a terminal nor a spreadsheet will act on."""
    parts = TAB_OR_NEWLINE.split(text.replace("\r\n", "\n"))
    return text_cell("".join(part if k % 2 else printable(part) for k, part in enumerate(parts)))

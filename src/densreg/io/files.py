"""Writing files: whole or not at all, and CSV whose text stays text in a spreadsheet."""

import os
import re
import secrets
import shutil
import stat
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import chain
from pathlib import Path

OWNER_ONLY, BY_UMASK = 0o600, 0o666


@contextmanager
def replacing(path: str | os.PathLike[str], mode: int = BY_UMASK) -> Iterator[Path]:
    """Yield an empty file, with `path`'s suffix, that becomes `path` if the block succeeds.

    A new file has `mode`, less the umask, from its first byte. An existing one keeps its own.
    A device or a pipe is never replaced: it is sent the finished contents.
    """
    if is_stream(path):
        with tempfile.TemporaryDirectory() as folder:
            temporary = Path(folder, Path(path).name)
            yield temporary
            with temporary.open("rb") as finished, Path(path).open("ab") as stream:
                shutil.copyfileobj(finished, stream)
        return
    target = Path(path).resolve()  # write through a symbolic link, not over it
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: the folder {target.parent} does not exist.")
    if target.is_dir():
        raise IsADirectoryError(f"Cannot write {path}: it is a folder.")
    temporary = target.with_name(f".partial-{secrets.token_hex(4)}-{target.name[-100:]}")
    temporary.touch(OWNER_ONLY if target.exists() else mode, exist_ok=False)
    try:
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        if target.exists():
            _copy_access(target.stat(), temporary)
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)


def _copy_access(old: os.stat_result, new: Path) -> None:
    """The same mode under another group would let other people in."""
    mode = stat.S_IMODE(old.st_mode)
    if new.stat().st_gid != old.st_gid:
        try:
            os.chown(new, -1, old.st_gid)
        except OSError:  # the writer is not of that group, so their own gets what everyone has
            mode &= ~stat.S_IRWXG | (mode & stat.S_IRWXO) << 3
    new.chmod(mode)


def is_stream(path: str | os.PathLike[str]) -> bool:
    """Whether `path` is a device, a pipe, or a name like /dev/stdout for a file that is open."""
    with suppress(OSError):
        mode, link = Path(path).stat().st_mode, Path(path)
        if not stat.S_ISREG(mode):
            return not stat.S_ISDIR(mode)
        while link.parent.resolve() != Path("/dev/fd").resolve():
            link = link.parent / link.readlink()  # fails at the first name that is no link
        return True
    return False


_FORMULA_START = re.compile(r"\s*[=+\-@＝＋－＠].|[\t\r]", re.DOTALL)
_SPREADSHEET_NUMBER = re.compile(r"\s*+[+-]?[.,]?\d[\d.,]*+([eE][+-]?\d++)?\s*+%?\s*+")
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]')  # some spreadsheets split at semicolons or tabs


def write_csv(path: Path, names: Iterable[str], rows: Iterable[Iterable[object]]) -> None:
    """Write a table in UTF-8. Numbers keep every digit."""
    with path.open("w", encoding="utf-8", newline="") as file:
        for row in chain([names], rows):
            cells = (text_cell(cell) if isinstance(cell, str) else str(cell) for cell in row)
            file.write(",".join(cells) + "\n")


def text_cell(text: str) -> str:
    """Quote text for a CSV file, with an apostrophe before what would run as a formula."""
    if _is_formula(text):
        text = f"'{text}"
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def original_text(cell: str) -> str:
    """Take off the apostrophe of `text_cell`, from a cell that a CSV reader has unquoted."""
    return cell.removeprefix("'") if _is_formula(cell) else cell


def own_names(ours: Sequence[str], theirs: Sequence[str]) -> list[str]:
    """The names of columns that densreg adds, which give way to the user's."""
    return [own_names([f"{name}_"], theirs)[0] if name in theirs else name for name in ours]


def _is_formula(text: str) -> bool:
    # Text that has its own apostrophe gets another, so that reading back is never ambiguous.
    text = text.lstrip("'")
    return bool(_FORMULA_START.match(text)) and not _SPREADSHEET_NUMBER.fullmatch(text)

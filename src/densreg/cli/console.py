"""All that the command says, and how it ends: with its warnings, or one message and a status.

Users' text is never markup, and never controls the terminal.
"""

import os
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TextIO, TypeVar

import typer
from rich import box
from rich.console import Console, RenderableType
from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

from densreg._wording import listed, printable
from densreg.cli import interruptions
from densreg.errors import DataWarning, ModelFileError
from densreg.io.tables import TableError

_Tracked = TypeVar("_Tracked")
MAX_ITEMS_LISTED = 5
PIPED_WIDTH = 200
FAILED, BAD_INPUT, CLOSED_PIPE = 1, 2, 141

_bars: list[Progress] = []
_watched: dict[str, tuple[int, int] | None] = {}
"""Each model that the command has begun to save, with the file that stood in its place."""


def first_few(items: Sequence[object], total: int = 0) -> str:
    """The first few items, of `total` if that is more, as in "3, 7 and 9"."""
    words = [str(item) for item in items[:MAX_ITEMS_LISTED]]
    if more := max(total, len(items)) - len(words):
        words.append(f"{more:,} more")
    return listed(words)


def quoted_few(names: Iterable[str]) -> str:
    return first_few([repr(name) for name in names])


def note(message: str) -> None:
    _say("Note", "cyan", message)


def warn(message: str) -> None:
    _say("Warning", "yellow", message)


def _say(label: str, colour: str, message: str) -> None:
    text = Text.assemble((f"{label}:", f"bold {colour}"), " ", printable(message))
    Console(stderr=True).print(text, soft_wrap=True)


def grid(headings: Sequence[str], rows: Iterable[Sequence[str]], *, numeric: bool) -> Table:
    """Lay out a table. With `numeric`, all columns but the first are set to the right."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, border_style="dim")
    for k, heading in enumerate(headings):
        table.add_column(
            Text(heading), justify="right" if numeric and k else "left", overflow="fold"
        )
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    return table


def show(parts: Iterable[RenderableType], *, aside: bool = False) -> None:
    """Print a result. `aside` sends it to standard error, as a file is using standard output."""
    file = sys.stderr if aside else sys.stdout
    screen = Console(file=file, width=None if file.isatty() else PIPED_WIDTH)
    with screen.capture() as captured:
        for part in parts:
            screen.print(Text(printable(part)) if isinstance(part, str) else part)
    file.writelines(f"{line.rstrip()}\n" for line in captured.get().splitlines())


def shows_progress() -> bool:
    return sys.stderr.isatty()


def tracked(
    items: Iterable[_Tracked], doing: str, share: Callable[[], float]
) -> Iterator[_Tracked]:
    """The items, with a bar on a terminal. `share` tells how much is done, from 0 to 1."""
    if not doing or not shows_progress():
        yield from items
        return
    columns = "{task.description}", BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    bar = Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False)
    _bars.append(bar)
    with bar:
        task = bar.add_task(doing, total=1)
        for item in items:
            yield item
            bar.update(task, completed=share())


def _clear_progress() -> None:
    """A loop that ends early leaves its bar running."""
    while _bars:
        _bars.pop().stop()


class InputError(ValueError):
    """Something that the user can put right. The message says where, and how."""


class WriteError(Exception):
    """A file that could not be finished."""


USER_ERRORS = InputError, ModelFileError, TableError


def watch(model: str) -> None:
    """Call before saving. The file itself then tells whether a failure came before or after."""
    _watched[model] = _identity(model)


def _identity(path: str) -> tuple[int, int] | None:
    with suppress(OSError):
        status = Path(path).stat()
        return status.st_ino, status.st_mtime_ns
    return None


@contextmanager
def reported() -> Iterator[None]:
    """Run a command. However it fails, its model is as it was, or is said to be saved."""
    _watched.clear()
    try:
        with _explained():
            yield
    except BaseException:
        try:
            for model, before in _watched.items():
                if _identity(model) != before:
                    note(f"The model was saved as {model}, so do not repeat the command.")
        except (OSError, SystemExit):  # Rich exits at a closed pipe
            _drop_if_unwritable(sys.stderr)
            return  # only the exit status is left to say so
        raise


@contextmanager
def _explained() -> Iterator[None]:
    """Show each of a command's warnings once, or else its error."""
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("default", DataWarning)  # a long stream's repeats are not stored
            try:
                yield
            finally:
                _clear_progress()
        sys.stdout.flush()
    except (*USER_ERRORS, WriteError, OSError, MemoryError, ImportError) as error:
        if interruptions.received:
            raise KeyboardInterrupt from None
        _drop_if_unwritable(sys.stdout)
        if isinstance(error, BrokenPipeError):
            raise typer.Exit(CLOSED_PIPE) from None
        _say("Error", "red", _described(error))
        raise typer.Exit(BAD_INPUT if isinstance(error, USER_ERRORS) else FAILED) from None
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        warn(message)


def _described(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "There is not enough memory. Fit with a lower --memory, or on fewer columns or rows."
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename or 'Standard output or a temporary file'}: {error.strerror}."
    return str(error)


def _drop_if_unwritable(stream: TextIO) -> None:
    """Python would otherwise try again as it exits, and complain."""
    try:
        stream.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())

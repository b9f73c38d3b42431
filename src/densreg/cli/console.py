"""All that the command says. Users' text is never markup, and never controls the terminal."""

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TypeVar

from rich import box
from rich.console import Console, RenderableType
from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

from densreg._wording import listed, printable

Item = TypeVar("Item")
MAX_ITEMS_LISTED = 5
PIPED_WIDTH = 200

_bars: list[Progress] = []


def first_few(items: Sequence[object], total: int = 0) -> str:
    """The first few items, of `total` if that is more, as in "3, 7 and 9"."""
    words = [str(item) for item in items[:MAX_ITEMS_LISTED]]
    if more := max(total, len(items)) - len(words):
        words.append(f"{more:,} more")
    return listed(words)


def note(message: str) -> None:
    _say("Note", "cyan", message)


def warn(message: str) -> None:
    _say("Warning", "yellow", message)


def error(message: str) -> None:
    _say("Error", "red", message)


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


def tracked(items: Iterable[Item], doing: str, share: Callable[[], float]) -> Iterator[Item]:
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


def clear_progress() -> None:
    """A loop that ends early leaves its bar running."""
    while _bars:
        _bars.pop().stop()

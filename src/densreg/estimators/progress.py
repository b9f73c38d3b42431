"""Progress bars, on standard error."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TypeVar

Item = TypeVar("Item")


def shown(items: Sequence[Item], description: str, verbose: int) -> Iterable[Item]:
    if not verbose:
        return items
    from rich.console import Console
    from rich.progress import track

    return track(items, description=description, console=Console(stderr=True))


@contextmanager
def steps(names: Sequence[str], verbose: int) -> Iterator[Callable[[str], None]]:
    """Yield a function to call with each step's name as it begins."""
    if not verbose:
        yield lambda name: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TimeElapsedColumn

    columns = "{task.description}", BarColumn(), TimeElapsedColumn()
    with Progress(*columns, console=Console(stderr=True)) as progress:
        task = progress.add_task("Learning", total=len(names))
        yield lambda name: progress.update(
            task, description=f"Learning: {name}", completed=names.index(name)
        )
        progress.update(task, description="Learnt", completed=len(names))

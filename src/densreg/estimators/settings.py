"""The settings that the models share: checks of their values, and the bars of `verbose`."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from numbers import Integral, Real
from typing import Any, TypeVar

import numpy as np

Item = TypeVar("Item")


def check_count(name: str, value: Any, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or value < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}.")


def check_positive(name: str, value: Any) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < np.inf:
        raise ValueError(f"{name} must be a positive number, not {value!r}.")


def check_flag(name: str, value: Any) -> None:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False, not {value!r}.")


def check_n_jobs(n_jobs: Any) -> None:
    if n_jobs is not None and (
        isinstance(n_jobs, bool) or not isinstance(n_jobs, Integral) or not n_jobs
    ):
        raise ValueError(
            f"n_jobs must be a number of threads, -1 for all cores, or None; not {n_jobs!r}."
        )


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

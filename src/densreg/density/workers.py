"""Threads for a fit's independent parts. Each has its own random stream, so no result changes."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TypeVar

from joblib import effective_n_jobs

WorkItem = TypeVar("Item")
WorkResult = TypeVar("Result")


@dataclass(frozen=True)
class Workers:
    pool: ThreadPoolExecutor | None = None
    """The threads besides the caller's."""

    def start(
        self, work: Callable[[WorkItem], WorkResult], items: Iterable[WorkItem]
    ) -> Callable[[], list[WorkResult]]:
        """Begin, and give a function that finishes the work and returns its results in order."""
        listed, pool = list(items), self.pool
        if pool is None:
            return lambda: [work(item) for item in listed]
        futures = [pool.submit(work, item) for item in listed]

        def finish() -> list[WorkResult]:
            # The caller takes what no thread has begun, so work may wait for work of its own.
            own = {k: work(listed[k]) for k in reversed(range(len(listed))) if futures[k].cancel()}
            return [own[k] if k in own else future.result() for k, future in enumerate(futures)]

        return finish

    def map(
        self, work: Callable[[WorkItem], WorkResult], items: Iterable[WorkItem]
    ) -> list[WorkResult]:
        return self.start(work, items)()


@contextmanager
def workers(n_jobs: int | None) -> Iterator[Workers]:
    size = effective_n_jobs(n_jobs)
    pool = ThreadPoolExecutor(size - 1) if size > 1 else None
    try:
        yield Workers(pool)
    finally:
        if pool:
            pool.shutdown(wait=False, cancel_futures=True)

"""Linear algebra on one thread.

The matrices here have a few hundred rows. At that size a second thread costs more than it saves,
and would make the rounding depend on the machine.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, so that the controller finds it)
from threadpoolctl import LibController, ThreadpoolController

_lock, _n_blocks = threading.Lock(), 0
_limited: list[tuple[LibController, int]] = []
"""The libraries that had more threads, and how many."""


@cache
def _blas() -> list[LibController]:
    return ThreadpoolController().select(user_api="blas").lib_controllers


def _set_threads(library: LibController, n_threads: int) -> None:
    library.set_num_threads(n_threads)
    # From threadpoolctl 3.8, OpenBLAS would go on to obey this Python thread alone.
    if release := getattr(library, "clear_controlling_thread", None):
        release()


@contextmanager
def one_thread() -> Iterator[None]:
    """The last of overlapping blocks lifts the limit, as most libraries have one for the process.

    Each block sets it, as some have one for each thread.
    """
    global _n_blocks
    with _lock:
        # threadpoolctl's own `limit` would take a tenth of the time of predicting one row.
        for library in _blas():
            if (n_threads := library.get_num_threads()) != 1:
                _limited.append((library, n_threads))
                _set_threads(library, 1)
        _n_blocks += 1
    try:
        yield
    finally:
        with _lock:
            _n_blocks -= 1
            while _limited and not _n_blocks:
                _set_threads(*_limited.pop())

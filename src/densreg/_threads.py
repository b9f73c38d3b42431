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


@contextmanager
def one_thread() -> Iterator[None]:
    """The limit is process-wide, so the first of overlapping blocks sets it, the last lifts it."""
    global _n_blocks
    with _lock:
        # threadpoolctl's own `limit` would take a tenth of the time of predicting one row.
        for library in () if _n_blocks else _blas():
            if (n_threads := library.get_num_threads()) != 1:
                _limited.append((library, n_threads))
                library.set_num_threads(1)
        _n_blocks += 1
    try:
        yield
    finally:
        with _lock:
            _n_blocks -= 1
            while _limited and not _n_blocks:
                library, n_threads = _limited.pop()
                library.set_num_threads(n_threads)

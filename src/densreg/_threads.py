"""Linear algebra on one thread.

The matrices here have a few hundred rows. At that size a second thread costs more than it saves,
and would make the rounding depend on the machine.
"""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, so that the controller finds it)
from threadpoolctl import ThreadpoolController

_lock, _limit, _n_blocks = threading.Lock(), ExitStack(), 0


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def one_thread() -> Iterator[None]:
    """The limit is process-wide, so the first of overlapping blocks sets it, the last lifts it."""
    global _n_blocks
    with _lock:
        if not _n_blocks:
            _limit.enter_context(_blas().limit(limits=1))
        _n_blocks += 1
    try:
        yield
    finally:
        with _lock:
            _n_blocks -= 1
            if not _n_blocks:
                _limit.close()

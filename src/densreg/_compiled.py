"""Numba, with its cache wherever that can be written.

The cache notices edits only in a function's own file, so compiled functions call no others.
"""

from collections.abc import Callable
from typing import Any

from numba import njit


def compiled(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    def decorate(function: Callable[..., Any]) -> Any:
        try:
            return njit(cache=True, nogil=True, **options)(function)
        except RuntimeError:  # no folder for a cache can be written, as with a read-only home
            return njit(nogil=True, **options)(function)

    return decorate

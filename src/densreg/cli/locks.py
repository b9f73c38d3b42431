"""Taking turns to change a model file."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from densreg.cli import console
from densreg.io.atomic import is_stream


@contextmanager
def locked(*models: str) -> Iterator[None]:
    """Wait until no other command is changing these models.

    The system holds the lock, and frees it when a process dies. Its file stays, as removing it
    would let two waiting commands lock different files.
    """
    targets = {Path(os.path.realpath(path)): path for path in models if not is_stream(path)}
    with ExitStack() as stack:
        for target in sorted(targets):  # one order for all, so that none waits for ever
            if not os.access(target.parent, os.W_OK):
                continue  # a model that is only read, from a place where we could not change it
            lock = FileLock(target.with_name(f".{target.name[-100:]}.lock"))
            try:
                stack.enter_context(lock.acquire(blocking=False))
            except Timeout:
                console.note(f"Waiting for another command to finish with {targets[target]}.")
                stack.enter_context(lock.acquire())
        yield

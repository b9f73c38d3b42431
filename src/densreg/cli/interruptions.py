"""Turning Ctrl-C and SIGTERM into an exception, so that unfinished files are removed."""

import os
import signal
import sys
import threading
from typing import Any

received: list[int] = []
"""The signals that have asked the command to stop."""


def catch() -> None:
    for number in signal.SIGINT, signal.SIGTERM:
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, _stop)
    sys.unraisablehook = _stop_again


def _stop(number: int, frame: Any) -> None:
    received.append(number)
    raise KeyboardInterrupt


def _stop_again(lost: Any) -> None:
    """Python drops an interruption that lands in a destructor or in a callback from C."""
    if not received:
        sys.__unraisablehook__(lost)
    elif lost.exc_type is KeyboardInterrupt:
        again = threading.Timer(0.05, os.kill, (os.getpid(), received[0]))
        again.daemon = True
        again.start()

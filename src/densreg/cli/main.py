"""The entry point. It loads the commands last, so that Ctrl-C is quiet from the start."""

import io
import sys

from densreg.cli import interruptions


def main() -> None:
    interruptions.catch()
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    try:
        from densreg.cli.commands import app

        app(prog_name="densreg")
    except BaseException:
        # An import or a parser may turn the interruption into an error of its own.
        if not interruptions.received:
            raise
        sys.exit(128 + interruptions.received[0])

"""Running the command, and simulated tables to run it on."""

import io
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from typer.testing import CliRunner

from densreg.cli.commands import app

COMMAND = Path(sys.executable).with_name("densreg")


def table(n, seed=0):
    rng = np.random.default_rng(seed)
    x, z, shared = rng.uniform(size=n), rng.uniform(size=n), rng.normal(size=n)
    A = 10 + 5 * x + 0.3 * shared + 0.2 * rng.normal(size=n)
    B = 20 - 4 * z + 0.3 * shared + 0.2 * rng.normal(size=n)
    return pd.DataFrame({"x": x, "z": z, "A": A, "B": B}).round(4)


NEW = table(30, seed=1)  # the rows of new.csv
X, Y = NEW[["x", "z"]], NEW[["A", "B"]]


def save(frame, name, **settings):
    frame.to_csv(name, index=False, **settings)


def invoke(line, catch_exceptions=False):
    """In this process, which saves the seconds that a start costs."""
    return CliRunner().invoke(app, shlex.split(line), catch_exceptions=catch_exceptions)


def ok(line):
    result = invoke(line)
    assert result.exit_code == 0, result.stderr
    return result


def csv_of(line):
    return pd.read_csv(io.StringIO(ok(line).stdout), float_precision="round_trip")


def refused(line):
    """The one message of a command that met bad input."""
    result = invoke(line)
    assert (result.exit_code, result.stdout) == (2, ""), result.stderr
    (message,) = result.stderr.splitlines()
    assert message.startswith("Error: ")
    return message


def start(line, before=None, **settings):
    """The installed command, with Ctrl-C working even if the tests run in the background."""

    def prepare():
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        if before:
            before()

    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "encoding": "utf-8"}
    return subprocess.Popen([COMMAND, *shlex.split(line)], preexec_fn=prepare, **pipes | settings)


def finish(process, text=None):
    try:
        out, err = process.communicate(text, timeout=180)
    finally:
        process.kill()
    return process.returncode, out, err

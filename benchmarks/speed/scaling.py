"""How things scale: the command with its file, and VSUGS with a long stream."""

import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter

import numpy as np
import pandas as pd

from benchmarks.script import publish
from benchmarks.speed.methods import simulated
from densreg import MDPRegressor
from densreg.mdp.model import Posterior

DENSREG = Path(sys.executable).with_name("densreg")
FIT = ["--targets", "A,B", "--seed", "0", "--out"]
# For each: the smaller number of rows, and the arguments, in which None stands for the table.
WORK: dict[str, tuple[int, list[str | None]]] = {
    "fit --method vsugs": (100_000, ["fit", None, "--method", "vsugs", *FIT, "vsugs.densreg"]),
    "fit": (100_000, ["fit", None, *FIT, "model.densreg"]),
    "predict": (20_000, ["predict", "model.densreg", None]),
    "evaluate": (20_000, ["evaluate", "model.densreg", None]),
}
# A child's peak memory starts from its parent's, so a small process in between does the measuring.
PEAK = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, stdout=subprocess"
    ".DEVNULL); print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


def _measure(arguments: list[str | None], n_rows: int, folder: Path) -> tuple[float, float]:
    """Seconds and peak megabytes."""
    table = folder / f"{n_rows}.csv"
    if not table.exists():
        rows = pd.DataFrame(np.hstack(simulated(n_rows, 8, 2)), columns=[*"stuvwxyz", "A", "B"])
        rows.round(4).to_csv(table, index=False)
    command = [sys.executable, "-c", PEAK, DENSREG, *(word or table for word in arguments)]
    start, variables = perf_counter(), os.environ | {"OMP_NUM_THREADS": "1"}
    done = subprocess.run(command, cwd=folder, env=variables, capture_output=True, check=True)
    return perf_counter() - start, int(done.stdout) / (1e6 if sys.platform == "darwin" else 1e3)


def command() -> None:
    rows = []
    with TemporaryDirectory() as folder:
        for name, (n, arguments) in WORK.items():
            _measure(arguments, 300, Path(folder))  # compiles what it needs
            small, large = (_measure(arguments, size, Path(folder)) for size in (n, 10 * n))
            ratios = f"{large[0] / small[0]:.1f}", f"{large[1] / small[1]:.2f}"
            rows.append([f"`{name}`", f"{n:,}", f"{small[0]:.0f}", f"{small[1]:.0f}", *ratios])
    header = ["command", "rows", "seconds", "peak MB", "time, 10 × rows", "memory, 10 × rows"]
    publish("speed_command", "The simulated files have 8 inputs and 2 responses.", header, rows)


def stability() -> None:
    X, Y = simulated(1_000_000, 8, 2)
    posterior = MDPRegressor(random_state=0).partial_fit(X, Y)._state.current.posterior
    assert isinstance(posterior, Posterior)
    matrices = {"P_j": posterior.shared_cov.distinct, "S": posterior.scale}
    rows = [[name, f"{np.linalg.eigvalsh(each).min():.1e}"] for name, each in matrices.items()]
    title = "VSUGS has learnt a million simulated rows, one update each."
    publish("speed_stability", title, ["matrix", "least eigenvalue"], rows)

"""What tests of any kind share: the project's files, other programs, and a gauge of memory."""

import os
import subprocess
import tracemalloc
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
FIXTURES = ROOT / "tests" / "fixtures" / "models"
DATA = Path(os.environ.get("DENSREG_DATA") or ROOT / "data").resolve()
ENERGY_VARIANTS = sorted(DATA.glob("energy_variants/*"))
GIT = "git", "-c", "user.name=test", "-c", "user.email=test@example.org"

needs_energy_variants = pytest.mark.skipif(
    not ENERGY_VARIANTS, reason="needs energy_variants/ in DENSREG_DATA"
)


def output_of(command, folder=None, succeeds=True, **options):
    """Run a program, and return all that it prints."""
    done = subprocess.run(
        command, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, **options
    )
    assert (done.returncode == 0) == succeeds, done.stdout
    return done.stdout


def with_peak_memory(work):
    """What `work()` returns, and the most bytes that it held at once."""
    tracemalloc.start()
    try:
        return work(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def mode_of(path):
    return Path(path).stat().st_mode & 0o777

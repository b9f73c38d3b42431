"""What keeps the suite repeatable, and quick on two cores."""

import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("repeatable", derandomize=True, database=None, deadline=None)
settings.load_profile("repeatable")

# Thread pools keep their sizes, but an idle thread sleeps instead of spinning on the other
# worker's core. The libraries read these as they load.
os.environ.setdefault("OMP_WAIT_POLICY", "passive")
os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")

# Snakemake spends a quarter of its start on collecting garbage, and starts twice in a Slurm job.
SPARE_THE_COLLECTOR = """
import atexit, gc, sys

if sys.orig_argv[1:3] == ["-m", "snakemake"]:
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
"""


@pytest.fixture(scope="session", autouse=True)
def snakemake_starts_sooner(tmp_path_factory):
    folder = tmp_path_factory.mktemp("startup")
    (folder / "sitecustomize.py").write_text(SPARE_THE_COLLECTOR)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYTHONPATH", str(folder), prepend=os.pathsep)
        yield


def pytest_collection_modifyitems(items):
    """The longest tests go first: one worker builds their shared run while the other works on."""
    workflow = Path(__file__).with_name("workflow")
    items.sort(key=lambda item: workflow not in item.path.parents)


@pytest.fixture
def open_umask():
    """New files are 0o664, unless their writer asks for less."""
    before = os.umask(0o002)
    yield
    os.umask(before)

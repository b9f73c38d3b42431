import fcntl

import pytest

from tests.workflow.project import Project


def shared_folder(tmp_path_factory):
    base = tmp_path_factory.getbasetemp()
    return base.parent if base.name.startswith("popen-gw") else base


def finished_once(tmp_path_factory, name, create, *arguments, **variables):
    """A finished run on two cores, built once for all workers. Only for reading."""
    shared = shared_folder(tmp_path_factory)
    project, done = Project(shared / f"{name} project"), shared / f"{name}.done"
    with (shared / f"{name}.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not project.folder.exists():
            create(project)
            threads = {"OPENBLAS_NUM_THREADS": "2"}  # which no job may inherit
            project.snakemake(*arguments, **threads, **variables)
            done.touch()
    assert done.exists(), "The tiny run failed; the first test that needed it shows why."
    return project


@pytest.fixture(scope="session")
def finished(tmp_path_factory):
    return finished_once(tmp_path_factory, "finished", Project.create)


@pytest.fixture(scope="session")
def checked(tmp_path_factory):
    return finished_once(tmp_path_factory, "checked", Project.create_with_a_prior)


@pytest.fixture
def project(finished, tmp_path):
    return finished.copied_to(tmp_path / "a copy")

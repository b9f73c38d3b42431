import shutil

import pytest

from densreg.evaluation import held_out
from tests.cli.support import NEW, ok, save, table


@pytest.fixture(scope="session")
def fitted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fitted")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        save(table(200), "old.csv")
        save(NEW, "new.csv")
        ok("fit old.csv --targets A,B --out model")
    return folder


@pytest.fixture(autouse=True)
def folder(fitted, tmp_path, monkeypatch):
    """The working folder, with `model`, which has learnt old.csv, and new.csv."""
    shutil.copytree(fitted, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def several_blocks(monkeypatch):
    """Even new.csv is then predicted a block at a time."""
    monkeypatch.setattr(held_out, "MAX_PREDICTED_ROWS", 13)

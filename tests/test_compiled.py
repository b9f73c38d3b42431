"""A compiled function is cached where it can be, and works where it cannot."""

import runpy
from pathlib import Path

import numba
import pytest

SOURCE = "from densreg._compiled import compiled\n@compiled()\ndef scaled(x): return {} * x\n"


@pytest.fixture(autouse=True)
def source(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    Path("module.py").write_text(SOURCE.format(2))


def fresh_call():
    """The answer for 1, as a new process would get it, and whether its code came from the cache."""
    scaled = runpy.run_path("module.py", run_name="__main__")["scaled"]
    return scaled(1), bool(scaled.stats.cache_hits)


def test_compiled_code_is_kept_until_its_file_is_edited():
    assert [fresh_call(), fresh_call()] == [(2, False), (2, True)]
    Path("module.py").write_text(SOURCE.format(30))
    assert [fresh_call(), fresh_call()] == [(30, False), (30, True)]


def test_without_a_folder_for_the_cache_it_is_compiled_each_time(monkeypatch):
    # A file in each folder's place stops even a user who may write anywhere.
    for name in "cache", "__pycache__", "home":
        Path(name).touch()
    for variable in "HOME", "XDG_CACHE_HOME":
        monkeypatch.setenv(variable, str(Path("home").resolve()))
    assert [fresh_call(), fresh_call()] == [(2, False), (2, False)]

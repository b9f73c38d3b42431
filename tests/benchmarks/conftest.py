import pytest

from benchmarks import cache, tables
from densreg.pipeline.planning import fingerprint


@pytest.fixture
def data(tmp_path, monkeypatch):
    """An empty folder, which is the only place where a benchmark can find a table."""
    monkeypatch.setenv("DENSREG_DATA", str(tmp_path))
    monkeypatch.setattr(tables, "ROOT", tmp_path)
    return tmp_path


@pytest.fixture
def outdated_by(monkeypatch):
    """The methods that a benchmark would run again after an edit to a module."""

    def methods(edited, runs, folder):
        def parse(name, path):
            return (
                fingerprint._Module("new", [], {})
                if name == edited
                else fingerprint._parse(name, path)
            )

        before = set(runs.plan(folder)[0])
        monkeypatch.setattr(cache, "_parse", parse)
        return {run.method for run in set(runs.plan(folder)[0]) - before}

    return methods

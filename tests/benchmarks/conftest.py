import pytest

from benchmarks import sources


@pytest.fixture
def data(tmp_path, monkeypatch):
    """An empty folder, which is the only place where a benchmark can find a table."""
    monkeypatch.setenv("DENSREG_DATA", str(tmp_path))
    monkeypatch.setattr(sources, "ROOT", tmp_path)
    (tmp_path / "real").mkdir()
    return tmp_path

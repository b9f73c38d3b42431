import pytest


@pytest.fixture(autouse=True)
def path(tmp_path, monkeypatch):
    """A file in an empty working folder. It has no suffix, as the content tells the format."""
    monkeypatch.chdir(tmp_path)
    return tmp_path / "table"

import pytest

from densreg.priorcheck import conflict, scorer


@pytest.fixture
def few_halves(monkeypatch):
    """Most of a small search's time goes to the refits behind `zeta_se`."""
    for module in (conflict, scorer):
        monkeypatch.setattr(module, "N_HALVES", 2)

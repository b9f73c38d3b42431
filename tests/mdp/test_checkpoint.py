import pytest

from densreg import ModelFileError
from densreg.mdp import gibbs
from densreg.mdp.gibbs import Chain
from tests.samples import file_bytes, small, smooth

LONG = {"n_sweeps": 800, "burn_in": 100, "thin": 50, "sample_alpha": True}


@pytest.fixture
def rounds(monkeypatch):
    """Save before every round, stop once at sweep 500, and list where the rounds begin."""
    monkeypatch.setattr(gibbs, "MIN_CHECKPOINT_SECONDS", 0)
    monkeypatch.setattr(gibbs, "WORK_PER_SAVE", 0)
    begun, advance = [], Chain.advance

    def stop_once(chain, *run):
        begun.append(chain.n_done)
        if begun == [0, 250, 500]:
            raise KeyboardInterrupt
        advance(chain, *run)

    monkeypatch.setattr(Chain, "advance", stop_once)
    return begun


def test_an_interrupted_sampler_goes_on_and_gives_the_same_draws(rounds, tmp_path):
    (X, Y), path = smooth(30), tmp_path / "progress"
    with pytest.raises(KeyboardInterrupt):
        small("gibbs", **LONG).fit(X, Y, checkpoint=path)
    resumed = small("gibbs", **LONG).fit(X, Y, checkpoint=path)
    assert rounds == [0, 250, 500, 500, 750]
    assert not path.exists()
    assert file_bytes(resumed, tmp_path) == file_bytes(small("gibbs", **LONG).fit(X, Y), tmp_path)


def test_a_checkpoint_of_other_rows_is_not_used(rounds, tmp_path):
    with pytest.raises(KeyboardInterrupt):
        small("gibbs", **LONG).fit(*smooth(30), checkpoint=tmp_path / "progress")
    with pytest.warns(UserWarning, match="starting afresh"):
        small("gibbs", **LONG).fit(*smooth(30, seed=1), checkpoint=tmp_path / "progress")
    assert rounds[3] == 0


def test_another_file_is_never_overwritten_by_a_checkpoint(tmp_path):
    path = tmp_path / "table.csv"
    path.write_text("a,b")
    with pytest.raises(ModelFileError, match="no usable checkpoint"):
        small("gibbs").fit(*smooth(30), checkpoint=path)
    assert path.read_text() == "a,b"

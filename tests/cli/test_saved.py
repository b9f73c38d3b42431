"""Model files that Python has written, and damaged ones."""

import json
from pathlib import Path

import numpy as np
import pytest

from densreg import AdjustedRegressor, MDPRegressor, load
from densreg.priorcheck import posterior
from tests.cli.support import X, Y, csv_of, ok, refused, save, table
from tests.samples import small
from tests.support import mode_of

pytestmark = pytest.mark.usefixtures("several_blocks")


def test_an_adjusted_model_answers_what_it_can():
    AdjustedRegressor(small(), n_neighbors=10).fit(X, Y).save("m")
    np.testing.assert_allclose(csv_of("predict m new.csv").A_mean, load("m").predict(X)[:, 0])
    assert len(csv_of("sample m new.csv --draws 2")) == 60
    assert json.loads(ok("evaluate m new.csv --json").stdout)["log_score"] is None
    assert "adjusted by 10 neighbours" in ok("info m").stdout
    assert "adjusted model" in refused("update m new.csv")


def test_a_posterior_is_described_and_not_updated():
    rows = table(100)
    posterior(rows[["A", "B"]], rows[["x", "z"]], random_state=0).save("posterior")
    assert "has learnt 100 rows.\nIt is a posterior" in ok("info posterior").stdout
    assert "holds simulations" in ok("info posterior").stdout
    assert "cannot learn more rows" in refused("update posterior new.csv")


def test_a_cut_off_model_gets_a_clear_error():
    Path("m").write_bytes(Path("model").read_bytes()[:5000])
    assert "m is damaged or cut off" in refused("info m")


def test_what_the_command_knows_of_its_tables_survives_a_save_from_python():
    old = table(40)
    save(old.assign(id=range(40)), "t.csv")
    ok("fit t.csv --targets A,B --ignore id --out m")
    load("m").partial_fit(old[["x", "z"]][:1], old[["A", "B"]][:1]).save("again")
    assert "ignored" in ok("info again").stdout
    assert "flatter" in ok("evaluate again t.csv").stderr


def test_notes_that_do_not_fit_the_model_are_damage():
    model = load("model")
    model.notes_["command"]["columns"] = ["other"]
    model.save("model")
    assert "its notes do not match its columns" in refused("info model")


@pytest.mark.usefixtures("open_umask")
def test_a_model_is_its_owners_alone_until_they_share_it():
    said = ok("fit new.csv --targets A,B --out m").stdout
    assert "to share it is to share those rows. Only its owner" in " ".join(said.split())
    ok("update m old.csv --out later --scores s.csv")
    assert [mode_of(name) for name in ("m", "later", "s.csv")] == [0o600, 0o600, 0o664]
    Path("later").chmod(0o640)
    assert "later can be read by others" in ok("update m old.csv --out later").stderr
    assert mode_of("later") == 0o640
    assert "Others can read it" in " ".join(ok("info later").stdout.split())


@pytest.mark.parametrize(
    ("model", "disclosure"),
    [
        (MDPRegressor("polya", n_basis=7, max_iter=2), "holds the inputs of 7 rows as"),
        (MDPRegressor("polya", basis="linear", max_iter=2), "holds a fitted value for each"),
        (MDPRegressor(n_basis=7, max_iter=2), "holds training rows"),
        (AdjustedRegressor(MDPRegressor(n_basis=7, max_iter=2), n_neighbors=3), "holds every"),
    ],
)
def test_info_says_what_each_kind_of_model_gives_away(model, disclosure):
    model.fit(X, Y).save("m")
    assert disclosure in " ".join(ok("info m").stdout.split())

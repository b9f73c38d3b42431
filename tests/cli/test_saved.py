"""Model files that Python has written, and damaged ones."""

import json
from pathlib import Path

import numpy as np
import pytest

from densreg import AdjustedRegressor, load
from densreg.priorcheck import posterior
from tests.cli.support import X, Y, csv_of, ok, refused, save, table
from tests.samples import small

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

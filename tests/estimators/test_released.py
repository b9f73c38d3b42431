"""What users of a release hold: its model files, which are never written again, and its names."""

import json
import shutil
from importlib import import_module

import numpy as np
import pandas as pd
import pytest

from densreg import MDPRegressor, load
from densreg.density.rows import Rows
from densreg.io import migrations, records
from densreg.io.model_file import read_record
from densreg.mdp.inference.chain import Chain
from tests.fixtures.save_models import FEW_MORE, NUMBERS, RESPONSES, ROWS, answers
from tests.support import FIXTURES

pytestmark = pytest.mark.filterwarnings("ignore::densreg.DataWarning")
ANSWERS = {path.stem: json.loads(path.read_text()) for path in sorted(FIXTURES.glob("*.json"))}
TABLE = pd.read_csv(ROWS)
EXPORTED = {
    "densreg": "AdjustedRegressor DataWarning DensityRegressor MDPRegressor ModelFileError "
    "Prior load",
    "densreg.distributions": "Distribution",
    "densreg.features": "KernelBasis",
    "densreg.io.tables": "ReadOptions Table TableError open_table read_table",
    "densreg.priorcheck": "conflict_pvalue weak_informativity",
}


def opened(name):
    return load(FIXTURES / f"{name}.densreg")


def assert_answers(model, questions, expected):
    y = questions.get("responses", questions["mean"])
    found = answers(model, pd.DataFrame(questions["inputs"]), y)
    for question in {"mean"} | (found.keys() & expected.keys()):
        np.testing.assert_allclose(found[question], expected[question], rtol=1e-6)


@pytest.mark.parametrize("name", ANSWERS)
def test_a_released_model_gives_its_answers_also_after_another_save(name, tmp_path):
    opened(name).save(tmp_path / "again")
    for model in opened(name), load(tmp_path / "again"):
        assert model.response_names_ == ANSWERS[name]["names"]
        assert_answers(model, ANSWERS[name], ANSWERS[name])


@pytest.mark.parametrize("name", [name for name in ANSWERS if "final_log_score" in ANSWERS[name]])
@pytest.mark.slow
def test_a_released_model_goes_on_learning_as_it_did_and_through_a_relearning(name):
    model, expected = opened(name), ANSWERS[name]
    table = TABLE if "depot" in expected["inputs"] else TABLE.dropna()
    X, Y, first = (
        table[list(expected["inputs"])],
        table[expected["names"]],
        expected["first_new_row"],
    )
    few, many = slice(first, first + FEW_MORE), slice(first + FEW_MORE, 200)
    held_out = getattr(model, "held_out_", None)
    model.partial_fit(X[few], Y[few])
    if held_out != {}:  # a model of under ten rows learns anew at nearly every row
        assert_answers(model, expected, expected["after_a_few_rows"])
    model.partial_fit(X[many], Y[many])
    assert model.n_samples_seen_ == 200
    if held_out is None:
        assert model.log_score(X[200:], Y[200:]) == pytest.approx(expected["final_log_score"])
    else:  # new folds move the score of these few rows by up to a tenth
        assert model.held_out_["log_score"] != held_out.get("log_score")
        assert model.log_score(X[200:], Y[200:]) > expected["final_log_score"] - 0.15


@pytest.mark.parametrize("name", [name for name in ANSWERS if "responses" not in ANSWERS[name]])
def test_a_released_model_without_its_table_learns_its_own_draws(name):
    model, X = opened(name), pd.DataFrame(ANSWERS[name]["inputs"])
    if hasattr(model, "partial_fit"):
        seen, X = model.n_samples_seen_, pd.concat([X] * 15)
        model.partial_fit(X, model.predict_dist(X).rvs(random_state=0)[0])
        assert model.n_samples_seen_ == seen + 30
    assert np.isfinite(model.predict(X)).all()


def test_what_the_released_command_stored_is_kept():
    assert opened("v1_command_density").notes_["command"]["columns"] == list(TABLE)


def test_a_released_checkpoint_is_resumed(tmp_path, monkeypatch):
    rows, begun, advance = TABLE.dropna()[:30], [], Chain.advance
    monkeypatch.setattr(
        Chain, "advance", lambda c, *run: (begun.append(c.n_done), advance(c, *run))
    )
    model = MDPRegressor("gibbs", basis="linear", standardize=False, n_components=3, random_state=0)
    model.set_params(n_sweeps=600, burn_in=200, thin=50)
    path = shutil.copy(FIXTURES / "v1_gibbs.checkpoint", tmp_path)
    model.fit(rows[NUMBERS], rows[RESPONSES], checkpoint=path)
    assert begun == [500]


def test_a_record_is_known_by_its_tag_and_not_by_its_class(monkeypatch):
    assert (
        read_record(FIXTURES / "v1_density.densreg")["state"]["store"]["blocks"][0]["type"]
        == "Block"
    )
    monkeypatch.setattr(Rows, records.TAG, "Rows")
    with pytest.raises(ValueError, match="blocks: expected Rows"):
        opened("v1_density")


def test_a_fault_in_a_migration_is_not_called_damage(monkeypatch):
    monkeypatch.setitem(migrations.MIGRATIONS[1], "Mean", lambda record: record["no such field"])
    with pytest.raises(KeyError):
        opened("v1_density")


@pytest.mark.parametrize("package", EXPORTED)
def test_every_released_name_still_imports(package):
    module = import_module(package)
    for name in EXPORTED[package].split():
        assert name in module.__all__
        assert getattr(module, name).__name__ == name

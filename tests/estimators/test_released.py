"""What users of a release hold: its model files, which are never written again, and its names."""

import json
import re
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import densreg
from densreg import load
from densreg.density.reservoir import StoredRows
from densreg.io import migrations, records
from densreg.io.model_file import read_record
from densreg.mdp.gibbs import Chain
from tests.fixtures.save_models import ORDINARY, PLAIN, Lesson, answers, attributes, sampler
from tests.fixtures.simulated import deliveries
from tests.support import FIXTURES

pytestmark = pytest.mark.filterwarnings("ignore::densreg.DataWarning")
ANSWERS = {path.stem: json.loads(path.read_text()) for path in sorted(FIXTURES.glob("*.json"))}
FILES = sorted([*FIXTURES.glob("*.densreg"), *FIXTURES.glob("*.checkpoint")])
FORMAT_2_TAGS = """
    Architecture Block Boosted Bulk Categories Centre Chain Columns Context DensityModel
    DensityState Design Diagnostics Draws Edge Encoder Examples Expert Extremes Forest GatedMixture
    GibbsState HeldOut HeldOutScores HeldRows History Hyperparameters KernelBasis KernelRidge Known
    Layout Linear Lines Live MDPFit MDPSettings MDPState Matern Mean Neighbourhood Network Novelty
    Numbers Origin PlainEncoding Posterior PosteriorState Prior Range Recent SavedChain Scaler
    Schedule SeparateKernels Shape SharedMatrices Spread Store TargetType Trees Warp
"""
MAX_SCORE_LOSS = 0.15
"""In nats for each row. New folds move the score of these few rows by up to a tenth."""


def opened(name):
    return load(FIXTURES / f"{name}.densreg")


def tags_in(record):
    if isinstance(record, list):
        return set().union(*map(tags_in, record))
    if isinstance(record, dict):
        return tags_in(list(record.values())) | ({record["type"]} if "type" in record else set())
    return set()


def as_written(path):
    with zipfile.ZipFile(path) as archive:
        return json.loads(archive.read("model.json"))


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[pytest.mark.slow] * bool(re.search("network|posterior", name)))
        for name in ANSWERS
    ],
)
def test_a_released_model_gives_its_answers_also_after_another_save(name, tmp_path):
    expected = ANSWERS[name]
    opened(name).save(tmp_path / "again")
    for model in opened(name), load(tmp_path / "again"):
        assert model.response_names_ == expected["names"]
        assert attributes(model).items() >= expected.get("attributes", {}).items()
        types = model.describe().target_types.values()
        logged = np.array([kind.name == "positive" for kind in types], bool)
        found = answers(model, {"responses": expected["mean"]} | expected)
        for question in expected.keys() & {"mean", "std", "quantile_0.9", "logpdf"}:
            now, then = np.array(found[question]), np.array(expected[question])
            if question != "logpdf" and logged.any():
                # A positive response had no finite mean. Its far tail is now bent in to give one.
                if question != "std":
                    rtol = 0.02 if question == "mean" else 1e-6
                    own = np.s_[-ORDINARY:, logged]
                    np.testing.assert_allclose(now[own], then[own], rtol=rtol)
                now, then = now[:, ~logged], then[:, ~logged]
            np.testing.assert_allclose(now, then, rtol=1e-6)


@pytest.mark.parametrize("name", [name for name in ANSWERS if "final_log_score" in ANSWERS[name]])
@pytest.mark.slow
def test_a_released_model_goes_on_learning_as_well_as_it_did_and_through_a_relearning(
    name, monkeypatch
):
    monkeypatch.setattr("densreg.density.refit.REFIT_DELAY", 0)  # a lesson may end just after one
    model, expected = opened(name), ANSWERS[name]
    lesson, held_out = Lesson.of(expected), getattr(model, "held_out_", None)
    model.partial_fit(*lesson.few_more())
    if held_out != {}:  # a model of under ten rows learns anew at nearly every row
        found, released = answers(model, expected), expected["after_a_few_rows"]
        loss = np.subtract(released["logpdf"], found["logpdf"])[-ORDINARY:].mean()
        assert loss < MAX_SCORE_LOSS
    model.partial_fit(*lesson.many_more())
    assert model.n_samples_seen_ == lesson.first_scored_row
    assert model.log_score(*lesson.scored()) > expected["final_log_score"] - MAX_SCORE_LOSS
    if held_out is not None:
        assert model.held_out_["log_score"] != held_out.get("log_score")


@pytest.mark.parametrize("name", [name for name in ANSWERS if "responses" not in ANSWERS[name]])
def test_a_released_model_without_its_table_learns_its_own_draws(name):
    model, X = opened(name), pd.DataFrame(ANSWERS[name]["inputs"])
    if hasattr(model, "partial_fit"):
        seen, X = model.n_samples_seen_, pd.concat([X] * 15)
        model.partial_fit(X, model.predict_dist(X).rvs(random_state=0)[0])
        assert model.n_samples_seen_ == seen + 30
    assert np.isfinite(model.predict(X)).all()


def test_what_the_released_command_stored_is_kept():
    assert opened("v1_command_density").notes_["command"]["columns"] == list(deliveries())
    notes = opened("v2_command_density").notes_["command"]
    assert notes["columns"] == ["dose", "seen", "paid", "weight", "patient"]
    assert (notes["weight"], notes["group"]) == ("weight", "patient")


@pytest.mark.parametrize("path", sorted(FIXTURES.glob("*.checkpoint")), ids=lambda path: path.stem)
@pytest.mark.filterwarnings("error:The checkpoint")
def test_a_released_checkpoint_is_resumed(path, tmp_path, monkeypatch):
    begun, advance = [], Chain.advance
    monkeypatch.setattr(
        Chain, "advance", lambda c, *run: (begun.append(c.n_done), advance(c, *run))
    )
    sampler().fit(*PLAIN.learnt(), checkpoint=shutil.copy(path, tmp_path))
    # The run of format 1 was interrupted, and the later ones had ended.
    assert begun == ([500] if path.stem == "v1_gibbs" else [])


def test_the_files_of_format_2_hold_every_record_of_that_format():
    manifests = [as_written(path) for path in FILES if path.name.startswith("v2_")]
    assert {manifest["version"] for manifest in manifests} == {2}
    assert tags_in(manifests) == set(FORMAT_2_TAGS.split())


def test_the_files_of_todays_format_hold_every_record_that_can_be_stored():
    """A new record needs a new file: see `tests/fixtures/save_models.py`."""
    sources = "".join(path.read_text("utf-8") for path in Path(densreg.__path__[0]).rglob("*.py"))
    declared = set(re.findall(r'@stored\("([^"]+)"', sources))
    assert tags_in([as_written(path) for path in FILES if path.name.startswith("v3_")]) == declared
    assert tags_in([read_record(path) for path in FILES]) == declared


def test_a_record_is_known_by_its_tag_and_not_by_its_class(monkeypatch):
    state = read_record(FIXTURES / "v1_density.densreg")["state"]
    assert state["reservoir"]["blocks"][0]["type"] == "StoredRows"
    monkeypatch.setattr(StoredRows, records.TAG, "Rows")
    with pytest.raises(ValueError, match="blocks: expected StoredRows"):
        opened("v1_density")


def test_a_fault_in_a_migration_is_not_called_damage(monkeypatch):
    monkeypatch.setitem(migrations.MIGRATIONS[1], "Mean", lambda record: record["no such field"])
    with pytest.raises(KeyError):
        opened("v1_density")

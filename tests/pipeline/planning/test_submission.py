"""What a job does if its code, settings or files changed while it waited, and what it is sent."""

import subprocess
import sys
from collections import defaultdict
from pathlib import Path

import pytest
import yaml
from snakemake.iocontainers import InputFiles, OutputFiles

from densreg.pipeline.planning import jobs
from densreg.pipeline.planning.config import ConfigError
from densreg.pipeline.planning.jobs import Jobs, Submission, commit
from densreg.pipeline.planning.priors import paper_settings
from tests.pipeline.support import resolved
from tests.support import GIT, ROOT, output_of


def test_a_job_stops_if_its_own_code_was_edited_while_it_waited(monkeypatch):
    monkeypatch.setenv("SUBMITTED", "")
    hashes = defaultdict(str, {"fit": "a", "basis": "b", "mine:Forest": "c"})
    monkeypatch.setattr(
        jobs, "code_hash", lambda step=None, address=None, **_: hashes[step or address]
    )
    config = resolved(methods={"forest": {"estimator": "mine:Forest"}})
    Submission.of(config, missing={}).send("SUBMITTED", ["fit", "basis"])
    hashes["fit"] = hashes["mine:Forest"] = "edited"

    received = Submission.receive("SUBMITTED")
    assert received.config == config
    assert received.code_of("basis") == "b"
    with pytest.raises(ConfigError, match="code of fit was edited"):
        received.code_of("fit")
    with pytest.raises(ConfigError, match="code of mine:Forest was edited"):
        received.code_of("basis", "mine:Forest")


def test_a_job_that_was_sent_no_settings_does_not_fall_back_on_the_defaults():
    with pytest.raises(ConfigError, match="did not inherit NOT_SUBMITTED"):
        Submission.receive("NOT_SUBMITTED")


@pytest.mark.parametrize("edited", ["my.csv", "declared.txt"])
def test_a_job_leaves_nothing_if_its_table_or_a_declared_file_was_edited_while_it_waited(
    edited, tmp_path
):
    for name in ("my.csv", "declared.txt"):
        Path(name).write_text("x,y\n1,2\n")
    config = resolved(datasets={"mine": {"path": "my.csv", "targets": ["y"], "n_test": 1}})
    config["methods"]["least_squares"]["files"] = ["declared.txt"]
    step = "steps.prior_simulation:simulate"
    settings = paper_settings(config["bioassay"], stage="base", declared=["declared.txt"])
    params = Jobs(Submission.of(config, missing={})).params(step, settings)
    inputs, outputs = InputFiles(["my.csv"]), OutputFiles(fromdict={"statistics": "x.npz"})
    job = f"{params['files'](None, inputs, outputs)}\n{params['settings'](None)}"
    Path(edited).write_text("x,y\n1,3\n")

    command = [sys.executable, "-m", "densreg.pipeline", step, "1"]
    done = subprocess.run(command, input=job, capture_output=True, text=True)
    assert done.returncode == 1
    assert f"{edited} was edited after this run started" in done.stderr
    assert {path.name for path in tmp_path.iterdir()} == {"my.csv", "declared.txt"}


def git(*arguments):
    return output_of([*GIT, *arguments]).strip()


def test_the_commits_are_of_the_repository_that_tracks_the_package_and_of_the_working_folder():
    source = Path("source.py")
    source.write_text("a = 1")
    git("init")
    git("commit", "--allow-empty", "-m", "Start")
    assert Submission.of(resolved(), {}).origin["own_commit"] == git("rev-parse", "HEAD")
    assert commit(Path(), tracking=source.name) is None
    git("add", source)
    git("commit", "-m", "Add")
    assert commit(Path(), tracking=source.name) == git("rev-parse", "HEAD")
    source.write_text("a = 22")
    assert commit(Path()) == git("rev-parse", "HEAD") + "-dirty"


def extended(text):
    Path("own.yaml").write_text(text)
    config = resolved()
    config["methods"]["least_squares"]["conda"] = "own.yaml"
    submission = Submission.of(config, {}, str(ROOT / "envs" / "densreg.yaml"))
    return yaml.safe_load(Path(submission.conda_files["own.yaml"]).read_text())


def test_an_estimators_conda_file_adds_to_ours_and_its_versions_replace_our_pins():
    found = extended("dependencies: [xgboost, scipy, numpy>=2.1, pip: [ngboost==0.5]]")
    *from_conda, from_pip = found["dependencies"]
    assert found["channels"] == ["conda-forge"]
    assert {"xgboost", "python=3.11"} <= set(from_conda)
    assert [spec for spec in from_conda if spec.startswith("numpy")] == ["numpy>=2.1"]
    assert [spec for spec in from_conda if spec.startswith("scipy=")]
    assert [spec.partition("=")[0] for spec in from_pip["pip"]] == ["arviz-stats", "ngboost"]


@pytest.mark.parametrize("text", ["", "xgboost", "dependencies: xgboost", "dependencies: [a"])
def test_a_conda_file_that_lists_no_packages_is_refused(text):
    with pytest.raises(ConfigError, match=r"own\.yaml is no conda environment"):
        extended(text)

"""What a job does if its code, settings or table changed while it waited."""

import json
import subprocess
import sys
from collections import defaultdict

import pytest

from densreg.pipeline.planning import jobs
from densreg.pipeline.planning.config import ConfigError
from densreg.pipeline.planning.jobs import Submission
from densreg.pipeline.planning.priors import paper_settings
from tests.pipeline.support import resolved


def test_a_job_stops_if_its_own_code_was_edited_while_it_waited(monkeypatch):
    monkeypatch.setenv("SUBMITTED", "")
    hashes = defaultdict(str, {"fit": "a", "basis": "b", "mine:Forest": "c"})
    monkeypatch.setattr(jobs, "code_hash", lambda step=None, address=None: hashes[step or address])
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


def test_a_job_leaves_no_output_if_its_table_was_edited_while_it_waited(tmp_path):
    table = tmp_path / "my.csv"
    table.write_text("x,y\n1,2\n")
    config = resolved(datasets={"mine": {"path": str(table), "targets": ["y"], "n_test": 1}})
    sha256 = Submission.of(config, missing={}).tables[str(table)]
    table.write_text("x,y\n1,3\n")

    files = {"inputs": {}, "outputs": {"statistics": "x.npz"}, "checksums": {str(table): sha256}}
    settings = paper_settings(config["bioassay"], stage="base")
    command = [sys.executable, "-m", "densreg.pipeline", "steps.prior_simulation:simulate", "1"]
    job = f"{json.dumps(files)}\n{json.dumps(settings)}"
    done = subprocess.run(command, input=job, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 1
    assert "my.csv was edited after this run started" in done.stderr
    assert list(tmp_path.iterdir()) == [table]

"""provenance.json says what the jobs ran with, whatever is installed when it is written."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from densreg.pipeline.hashing import file_sha256
from densreg.pipeline.steps import provenance
from tests.pipeline.support import install

# A job of a made-up step, which imports `peer`, and during which `peer` is upgraded.
JOB = """
import pathlib, sys, types
from densreg.pipeline.__main__ import main

def run(*, made, source=None):
    import peer
    pathlib.Path("site/peer.dist-info/METADATA").write_text("Name: peer\\nVersion: 99")
    made.write_text(made.name)

sys.modules["densreg.pipeline.made_up"] = types.SimpleNamespace(run=run)
main("made_up", "1")
"""


def make(output, version, **inputs):
    install(Path("site"), "peer", version)
    origin = {"commit": f"ours{version}", "own_commit": "theirs", "versions": {}}
    record = {"folder": "records", "code": ["fit.R"], "origin": origin}
    files = {"inputs": inputs, "outputs": {"made": output}, "checksums": {}, "record": record}
    path = os.pathsep.join(["site", *sys.path])
    subprocess.run(
        [sys.executable, "-c", JOB],
        input=f"{json.dumps(files)}\n{{}}",
        env=os.environ | {"PYTHONPATH": path},
        text=True,
        check=True,
    )


def gathered(*results):
    record = Path("provenance.json")
    files = {"data": [], "splits": [], "results": list(map(Path, results))}
    provenance.run(**files, record=record, config={}, records="records")
    return json.loads(record.read_text())


@pytest.fixture(autouse=True)
def fitted_before_an_upgrade_and_scored_after():
    Path("fit.R").write_text("fit()")
    install(Path("site"), "unused", "1")
    make("fit", "1")
    make("scores", "2", source="fit")


def test_each_job_behind_a_result_keeps_the_versions_and_code_that_it_ran_with():
    code = {"fit.R": file_sha256(Path("fit.R"))}
    make("dropped from the config", "3")
    Path("fit.R").write_text("edited()")
    found = gathered("scores")
    assert {job["versions"]["peer"]: job["outputs"] for job in found["jobs"]} == {
        "1": ["fit"],
        "2": ["scores"],
    }
    assert found["versions"]["peer"] == "1, 2"
    assert "unused" not in found["versions"]
    assert (found["commit"], found["own_commit"]) == ("ours1, ours2", "theirs")
    assert (found["code"], found["unrecorded"]) == (code, [])


def test_a_file_that_its_job_did_not_write_gets_no_versions():
    Path("scores").write_text("copied from elsewhere")
    found = gathered("scores")
    assert (found["versions"], found["commit"], found["unrecorded"]) == ({}, None, ["scores"])

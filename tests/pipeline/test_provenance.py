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


@pytest.fixture
def scored_after_an_upgrade():
    Path("fit.R").write_text("fit()")
    install(Path("site"), "unused", "1")
    make("fit", "1")
    make("scores", "2", source="fit")


def test_each_job_behind_a_result_keeps_the_versions_and_code_that_it_ran_with(
    scored_after_an_upgrade,
):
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


@pytest.mark.parametrize("edited", [False, True])
def test_a_command_records_its_conda_packages_unless_its_script_was_edited_meanwhile(edited):
    Path("fit.R").write_text("fit()")
    listings = Path("env", "conda-meta")
    listings.mkdir(parents=True)
    for name, asked in {"r-base": {"requested_spec": "r-base"}, "zlib": {}}.items():
        (listings / f"{name}.json").write_text(json.dumps({"name": name, "version": "4"} | asked))
    origin = {"commit": None, "own_commit": None, "versions": {}}
    files = {
        "inputs": {},
        "outputs": {"out": "out.csv"},
        "checksums": {"fit.R": "another" if edited else file_sha256(Path("fit.R"))},
        "record": {"folder": "records", "code": ["fit.R"], "origin": origin, "conda": True},
    }
    Path("out.csv").touch()
    done = subprocess.run(
        [sys.executable, "-m", "densreg.pipeline", "--finish-command"],
        input=json.dumps(files),
        env=os.environ | {"CONDA_PREFIX": "env"},
        text=True,
    )
    found = gathered("out.csv")
    assert done.returncode == edited
    assert found["versions"] == ({} if edited else {"r-base": "4"})
    environments = [job["environment"] for job in found["jobs"]]
    assert environments == ([] if edited else [{"r-base": "4", "zlib": "4"}])


def test_a_file_that_its_job_did_not_write_gets_no_versions(scored_after_an_upgrade):
    Path("scores").write_text("copied from elsewhere")
    found = gathered("scores")
    assert (found["versions"], found["commit"], found["unrecorded"]) == ({}, None, ["scores"])

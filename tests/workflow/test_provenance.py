import hashlib
import os
import subprocess

import numpy as np

from densreg.pipeline.hashing import file_sha256
from tests.support import ROOT
from tests.workflow.project import ODD_DATASET, ODD_TABLE


def test_the_results_record_the_code_and_the_machine(finished):
    record = finished.read_json("provenance.json")
    if (ROOT / ".git").exists():
        commit = record["commit"].removesuffix("-dirty")
        kind = subprocess.check_output(["git", "-C", ROOT, "cat-file", "-t", commit], text=True)
        assert kind == "commit\n"
        assert commit in finished.read("report.html")
    assert record["versions"]["numpy"] == np.__version__
    assert record["code"]["own.py"] == file_sha256(finished.folder / "own.py")
    assert record["code"]["own.py"] in finished.read("report.html")
    assert record["unrecorded"] == []
    assert record["hardware"]["cores"] == os.cpu_count()
    assert all(record["hardware"][key] for key in ("processor", "memory", "system"))


def test_the_results_record_the_data_the_splits_and_the_resolved_config(finished):
    record = finished.read_json("provenance.json")
    assert set(record["data"]) == {"my.csv", ODD_TABLE}
    splits = {split["file"]: split["sha256"] for split in record["splits"]}
    for name, sha256 in (record["data"] | record["results"] | splits).items():
        assert hashlib.sha256((finished.folder / name).read_bytes()).hexdigest() == sha256
    sizes = {split["dataset"]: (split["n_train"], split["n_test"]) for split in record["splits"]}
    assert sizes == {"mine": (80, 100), ODD_DATASET: (28, 10)}
    config = record["config"]
    assert (config["model"]["n_basis"], config["model"]["thin"]) == (5, 10)  # changed, and default
    assert list(config["datasets"]) == list(sizes)

"""Snakemake itself, from a download to the scores, in a folder far from the checkout."""

import json

import numpy as np
import pandas as pd
import pytest
import yaml

from densreg.pipeline.hashing import slug
from tests.pipeline.support import read_scores, serving, snakemake, write_sarcos_like
from tests.support import mode_of

DATASET = "it's $(mine) {0}"
ESTIMATOR = """
import numpy as np

class Zero:
    def fit(self, X, y): pass
    def predict(self, X): return np.zeros(len(X))
"""


@pytest.mark.usefixtures("open_umask")
def test_a_run_downloads_fits_skips_openly_and_leaves_nothing_to_do(tmp_path):
    folder, published = tmp_path / "my folder", tmp_path / "published"
    folder.mkdir()
    published.mkdir()
    checksums = write_sarcos_like(published)
    pd.DataFrame({"x": range(30), "y": np.sin(range(30))}).to_csv(folder / "a b.csv", index=False)
    (folder / "zero.py").write_text(ESTIMATOR)
    only_vsugs = {"methods": ["vsugs"], "model": {"warm_up": 50}}
    config = {
        "results_dir": "my results",
        "model": {"n_basis": 5, "n_components": 2, "max_iter": 3},
        "datasets": {
            **dict.fromkeys(["sarcos", "simulated", "simulated_full"]),
            "sarcos_full": only_vsugs,
            "sarcos_full_no_leak": only_vsugs | {"methods": ["adjusted"]},
            DATASET: {"path": "a b.csv", "targets": ["y"], "n_test": 5, "methods": ["all 0"]},
        },
        "methods": {"all 0": {"estimator": "zero:Zero"}},
        "bioassay": None,
        "repeats": None,
    }
    target = "my results/provenance.json"
    with serving({name: (published / name).read_bytes() for name in checksums}) as (address, _):
        config["downloads"] = {
            name: {"sha256": checksums.get(name, "0" * 64), "addresses": [f"{address}/{name}"]}
            for name in [*checksums, "ENB2012_data.xlsx"]
        }
        (folder / "mine.yaml").write_text(yaml.safe_dump(config, sort_keys=False))
        arguments = target, "--cores", "2", "--configfile", "mine.yaml"
        local = {"DENSREG_OFFLINE": "", "no_proxy": "127.0.0.1"}
        first = snakemake(folder, *arguments, **local)
        second = snakemake(folder, "--dry-run", *arguments, **local)

    assert "Nothing to be done" in second
    for output in (first, second):
        assert [" ".join(line.split()) for line in output.splitlines()[-4:]] == [
            "ENB2012_data.xlsx is missing, and needed by energy.",
            f"because {address}/ENB2012_data.xlsx: the server answered 404 Not Found",
            f"get it from {address}/ENB2012_data.xlsx",
            f"put it in {folder / 'data'}",
        ]
    provenance = json.loads((folder / target).read_text(encoding="utf-8"))
    assert provenance["data"]["data/sarcos_inv.mat"] == checksums["sarcos_inv.mat"]
    sizes = {split["dataset"]: split["n_train"] for split in provenance["splits"]}
    assert sizes == {"sarcos_full": 400, "sarcos_full_no_leak": 360, DATASET: 25}

    studies = folder / "my results" / "studies"
    assert list(studies.rglob("*.densreg"))
    assert {mode_of(path) for path in studies.rglob("*") if path.is_file()} == {0o664}
    zero = read_scores(studies / slug(DATASET) / "seed0" / slug("all 0") / "scores.csv")
    assert zero["test", "mape", "y"] == 1
    for run in ("sarcos_full/seed0/vsugs", "sarcos_full_no_leak/seed0/adjusted"):
        assert 0 < read_scores(studies / run / "scores.csv")["test", "rmse", "y7"] < 2
        assert json.loads((studies / run / "details.json").read_text())["threads"] == 1

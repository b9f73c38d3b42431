"""The benchmarks that are configs of the workflow, and the tables that they write."""

import re
import shutil
from pkgutil import resolve_name
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from snakemake.common.configfile import load_configfile

from benchmarks import sources
from benchmarks.datasets import conditions, real
from benchmarks.report import calibration
from benchmarks.report.responses import compared
from densreg.pipeline.reporting.report import GENERATED_PART
from tests.pipeline.support import resolved, snakemake
from tests.support import ROOT

CONFIGS = {path.stem: load_configfile(path) for path in ROOT.glob("benchmarks/configs/*.yaml")}


@pytest.mark.parametrize("name", CONFIGS)
def test_a_config_is_valid_and_each_missing_file_has_its_source(name, data, monkeypatch):
    (data / "data").mkdir()
    shutil.copy(ROOT / "data" / "README.md", data / "data")
    monkeypatch.chdir(data)
    files = {
        file for entry in CONFIGS[name]["datasets"].values() for file in entry.get("files", [])
    }
    for file in files:
        with pytest.raises(SystemExit, match=r"get it from  \S+ \S+"):
            sources.locate(file.removeprefix("data/"))
        (data / file).parent.mkdir(exist_ok=True)
        (data / file).touch()
    assert resolved(**CONFIGS[name])["datasets"].keys() == CONFIGS[name]["datasets"].keys()


@pytest.mark.parametrize("name", CONFIGS)
def test_a_dataset_declares_the_file_that_it_reads_or_is_simulated(name, monkeypatch):
    def refuse(file):
        raise FileNotFoundError(f"data/{file}")

    for module in real, conditions:
        monkeypatch.setattr(module, "locate", refuse)
    for entry in CONFIGS[name]["datasets"].values():
        if "files" not in entry:
            assert entry["simulated"] and ".simulated:" in entry["generate"]
            continue
        with pytest.raises(FileNotFoundError, match=entry["files"][0]):
            resolve_name(entry["generate"])(0, **entry.get("params", {}))


def test_a_calibration_cell_is_judged_by_its_worst_kind_of_row(tmp_path, monkeypatch):
    np.savez(
        tmp_path / "rows.npz",
        coverage90=[[1.0], [1], [0], [0]],
        interval_score_in_units=[[2.0], [2], [42], [22]],
    )
    shown = pd.DataFrame({"marked": [0, 0, 0, 1], "y1_q0.05": -1, "y1_q0.95": 1})
    shown.to_csv(tmp_path / "predictions.csv")
    monkeypatch.setattr(
        calibration, "read_source", lambda _: conditions.Source(None, np.c_[[0, 4]])
    )
    run = SimpleNamespace(
        datasets={"a": "air: clean"},
        methods={"densreg": "ours"},
        folders=lambda *_: [tmp_path],
        values=lambda *_: np.ones(1),
    )
    cell = calibration.cell(run, "a", "densreg")
    found = [cell[name] for name in ("coverage", "worst", "width", "score")]
    assert found == pytest.approx([100 / 3, 0, 1, 17 / 2])


def test_a_groups_copies_make_a_gap_no_surer():
    gaps = np.random.default_rng(0).normal(size=400)
    alone = compared(gaps, 0 * gaps, np.arange(400), ".3f")
    assert alone[2].endswith(f"± {gaps.std() / 20:.3f}")
    assert compared(np.tile(gaps, 4), np.zeros(1600), np.arange(1600) % 400, ".3f") == alone


@pytest.mark.slow
def test_the_workflow_writes_a_table_and_an_edit_of_its_code_refits_nothing(tmp_path):
    shutil.copytree(ROOT / "benchmarks", tmp_path / "benchmarks")
    for name in "Snakefile", "config.yaml", "workflow", "envs", "src", "docs":
        (tmp_path / name).symlink_to(ROOT / name)
    (tmp_path / "data" / "leaderboard").mkdir(parents=True)
    rows = pd.DataFrame(np.random.default_rng(0).normal(size=(200, 2)) * [1, 1e-3], columns=[*"xy"])
    rows.to_csv(tmp_path / "data" / "leaderboard" / "Kin8nm.csv", index=False)
    others = ", ".join(
        f"{name}: null" for name in CONFIGS["leaderboard"]["datasets"] if name != "kin8nm"
    )
    (tmp_path / "small.yaml").write_text(
        f"seeds: [0]\ndatasets: {{{others}}}\n"
        "methods: {densreg: {estimator: 'benchmarks.peers.kernel:KernelRegression', params: null}}"
    )

    def run(*arguments):
        configs = "--configfile", "benchmarks/configs/leaderboard.yaml", "small.yaml"
        snakefile, path = "benchmarks/Snakefile", str(ROOT / "src")
        return snakemake(
            tmp_path, *configs, "-c1", *arguments, snakefile=snakefile, PYTHONPATH=path
        )

    run()
    folder = tmp_path / "results" / "benchmark" / "leaderboard"
    crps = pd.read_csv(folder / "studies/kin8nm/seed0/densreg/predictions.csv")["y_crps"].mean()
    before, after = (
        {name: text for name, text, _ in GENERATED_PART.findall(page.read_text("utf-8"))}
        for page in (ROOT / "docs" / "benchmarks.md", folder / "manual" / "docs" / "benchmarks.md")
    )
    assert f"| Kin8nm | **{crps:#.4g}** | 0.05210 |" in after["leaderboard"]
    assert [name for name in before if before[name] != after[name]] == ["leaderboard"]

    with (tmp_path / "benchmarks" / "report" / "accuracy.py").open("a") as code:
        code.write("EDITED = True\n")
    assert re.findall(r"rule (\w+):", run("--dry-run")) == ["benchmark_tables"]

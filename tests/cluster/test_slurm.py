"""The quick workflow on a real Slurm cluster, against the local run that `make quick` left."""

import json
import re
import shutil
import sys

import numpy as np
import pandas as pd
import pytest

from tests.cluster.support import PROFILE
from tests.pipeline.support import SNAKEFILE
from tests.support import ROOT, output_of

pytestmark = pytest.mark.slurm

LOCAL = ROOT / "results" / "quick"
SNAKEMAKE = [sys.executable, "-m", "snakemake", "-s", SNAKEFILE]
QUICK = ["--configfile", ROOT / "workflow" / "quick.yaml"]
SLURM = [
    *("--profile", PROFILE),
    # This cluster is ours alone, and has no accounting for sacct to ask.
    *("--slurm-status-command", "squeue"),
    *("--slurm-init-seconds-before-status-checks", "2"),
    *("--seconds-between-status-checks", "2"),
    *("--retries", "0"),
]


def slurm_jobs(folder):
    """Every job that was submitted from this folder."""
    lines = output_of(["squeue", "--noheader", "--states=all", "--format=%T|%C|%Z"], folder)
    jobs = [line.split("|") for line in lines.splitlines()]
    return [(state, int(cpus)) for state, cpus, where in jobs if where == str(folder)]


def without_seconds(record):
    return {key: value for key, value in record.items() if not key.endswith(("seconds", "minutes"))}


def without_timings(path):
    if path.suffix == ".csv":
        table = pd.read_csv(path, dtype=str, keep_default_na=False)
        return table[table.metric != "minutes"].to_csv() if "metric" in table else table.to_csv()
    if path.suffix == ".densreg" and (path.parent.name.startswith("chain") or path.stem == "alpha"):
        return None  # it notes its own time. Its draws are compared once pooled or summarised.
    if path.suffix == ".json":
        return json.loads(path.read_text(encoding="utf-8"), object_hook=without_seconds)
    if path.name == "forecast.npz":
        with np.load(path) as arrays:
            record = json.loads(arrays["record"].item(), object_hook=without_seconds)
            return {name: array.tobytes() for name, array in arrays.items()} | {"record": record}
    return path.read_bytes()


def copy_data(folder):
    """Give a folder whatever data the local run could use, with its dates."""
    shutil.copytree(ROOT / "data", folder / "data")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """The local run, with all made again but the other datasets' fits, whose rules are the same."""
    folder = tmp_path_factory.mktemp("on slurm")
    copy_data(folder)
    studies = shutil.copytree(LOCAL / "studies", folder / "results" / "quick" / "studies")
    shutil.rmtree(studies / "simulated")
    for name in "alpha.densreg", "alpha.json":
        (studies / "energy" / name).unlink(missing_ok=True)
    output_of([*SNAKEMAKE, *QUICK, *SLURM], folder)
    return folder


def test_slurm_gives_the_results_of_a_local_run(folder):
    results = folder / "results" / "quick"
    suffixes = {".csv", ".json", ".npy", ".npz", ".densreg"}
    names = [path.relative_to(results) for path in results.rglob("*") if path.suffix in suffixes]
    # These hash the timings.
    names = [name for name in names if name.parts[0] not in ("provenance.json", "records")]
    assert {"metrics.csv", "zeta.csv", "model.densreg"} <= {name.name for name in names}
    differing = [n for n in names if without_timings(results / n) != without_timings(LOCAL / n)]
    assert differing == []


def test_a_job_on_slurm_records_the_versions_of_a_local_one(folder):
    def versions(results):
        jobs = json.loads((results / "provenance.json").read_text(encoding="utf-8"))["jobs"]
        return {output: job["versions"] for job in jobs for output in job["outputs"]}

    fit = "results/quick/studies/simulated/seed0/vsugs/model.densreg"
    ours, local = versions(folder / "results" / "quick")[fit], versions(LOCAL)[fit]
    for name in ("python", "numpy", "numba"):  # a job that compiles loads more than the others
        assert ours[name] == local[name]


def test_the_light_jobs_stay_out_of_the_queue_and_each_job_has_one_thread(folder):
    logs = [path.read_text() for path in (folder / "results/quick/logs").rglob("*.log")]
    jobs = slurm_jobs(folder)
    light = [log for log in logs if re.match(r"reporting|steps.(prior_summaries|score)", log)]
    assert 0 < len(jobs) == len(logs) - len(light)
    assert set(jobs) == {("COMPLETED", 1)}
    assert max(int(re.search(r"BLAS pool (\d+)", log)[1]) for log in logs) == 1


def test_nothing_is_left_to_do(folder):
    assert "Nothing to be done" in output_of([*SNAKEMAKE, *QUICK, *SLURM, "--dry-run"], folder)


def test_snakemakes_own_report_holds_the_tables_and_figures(folder):
    output_of([*SNAKEMAKE, *QUICK, "--report", "snakemake.html"], folder)
    page = (folder / "snakemake.html").read_text(encoding="utf-8")
    assert "metrics.csv" in page
    assert "bioassay.png" in page


def test_a_real_table_is_split_as_in_a_local_run(tmp_path):
    split = "studies/energy/seed0/split.npz"
    if not (LOCAL / split).exists():
        pytest.skip("the local run had no Energy data")
    copy_data(tmp_path)
    output_of([*SNAKEMAKE, f"results/quick/{split}", *QUICK, *SLURM], tmp_path)
    assert (tmp_path / "results" / "quick" / split).read_bytes() == (LOCAL / split).read_bytes()


def test_a_rule_with_four_threads_gets_them_and_gives_the_same_numbers(tmp_path):
    results, fit = tmp_path / "results" / "quick", "studies/simulated/seed0/stick"
    shutil.copytree((LOCAL / fit).parent, (results / fit).parent)
    shutil.rmtree(results / fit)
    target = f"results/quick/{fit}/scores.csv"
    output_of([*SNAKEMAKE, target, *QUICK, *SLURM, "--set-threads", "fit=4"], tmp_path)

    log = (results / "logs" / f"{fit}.log").read_text()
    assert slurm_jobs(tmp_path) == [("COMPLETED", 4)]
    assert "4 thread(s)" in log
    assert "BLAS pool 4" in log
    assert json.loads((results / fit / "details.json").read_text())["threads"] == 4
    for name in ("scores.csv", "model.densreg"):
        assert without_timings(results / fit / name) == without_timings(LOCAL / fit / name)

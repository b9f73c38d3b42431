"""Jobs that wait in a queue: Snakemake's real Slurm plugin, with mocks of Slurm's commands."""

import json
import os
from types import SimpleNamespace

import pytest

from densreg.pipeline.split_file import Split
from tests.cluster.support import PROFILE, only
from tests.pipeline.support import snakemake

# While a job waits, the config is edited. Then the job runs at once.
MOCKS = {
    "sbatch": """
        echo "$*" >>requests
        sed -i 's/"n_test": 20/"n_test": 50/' mine.json
        for argument; do case $argument in --wrap=*) job=${argument#--wrap=};; esac; done
        SLURM_JOB_ID=$$ sh -c "$job" >>jobs.log 2>&1 && state=COMPLETED || state=FAILED
        echo "$$|$state" >>states
        echo $$
    """,
    "srun": 'while [ "${1#-}" != "$1" ]; do shift; done; exec "$@"',
    **dict.fromkeys(["sacct", "squeue"], "cat states"),
    "sinfo": 'echo "main*"',
    **dict.fromkeys(["sacctmgr", "scancel", "scontrol"], ""),
}
LABEL = 'Jo\'s $(touch hacked) `touch hacked` "table"'
SPLIT = "results/studies/{}/seed0/split.npz"


@pytest.fixture(scope="module")
def queued(tmp_path_factory):
    """A good and a bad table, submitted with the profile and the manual's own requests."""
    folder = tmp_path_factory.mktemp("queue")
    (folder / "bin").mkdir()
    for name, script in MOCKS.items():
        (folder / "bin" / name).write_text(f"#!/bin/sh\n{script}\n")
        (folder / "bin" / name).chmod(0o755)
    (folder / "my.csv").write_text("x,y\n" + "".join(f"{i},{i % 7}\n" for i in range(80)))
    good = {"path": "my.csv", "targets": ["y"], "n_test": 20}
    config = only(good=good, bad=good | {"targets": ["absent"]})
    (folder / "mine.json").write_text(json.dumps(config))
    output = snakemake(
        folder,
        *(SPLIT.format(name) for name in ("good", "bad")),
        *("--profile", PROFILE, "--retries", "0"),
        *("--slurm-init-seconds-before-status-checks", "1", "--seconds-between-status-checks", "1"),
        *("--set-resources", "split:runtime=240", "split:mem_mb=8000"),
        *("--configfile", "mine.json"),
        *("--config", f"datasets={json.dumps({'good': {'label': LABEL}})}"),
        succeeds=False,
        PATH=f"{folder / 'bin'}{os.pathsep}{os.environ['PATH']}",
    )
    return SimpleNamespace(folder=folder, output=output)


def test_a_job_uses_the_submitted_config_and_minds_neither_a_label_nor_a_bad_neighbour(queued):
    assert '"n_test": 50' in (queued.folder / "mine.json").read_text()
    assert len(Split.load(queued.folder / SPLIT.format("good")).test_rows) == 20
    assert not (queued.folder / "hacked").exists()

    assert not (queued.folder / SPLIT.format("bad")).exists()
    assert "'absent'" in queued.output

    requests = (queued.folder / "requests").read_text().splitlines()
    assert len(requests) == 2
    for request in requests:
        assert all(part in request for part in ("-t 240 ", "--mem 8000 ", "--cpus-per-task=1 "))
